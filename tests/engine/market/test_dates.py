"""Trades with dates, against QuantLib's own instruments and against the same trades with terms."""

import datetime as dt

import pytest
import QuantLib as ql

import lmm_engine as lmm
from tests.engine.market.test_conventions import (
    DATES,
    NAMES,
    OVERNIGHT,
    PROJECTION,
    TODAY,
    evaluation_date,  # noqa: F401
    handle,
    their_swap,
)

CURVE = lmm.Curve([(date - TODAY).days / 365 for date in DATES[1:]], PROJECTION[1:])
# A week in which each market has a holiday.
HOLIDAY_WEEKS = {
    "USD": (2025, 1, 20),
    "EUR": (2025, 4, 28),
    "GBP": (2025, 5, 5),
    "JPY": (2025, 2, 10),
    "CHF": (2025, 7, 28),
    "CAD": (2025, 6, 30),
}


def calibrated(convention, **more):
    quotes = [
        lmm.Quote(lmm.Instrument(expiry, tenor), 0.0105 - 0.0001 * (tenor + expiry))
        for expiry in (1 / 12, 0.5, 2, 7)
        for tenor in (1, 10)
    ]
    return lmm.calibrate(lmm.Market(CURVE, quotes, lmm.VolType("normal"), convention=convention, **more))


def calendar_of(name):
    if name in OVERNIGHT:
        return OVERNIGHT[name][0]().fixingCalendar()
    if name == "EUR-EURIBOR":
        return ql.TARGET()
    return ql.JointCalendar(ql.UnitedKingdom(ql.UnitedKingdom.Exchange), ql.UnitedStates(ql.UnitedStates.LiborImpact))


@pytest.mark.parametrize("name", NAMES)
def test_a_term_and_its_own_date_give_one_price_on_each_day_of_a_week(name):
    calendar, monday = calendar_of(name), dt.date(*HOLIDAY_WEEKS[name[:3]])
    days = [monday + dt.timedelta(count) for count in range(-3, 5)]
    assert any(day.weekday() < 5 and calendar.isHoliday(ql.Date.from_date(day)) for day in days)
    for today in days:
        model, start = calibrated(lmm.Convention(name, today)), ql.Date.from_date(today)
        terms = {count / 365: calendar.adjust(start + count) for count in (1, 2, 7, 14, 45)}
        terms |= {count / 12: calendar.advance(start, count, ql.Months, ql.ModifiedFollowing) for count in (1, 3, 30)}
        for kind, tenor in (("payer", 5), ("caplet", 0.5)):
            by_term = model.price([lmm.Trade(kind, years, tenor) for years in terms])
            by_date = model.price([lmm.Trade(kind, date.to_date(), tenor) for date in terms.values()])
            assert by_date["Price"].tolist() == pytest.approx(by_term["Price"].tolist(), rel=1e-9)
            if kind == "payer":  # a day's option has about the vol of a month's, whatever the weekend
                assert by_term["Vol"][:4].tolist() == pytest.approx([by_term["Vol"][5]] * 4, rel=0.005)


def test_a_quote_in_days_is_repriced_by_its_term_and_by_its_date():
    friday = dt.date(2025, 1, 31)
    quotes = [
        lmm.Quote(lmm.Instrument(expiry, 5), vol) for expiry, vol in ((1 / 365, 0.008), (7 / 365, 0.009), (1, 0.01))
    ]
    market = lmm.Market(CURVE, quotes, lmm.VolType("normal"), convention=lmm.Convention("USD-SOFR", friday))
    model = lmm.calibrate(market, lmm.Settings(use=[quote.instrument for quote in quotes]))
    expiries = [1 / 365, dt.date(2025, 2, 3), 7 / 365, dt.date(2025, 2, 7)]
    vols = model.price([lmm.Trade("payer", expiry, 5) for expiry in expiries])["Vol"]
    assert vols.tolist() == pytest.approx([0.008, 0.008, 0.009, 0.009], rel=1e-6)
    assert model.fit()["Expiry"].tolist() == ["1D", "1W", "1Y"]


@pytest.mark.parametrize("name", NAMES)
@pytest.mark.parametrize(
    ("start", "end"),
    [
        ((2026, 3, 18), (2031, 3, 18)),
        ((2026, 3, 24), (2031, 3, 27)),
        ((2026, 3, 24), (2030, 11, 14)),
        ((2027, 6, 16), (2032, 6, 16)),
    ],
    ids=["no lag", "a few days over", "a stub", "mid-curve"],
)
def test_a_dated_swaption(name, start, end):
    curve, expiry, start, end = handle(DATES, PROJECTION), dt.date(2026, 3, 18), dt.date(*start), dt.date(*end)
    model = calibrated(lmm.Convention(name, TODAY))
    trade = lmm.Trade("payer", expiry, end, strike=0.035, start=start)
    ours = model.price([trade]).iloc[0]
    dates = {"effectiveDate": ql.Date.from_date(start), "terminationDate": ql.Date.from_date(end)}
    swap, date = their_swap(name, ql.Date.from_date(expiry), "0D", curve, curve, 0.035, **dates)
    swaption = ql.Swaption(swap, ql.EuropeanExercise(date))
    swaption.setPricingEngine(ql.BachelierSwaptionEngine(curve, ql.QuoteHandle(ql.SimpleQuote(ours["Vol"]))))
    assert ours["Forward"] == pytest.approx(swap.fairRate(), abs=1e-6)
    assert ours["Price"] == pytest.approx(swaption.NPV(), rel=1e-6)
    assert ours["Vol"] == pytest.approx(model.price([lmm.Trade("payer", 14 / 12, 5)])["Vol"][0], rel=0.04)
    assert model.hedge([trade], band=0.25).attrs["Bound"] == pytest.approx(ours["Vol"], rel=0.25)


@pytest.mark.parametrize("name", NAMES)
def test_a_cap_from_the_spot_date_is_the_quoted_cap_and_any_period_that_fixes_today(name):
    convention = lmm.Convention(name, TODAY)
    model = calibrated(convention, caps=[lmm.CapQuote(3, convention.cap_period, 0.0102)])
    start = their_swap(name, "0D", "3Y", *[handle(DATES, PROJECTION)] * 2)[0].startDate()
    dated = lmm.Trade("cap", start.to_date(), (start + ql.Period("3Y")).to_date(), 0.01)
    first = lmm.Trade("caplet", TODAY, convention.cap_period, 0.01, notional=0 if convention.overnight else 1)
    by_terms, by_dates, fixing_today = model.price([lmm.Trade("cap", 0, 3, 0.01), dated, first])["Price"]
    assert by_dates == pytest.approx(by_terms + fixing_today, rel=1e-12)


def test_a_seasoned_cap_without_a_calendar():
    model = calibrated(lmm.Plain())
    seasoned, rest = model.price([lmm.Trade("cap", -0.6, 3, 0.03), lmm.Trade("cap", 0.15, 2.25, 0.03)])["Price"]
    curve = handle(DATES, PROJECTION)
    growth = 1 / (curve.discount(0.1) * curve.discount(0.15))  # the curve stands in for the fixing
    discount = model.price([lmm.Trade("cms", 0.15, 1)])["Annuity"][0]
    assert seasoned == pytest.approx(rest + discount * (growth - 1 - 0.25 * 0.03), rel=1e-9)
    assert "nothing left to pay" in model.price([lmm.Trade("cap", -3.1, 3)])["Status"][0]
