"""Swaps, running periods and par yield settlement under every convention, against QuantLib's instruments."""

import datetime as dt
import math

import numpy as np
import pytest
import QuantLib as ql

import lmm_engine as lmm
from lmm_engine.market.conventions import CONVENTIONS
from tests.support import bachelier

TODAY, TERMS = dt.date(2025, 1, 15), (1, 2, 5, 10, 30)
RATES, DISCOUNT_RATES = np.array([0.04, 0.037, 0.035, 0.038, 0.04]), np.array([0.036, 0.034, 0.033, 0.035, 0.037])
QUOTES = [lmm.Quote(lmm.Instrument(expiry, tenor), 0.01) for expiry in (0.25, 2) for tenor in (1, 10)]


class Both:
    """One market, as we have it and as QuantLib does."""

    def __init__(self, name, rates=RATES):
        self.rules, dates = CONVENTIONS[name], [TODAY + dt.timedelta(365 * term) for term in TERMS]
        convention = lmm.Convention(name, TODAY)
        ours = [lmm.build_curve(dates, own, convention=convention) for own in (rates, DISCOUNT_RATES)]
        nodes = list(map(ql.Date.from_date, (TODAY, *dates)))
        projection, self.discount = (
            ql.YieldTermStructureHandle(ql.DiscountCurve(nodes, [1, *curve.discounts], ql.Actual365Fixed()))
            for curve in ours
        )
        index = getattr(ql, self.rules.index)
        self.index = (
            index(projection)
            if self.rules.overnight
            else index(ql.Period(self.rules.float_months, ql.Months), projection)
        )
        self.calendar = self.index.fixingCalendar()
        if name == "USD-LIBOR":
            self.calendar = ql.JointCalendar(self.calendar, ql.UnitedStates(ql.UnitedStates.LiborImpact))
        days = self.index.fixingCalendar().businessDayList(nodes[0] - 400, nodes[0] - 1)
        fixings = [0.045 + 0.005 * math.sin(number / 9) for number in range(len(days))]
        self.index.clearFixings()
        self.index.addFixings(days, fixings)
        market = lmm.Market(
            ours[0], QUOTES, lmm.VolType("normal"), discount_curve=ours[1],
            convention=convention, arrears_vol="decayed",
            fixings=[lmm.Fixing(day.to_date(), rate) for day, rate in zip(days, fixings)],
        )  # fmt: skip
        self.model = lmm.calibrate(market, lmm.Settings(marks="quotes"))

    def schedule(self, start, years, months):
        first, rule = ql.Date.from_date(start), ql.ModifiedFollowing
        period = ql.Period(months, ql.Months)
        return ql.Schedule(
            first,
            first + ql.Period(years, ql.Years),
            period,
            self.calendar,
            rule,
            rule,
            ql.DateGeneration.Backward,
            False,
        )

    def swap(self, start, years, strike):
        fixed = self.schedule(start, years, self.rules.fixed_months)
        if self.rules.overnight:
            swap = ql.OvernightIndexedSwap(ql.Swap.Payer, 1.0, fixed, strike, self.index.dayCounter(), self.index)
        else:
            floating, thirty = (
                self.schedule(start, years, self.rules.float_months),
                ql.Thirty360(ql.Thirty360.BondBasis),
            )
            swap = ql.VanillaSwap(
                ql.Swap.Payer, 1.0, fixed, strike, thirty, floating, self.index, 0.0, self.index.dayCounter()
            )
        swap.setPricingEngine(ql.DiscountingSwapEngine(self.discount, False))
        return swap


@pytest.fixture(autouse=True)
def quantlibs_today():
    with ql.SavedSettings():
        ql.Settings.instance().evaluationDate = ql.Date.from_date(TODAY)
        yield
        ql.IndexManager.instance().clearHistories()


@pytest.mark.parametrize("name", CONVENTIONS)
def test_new_forward_and_seasoned_swaps(name):
    both = Both(name)
    spot = lmm.Convention(name, TODAY).spot(TODAY)
    starts = [spot, dt.date(2027, 3, 31), dt.date(2024, 11, 20), dt.date(2021, 1, 19), dt.date(2022, 7, 15)]
    ours = both.model.price([lmm.Trade("payer swap", start, 25, 0.03) for start in starts])
    assert ours.Price.tolist() == pytest.approx([both.swap(start, 25, 0.03).NPV() for start in starts], abs=1e-6)
    assert set(ours.Status) == {"ok"}
    (new,) = both.model.price([lmm.Trade("receiver swap", 0, 7)]).itertuples()
    assert (new.Strike, new.Price) == pytest.approx((both.swap(spot, 7, 0.03).fairRate(), 0), abs=1e-7)


@pytest.mark.parametrize("name", ["USD-SOFR", "EUR-EURIBOR"])
def test_a_seasoned_swaps_ladder(name):
    start = dt.date(2023, 10, 4)
    theirs = [
        (Both(name, RATES + step).swap(start, 8, 0.03).NPV() - Both(name, RATES - step).swap(start, 8, 0.03).NPV()) / 2
        for step in 1e-4 * np.eye(len(TERMS))
    ]
    ladder = Both(name).model.delta([lmm.Trade("payer swap", start, 8, 0.03)])
    assert ladder.Delta[: len(TERMS)].tolist() == pytest.approx(theirs, abs=1e-8)


@pytest.mark.parametrize("name", CONVENTIONS)
@pytest.mark.parametrize("strike", [0.03, 0.043])
def test_a_cap_in_a_running_period(name, strike):
    """A compounded rate's vol decays over its period, which leaves (end - today)^3 / (3 length^2) of its time."""
    both, start = Both(name), dt.date(2024, 8, 27)
    schedule, today, expected = both.schedule(start, 2, both.rules.cap_months), ql.Date.from_date(TODAY), 0.0
    leg = (ql.OvernightLeg if both.rules.overnight else ql.IborLeg)([1.0], schedule, both.index)
    for coupon in (ql.as_floating_rate_coupon(flow) for flow in leg if flow.date() > today):
        begins, ends = ((date - today) / 365 for date in (coupon.accrualStartDate(), coupon.accrualEndDate()))
        time = max(begins, 0) + (ends - max(begins, 0)) ** 3 / (3 * (ends - begins) ** 2)
        time = time if both.rules.overnight else max((coupon.fixingDate() - today) / 365, 1e-20)
        annuity = coupon.accrualPeriod() * both.discount.discount(coupon.date())
        expected += annuity * bachelier(coupon.rate(), strike, 0.01**2 * time)
    (row,) = both.model.price([lmm.Trade("cap", start, 2, strike)]).itertuples()
    assert (row.Price, row.Vol) == pytest.approx((expected, 0.01), abs=1e-6)


@pytest.mark.parametrize("name", CONVENTIONS)
def test_a_par_yield_swaption(name):
    both, expiry = Both(name), dt.date(2026, 6, 10)
    swap = both.swap(lmm.Convention(name, TODAY).spot(expiry), 10, 0.035)
    option = ql.Swaption(
        swap, ql.EuropeanExercise(ql.Date.from_date(expiry)), ql.Settlement.Cash, ql.Settlement.ParYieldCurve
    )
    option.setPricingEngine(ql.BachelierSwaptionEngine(both.discount, ql.makeQuoteHandle(0.01)))
    ours = both.model.price([lmm.Trade("payer", expiry, 10, 0.035, settlement="par yield")])
    assert ours.Price[0] == pytest.approx(option.NPV(), abs=1e-6)
