"""A book of every product, aged day by day on a market that never moves."""

import datetime as dt
import math
from dataclasses import replace

import numpy as np
import pytest

import lmm_engine as lmm

FIRST_DAY, DAYS, RATE = dt.date(2025, 1, 6), 45, 0.04
QUOTES = [lmm.Quote(lmm.Instrument(expiry, tenor), 0.01) for expiry in (1 / 12, 1, 3) for tenor in (1, 2, 5)]


def market_on(name, today):
    """Each fixing is what the curve gave on its day."""
    convention, fixings = lmm.Convention(name, today), []
    market = lmm.Market(lmm.Curve([1], [math.exp(-RATE)]), QUOTES, lmm.VolType("normal"), convention=convention)
    swaps = [lmm.Instrument(1, tenor) for tenor in (2, 5)]
    floating, *rates = market.rates(
        [lmm.Instrument(1, 1 / 52 if convention.overnight else 0.5, "caplet"), *swaps]
    ).forwards
    for day in (today - dt.timedelta(count) for count in range(1, 400)):
        fixings += [lmm.Fixing(day, floating), *(lmm.Fixing(day, rate, swap.tenor) for rate, swap in zip(rates, swaps))]
    return replace(market, fixings=fixings)


def book_of(name, seed):
    """Each trade, with the cash that it pays, or is exercised for, on each day of the test."""
    generator, convention = np.random.default_rng(seed), lmm.Convention(name, FIRST_DAY)

    def soon():
        return convention.rolled(FIRST_DAY + dt.timedelta(int(generator.integers(8, 22))), 0)

    def a_year_before(date):
        return date.replace(year=date.year - 1)

    expiry, paid = soon(), convention.rolled(dt.date(2025, 2, 12), 0)
    start, last = a_year_before(soon()), dt.date(2027, 1, 20)
    return [
        lmm.Trade("payer swap", start, 4, 0.03, amortisation="linear"),
        lmm.Trade("receiver", expiry, 3, 0.05, notionals=[1, 0.6, 0.3]),
        lmm.Trade("payer", expiry, 2, 0.02, settlement="par yield", premium=0.02, premium_date=paid),
        lmm.Trade("cap", start, 3, 0.02),
        lmm.Trade("floor", a_year_before(soon()), 2, strikes=[0.05, 0.06]),
        lmm.Trade("caplet", convention.set_on(soon()), 0.5, 0.02),
        lmm.Trade("cms", soon(), 5, 0.0, pay_date=paid),
        lmm.Trade("spread put", soon(), 5, 0.01, tenor2=2, pay_date=paid),
        lmm.Trade("cms cap", dt.date(2024, 1, 20), 5, 0.02, end=last),
        lmm.Trade("spread floor", dt.date(2024, 1, 20), 5, 0.01, tenor2=2, end=last),
        lmm.Trade("payer", a_year_before(expiry), 4, 0.01, exercise="bermudan", notice=5),
    ]


def dates_of_cash(trade, convention):
    """The days on which its value may jump."""
    if trade.exercise == "bermudan":
        return {trade.expiry.replace(year=2025) + dt.timedelta(days) for days in range(-5, 6)}
    if trade.type in ("payer", "receiver"):
        return {trade.premium_date, *(trade.expiry + dt.timedelta(days) for days in (1, 2, 3, 4))}
    return {trade.pay_date or convention.rolled(trade.expiry, 12)}


@pytest.mark.parametrize(("name", "seed", "marks"), [("USD-SOFR", 0, "quotes"), ("EUR-EURIBOR", 1, "model")])
def test_a_value_jumps_only_by_what_is_paid_or_exercised(name, seed, marks):
    convention, book = lmm.Convention(name, FIRST_DAY), book_of(name, seed)
    days = sorted({convention.rolled(FIRST_DAY + dt.timedelta(count), 0) for count in range(DAYS)})
    models = (lmm.calibrate(market_on(name, day), lmm.Settings(marks=marks)).sampled(paths=4000) for day in days)
    values = np.array([model.price(book, extras=["Value"]).Value.fillna(0) for model in models])
    jumps = {}
    for trade, changes in zip(book, np.diff(values, axis=0).T):
        large = {day: change for day, change in zip(days[1:], changes) if abs(change) > 4e-4}
        assert large.keys() <= dates_of_cash(trade, convention), trade
        jumps[trade.type, trade.exercise] = list(large.values())
    rate, period = 360 / 365 * math.expm1(RATE * convention.cap_period) / convention.cap_period, convention.cap_period
    swap_rate = market_on(name, FIRST_DAY).rates([lmm.Instrument(1, 5)]).forwards[0]
    accrual = period * 365 / 360
    for kind, cash in (
        ("cap", accrual * (rate - 0.02)),
        ("cms", swap_rate),
        ("cms cap", accrual * (swap_rate - 0.02)),
        ("spread put", 0.01),
    ):
        assert jumps[kind, "european"] == pytest.approx([-cash], rel=0.03)
    assert jumps["payer", "european"] == pytest.approx([-1.88 * (swap_rate - 0.02), 0.02], rel=0.03)
    assert len(jumps["payer", "bermudan"]) == 1


@pytest.mark.parametrize("name", ["USD-SOFR", "EUR-EURIBOR"])
@pytest.mark.parametrize(
    "schedule", [{"strike": 0.03}, {"strike": 0.03, "amortisation": -0.2}, {"strikes": [0.02, 0.03, 0.05]}]
)
def test_payer_less_receiver_and_cap_less_floor_are_the_swap(name, schedule):
    convention = lmm.Convention(name, FIRST_DAY, fixed_months=6, float_months=6)
    model = lmm.calibrate(replace(market_on(name, FIRST_DAY), convention=convention))
    expiry, begun = dt.date(2026, 3, 4), dt.date(2024, 4, 10)
    terms = [("payer", expiry), ("receiver", expiry), ("payer swap", convention.spot(expiry)), ("payer swap", begun)]
    payer, receiver, forward, seasoned = model.price([lmm.Trade(*pair, 4, **schedule) for pair in terms]).Price
    assert payer - receiver == pytest.approx(forward, abs=1e-12)
    if convention.overnight:  # whose fixed leg has the floating leg's day count
        cap, floor = model.price([lmm.Trade(kind, begun, 4, period=0.5, **schedule) for kind in ("cap", "floor")]).Price
        assert cap - floor == pytest.approx(seasoned, abs=1e-12)
