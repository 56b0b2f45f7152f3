"""Against QuantLib's own instruments."""

import datetime as dt
import math

import pytest
import QuantLib as ql

import lmm_engine as lmm
from lmm_addin import LMM_FIT, LMM_MARKET, LMM_PRICE
from tests.support import message, records, stacked, trades

TODAY = dt.date(2025, 1, 15)
NAMES = ["USD-SOFR", "EUR-ESTR", "GBP-SONIA", "JPY-TONA", "CHF-SARON", "CAD-CORRA", "EUR-EURIBOR", "USD-LIBOR"]
OVERNIGHT = {
    "USD-SOFR": (ql.Sofr, 2),
    "EUR-ESTR": (ql.Estr, 2),
    "GBP-SONIA": (ql.Sonia, 0),
    "JPY-TONA": (ql.Tonar, 2),
    "CHF-SARON": (ql.Saron, 2),
    "CAD-CORRA": (ql.Corra, 1),
}
DATES = [TODAY + dt.timedelta(days) for days in (0, 182, 365, 1096, 1826, 3652, 7305)]
PROJECTION = [math.exp(-(0.03 + 0.001 * place) * (date - TODAY).days / 365) for place, date in enumerate(DATES)]
DISCOUNT = [factor**0.85 for factor in PROJECTION]


@pytest.fixture(autouse=True)
def evaluation_date():
    with ql.SavedSettings():
        ql.Settings.instance().evaluationDate = ql.Date.from_date(TODAY)
        yield


def handle(dates, factors):
    curve = ql.DiscountCurve([ql.Date.from_date(date) for date in dates], factors, ql.Actual365Fixed())
    curve.enableExtrapolation()
    return ql.YieldTermStructureHandle(curve)


def their_swap(name, expiry, tenor, projection, discount, rate=0.03, **dates):
    """The swap that starts from an expiry, and that expiry's date."""
    today, tenor = ql.Date.from_date(TODAY), ql.Period(tenor)
    if name in OVERNIGHT:
        index, lag = OVERNIGHT[name][0](projection), OVERNIGHT[name][1]
        calendar = index.fixingCalendar()
        date = (
            expiry if isinstance(expiry, ql.Date) else calendar.advance(today, ql.Period(expiry), ql.ModifiedFollowing)
        )
        start = calendar.advance(date, lag, ql.Days)
        terms = {
            "effectiveDate": start,
            "paymentFrequency": ql.Semiannual if name == "CAD-CORRA" else ql.Annual,
        } | dates
        return ql.MakeOIS(tenor, index, rate, discountingTermStructure=discount, endOfMonth=False, **terms), date
    euro = name == "EUR-EURIBOR"
    index = ql.Euribor6M(projection) if euro else ql.USDLibor(ql.Period("3M"), projection)
    calendar = (
        ql.TARGET() if euro else ql.JointCalendar(index.fixingCalendar(), ql.UnitedStates(ql.UnitedStates.LiborImpact))
    )
    date = expiry if isinstance(expiry, ql.Date) else calendar.advance(today, ql.Period(expiry), ql.ModifiedFollowing)
    swap = ql.MakeVanillaSwap(
        tenor,
        index,
        rate,
        ql.Period(0, ql.Days),
        discountingTermStructure=discount,
        fixedLegTenor=ql.Period("1Y" if euro else "6M"),
        fixedLegDayCount=ql.Thirty360(ql.Thirty360.BondBasis),
        fixedLegCalendar=calendar,
        floatingLegCalendar=calendar,
        **{"effectiveDate": index.valueDate(date)} | dates,
    )
    return swap, date


def sheet(name, two_curves=False, **more):
    blocks = {
        "Settings": [["Vol type", "normal"], ["Convention", name], ["Valuation date", TODAY]],
        "Curve": [["Date", "Discount"], *zip(DATES, PROJECTION)],
        "Swaptions": [[None, "2Y", "10Y"], ["6M", 95, 90], ["2Y", 100, 92], ["7Y", 96, 88]],
    }
    return stacked(
        blocks | ({"Discount curve": [["Date", "Discount"], *zip(DATES, DISCOUNT)]} if two_curves else {}) | more
    )


@pytest.mark.parametrize("two_curves", [False, True])
@pytest.mark.parametrize("name", NAMES)
def test_forwards_and_prices(name, two_curves):
    projection = handle(DATES, PROJECTION)
    discount = handle(DATES, DISCOUNT) if two_curves else projection
    terms = [("6M", "2Y"), ("2Y", "10Y"), ("7Y", "2Y"), ("7Y", "10Y"), (dt.date(2026, 3, 18), "5Y")]
    rows = records(LMM_PRICE(sheet(name, two_curves), trades(*(["payer", *pair, 1] for pair in terms))))
    assert rows[1]["Vol"] == pytest.approx(92)
    for (expiry, tenor), row in zip(terms, rows):
        expiry = expiry if isinstance(expiry, str) else ql.Date.from_date(expiry)
        rate = their_swap(name, expiry, tenor, projection, discount)[0].fairRate()
        swap, date = their_swap(name, expiry, tenor, projection, discount, rate)
        swaption = ql.Swaption(swap, ql.EuropeanExercise(date))
        swaption.setPricingEngine(
            ql.BachelierSwaptionEngine(discount, ql.QuoteHandle(ql.SimpleQuote(row["Vol"] / 1e4)))
        )
        assert row["Forward"] == pytest.approx(rate, abs=1e-6)
        assert row["Price"] == pytest.approx(swaption.NPV(), rel=1e-6)


@pytest.mark.parametrize("name", NAMES)
def test_par_rates_are_repriced(name):
    rates = {"1Y": 0.031, "2Y": 0.033, "5Y": 0.036, "10Y": 0.038}
    market = LMM_MARKET(
        f"vol type=normal; convention={name}; valuation date={TODAY}",
        [["Term", "Par rate"], *rates.items()],
        [["", "1Y"], ["1Y", 90]],
    )
    points = [(0, 1.0), *(row[:2] for row in market if isinstance(row[0], float))]
    curve = handle([TODAY + dt.timedelta(round(365 * time)) for time, _ in points], [factor for _, factor in points])
    for tenor, rate in rates.items():
        assert their_swap(name, "0D", tenor, curve, curve)[0].fairRate() == pytest.approx(rate, abs=1e-6)


def test_the_global_date_neither_leaks_nor_matters():
    def forward(global_date, spelling):
        ql.Settings.instance().evaluationDate = global_date
        market = sheet("USD-SOFR", Curve=[["Term", spelling], ["1Y", 0.03], ["20Y", 0.04]])
        found = records(LMM_FIT(market))[0]["Forward"]
        assert ql.Settings.instance().evaluationDate == global_date
        return found

    assert forward(ql.Date(3, 3, 2003), "Par rate") == forward(ql.Date(4, 4, 2044), "Swap rate")


def test_euribor_cap():
    curve = handle(DATES, PROJECTION)
    market = sheet("EUR-EURIBOR", Caps=[["Maturity", "Vol"], ["2Y", 85], ["5Y", 95]])
    ours = records(LMM_PRICE(market, trades(["cap", 0, "5Y", 1])))[0]
    start = ql.TARGET().advance(ql.Date.from_date(TODAY), 2, ql.Days)
    schedule = ql.MakeSchedule(
        start, start + ql.Period("5Y"), ql.Period("6M"), calendar=ql.TARGET(), convention=ql.ModifiedFollowing
    )
    theirs = ql.Cap(ql.IborLeg([1.0], schedule, ql.Euribor6M(curve))[1:], [ours["Strike"]])
    theirs.setPricingEngine(ql.BachelierCapFloorEngine(curve, ql.QuoteHandle(ql.SimpleQuote(0.0095))))
    assert ours["Strike"] == pytest.approx(theirs.atmRate(curve.currentLink()), abs=1e-6)
    assert ours["Price"] == pytest.approx(theirs.NPV(), rel=1e-6)


def overnight_caplet(name, months, curve):
    """QuantLib's compounded coupon on the three months from spot plus `months`."""
    index, lag = OVERNIGHT[name][0](curve), OVERNIGHT[name][1]
    calendar = index.fixingCalendar()
    spot = calendar.advance(ql.Date.from_date(TODAY), lag, ql.Days)
    start, end = (calendar.advance(spot, count, ql.Months, ql.ModifiedFollowing) for count in (months, months + 3))
    return ql.OvernightIndexedCoupon(end, 1.0, start, end, index)


def years_to(date):
    return (date - ql.Date.from_date(TODAY)) / 365


@pytest.mark.parametrize("name", OVERNIGHT)
def test_an_overnight_caplets_vol_runs_to_the_end_of_its_period(name):
    curve = handle(DATES, PROJECTION)
    coupon = overnight_caplet(name, 12, curve)
    market = sheet(name, Caplets=[["Expiry", "Tenor", "Vol"], ["1Y", "3M", 100]])
    spot, carried = (records(LMM_PRICE(market, "1Yx3M caplet", f"premium={when}"))[0] for when in ("spot", "forward"))
    deviation = 0.01 * math.sqrt(years_to(coupon.accrualEndDate()))
    annuity = coupon.accrualPeriod() * curve.discount(coupon.date())
    expected = ql.bachelierBlackFormula(ql.Option.Call, coupon.rate(), coupon.rate(), deviation, annuity)
    assert (spot["Forward"], spot["Price"]) == pytest.approx((coupon.rate(), expected), rel=1e-6)
    assert carried["Price"] == pytest.approx(expected / curve.discount(coupon.accrualStartDate()), rel=1e-6)


@pytest.mark.parametrize("name", ["plain", *NAMES])
def test_the_engine_and_the_worksheet_agree_on_caplets_and_caps(name):
    market = sheet(name, Swaptions=[[None, "2Y"], ["2Y", 100]], Caps=[["Maturity", "Vol"], ["1Y", 85], ["3Y", 95]])
    convention = lmm.Plain() if name == "plain" else lmm.Convention(name, TODAY)
    period = convention.cap_period
    in_engine = lmm.Market(
        lmm.Curve([(date - TODAY).days / 365 for date in DATES[1:]], PROJECTION[1:]),
        [lmm.Quote(lmm.Instrument(2, 2), 0.01)],
        lmm.VolType("normal"),
        caps=[lmm.CapQuote(1, period, 0.0085), lmm.CapQuote(3, period, 0.0095)],
        convention=convention,
    )
    terms = [("caplet", 1, period), ("floorlet", 0.5, period), ("cap", 0, 3), ("floor", 1, 2)]
    frame = lmm.calibrate(in_engine).price([lmm.Trade(*trade) for trade in terms])
    rows = records(LMM_PRICE(market, trades(*([*trade, 1] for trade in terms))))
    for column in ("Forward", "Price", "Delta", "Vega"):
        assert frame[column].tolist() == pytest.approx([row[column] for row in rows], rel=1e-9)
    assert in_engine.caplet_fixing == ("arrears" if name in OVERNIGHT else "advance")


def test_a_convention_needs_a_date():
    assert "valuation date" in message(
        LMM_FIT(
            sheet(
                "USD-SOFR",
                Settings=[["Vol type", "normal"], ["Convention", "USD-SOFR"]],
                Curve=[["Years", "DF"], [1, 0.97]],
            )
        )
    )
