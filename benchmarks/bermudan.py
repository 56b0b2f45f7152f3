"""Bermudans beside QuantLib's one-factor models: their prices, and the time to a price and its vegas."""

from dataclasses import replace

import numpy as np
import QuantLib as ql

import lmm_engine as lmm
from benchmarks.common import QUOTES_108, QUOTES_196, fit_of, in_new_process, market, print_row, print_table, seconds
from lmm_addin import LMM_BERMUDAN, LMM_PRICE, LMM_SENSITIVITY
from lmm_engine.calibration.calibrate import fit_market
from lmm_engine.model.fit import Fit

REVERSION, SIGMA, RATE = 0.03, 0.01, 0.03
TODAY, YEARS = ql.Date(15, 1, 2025), ql.SimpleDayCounter()
TRADES = [(name, first, end) for first, end in ((1, 10), (5, 30)) for name in (QUOTES_196, QUOTES_108)]


def _scheduled(kind: str, first: int, notionals: list[float], strikes: list[float]) -> lmm.Trade:
    return lmm.Trade(kind, first, len(notionals), exercise="bermudan", notionals=notionals, strikes=strikes)


SCHEDULED = {
    "amortising": _scheduled("payer", 1, [1 - year / 19 for year in range(19)], [RATE] * 19),
    "accreting": _scheduled("payer", 1, [1.1**year for year in range(9)], [RATE] * 9),
    "step-up": _scheduled("receiver", 1, [1.0] * 9, [0.02 + 0.0025 * year for year in range(9)]),
    "callable zero": _scheduled("receiver", 5, [1.035 ** (5 + year) for year in range(25)], [0.035] * 25),
}


def _date(years: float) -> ql.Date:
    return TODAY + ql.Period(round(12 * years), ql.Months)


def _index(curve: ql.YieldTermStructureHandle, months: int = 12) -> ql.IborIndex:
    return ql.IborIndex(
        "", ql.Period(months, ql.Months), 0, ql.EURCurrency(), ql.NullCalendar(), ql.Unadjusted, False, YEARS, curve
    )


def _swaption(index: ql.IborIndex, dates: range, end: int, kind: str, strike: float) -> ql.Swaption:
    schedule = ql.MakeSchedule(_date(dates[0]), _date(end), index.tenor())
    side = ql.Swap.Payer if kind == "payer" else ql.Swap.Receiver
    swap = ql.VanillaSwap(side, 1.0, schedule, strike, YEARS, schedule, index, 0.0, YEARS)
    exercise = ql.BermudanExercise(list(map(_date, dates))) if len(dates) > 1 else ql.EuropeanExercise(_date(dates[0]))
    return ql.Swaption(swap, exercise)


def _hull_white() -> tuple[ql.HullWhite, ql.IborIndex]:
    ql.Settings.instance().evaluationDate = TODAY
    curve = ql.YieldTermStructureHandle(ql.FlatForward(TODAY, RATE, YEARS, ql.Compounded, ql.Annual))
    return ql.HullWhite(curve, REVERSION, SIGMA), _index(curve)


def hull_white_price(first: int, end: int, kind: str, strike: float, dates: int | None = None) -> float:
    with ql.SavedSettings():
        model, index = _hull_white()
        option = _swaption(index, range(first, end)[:dates], end, kind, strike)
        finite_differences = ql.FdHullWhiteSwaptionEngine(model, 20 * end, 400)
        option.setPricingEngine(ql.JamshidianSwaptionEngine(model) if dates == 1 else finite_differences)
        return option.NPV()


def hull_white_fit(end: int) -> Fit:
    """With its exact covariance: 1 + L is lognormal, and each forward's vol decays with the time to its fixing."""
    quotes = [lmm.Quote(lmm.Instrument(year, end - year), SIGMA) for year in range(1, end)]
    fit = fit_market(lmm.Market(lmm.Curve.flat(RATE), quotes, lmm.VolType("shifted", 1.0)), lmm.Settings(prior="flat"))
    matrices = []
    for size in fit.layout.sizes:
        vols = SIGMA * -np.expm1(-REVERSION) * np.exp(-REVERSION * (np.arange(size) - 1)) / REVERSION
        matrices.append(np.outer(vols, vols) * -np.expm1(-2 * REVERSION) / (2 * REVERSION))
    return replace(fit, matrices=matrices)


def scheduled_price(trade: lmm.Trade) -> float:
    """In the same model, by QuantLib's Gaussian1dNonstandardSwaptionEngine."""
    first, count = trade.expiry, trade.tenor
    with ql.SavedSettings():
        _, index = _hull_white()
        schedule = ql.MakeSchedule(_date(first), _date(first + count), index.tenor())
        notionals = [trade.notional * size for size in trade.notionals]
        side = ql.Swap.Payer if trade.type == "payer" else ql.Swap.Receiver
        swap = ql.NonstandardSwap(
            side, notionals, notionals, schedule, list(trade.strikes), YEARS,
            schedule, index, [1.0] * count, [0.0] * count, YEARS,
        )  # fmt: skip
        dates = list(schedule)[: count if trade.exercise == "bermudan" else 1]
        option = ql.NonstandardSwaption(swap, ql.BermudanExercise(dates))
        steady = [ql.makeQuoteHandle(SIGMA)], [ql.makeQuoteHandle(REVERSION)]
        model = ql.Gsr(index.forwardingTermStructure(), [], *steady, first + count + 1.0)
        option.setPricingEngine(ql.Gaussian1dNonstandardSwaptionEngine(model, 200, 7.0))
        return option.NPV()


def hull_white_market(end: int) -> lmm.Market:
    """Its own normal vols, at the usual terms and for the co-terminals."""
    usual = [year for year in (1, 2, 3, 4, 5, 7, 10, 15, 20, 25) if year < end]
    terms = {(expiry, tenor) for expiry in usual for tenor in (*usual, end - expiry) if expiry + tenor <= end}
    with ql.SavedSettings():
        (model, index), quotes = _hull_white(), []
        for expiry, tenor in terms:
            option = _swaption(index, range(expiry, expiry + 1), expiry + tenor, "payer", RATE)
            option.setPricingEngine(ql.JamshidianSwaptionEngine(model))
            annuity = sum((1 + RATE) ** -year for year in range(expiry + 1, expiry + tenor + 1))
            vol = ql.bachelierBlackFormulaImpliedVol(ql.Option.Call, RATE, RATE, expiry, option.NPV() / annuity)
            quotes.append(lmm.Quote(lmm.Instrument(expiry, tenor), vol))
    return lmm.Market(lmm.Curve.flat(RATE), quotes, lmm.VolType("normal"))


def gsr_with_vegas(name: str, first: int, end: int) -> tuple[float, float]:
    """Its price, and the seconds to that and to a vega for each co-terminal, which get this model's vols."""
    today, years = fit_of(market(name)).market, range(first, end)
    model = lmm.calibrate(today)
    strike = model.price([lmm.Trade("payer", first, end - first)]).Strike[0]
    europeans = model.price([lmm.Trade("payer", year, end - year, strike=strike) for year in years])
    vols = [
        ql.SimpleQuote(
            ql.bachelierBlackFormulaImpliedVol(ql.Option.Call, strike, row.Forward, year, row.Price / row.Annuity)
        )
        for year, row in zip(years, europeans.itertuples())
    ]
    ql.Settings.instance().evaluationDate = TODAY
    knots = [month / 12 for month in range(0, 12 * end + 13, 6)]
    curve = ql.YieldTermStructureHandle(
        ql.DiscountCurve(list(map(_date, knots)), [float(today.curve.discount(t)) for t in knots], YEARS)
    )
    index, prices = _index(curve, round(12 * today.convention.fixed_period)), []

    def work() -> None:
        levels = [ql.makeQuoteHandle(SIGMA) for _ in years]
        gsr = ql.Gsr(curve, list(map(_date, years[:-1])), levels, [ql.makeQuoteHandle(REVERSION)], end + 1.0)
        engine, option = ql.Gaussian1dSwaptionEngine(gsr, 64, 7.0), _swaption(index, years, end, "payer", strike)
        helpers = [
            ql.SwaptionHelper(
                _date(year), _date(end), ql.QuoteHandle(vol), index, index.tenor(), YEARS, YEARS, curve,
                ql.BlackCalibrationHelper.RelativePriceError, strike, 1.0, ql.Normal,
            )
            for year, vol in zip(years, vols)
        ]  # fmt: skip
        for instrument in (option, *helpers):
            instrument.setPricingEngine(engine)
        for bumped in (None, *vols):
            if bumped is not None:
                bumped.setValue(bumped.value() + 1e-4)
            gsr.calibrateVolatilitiesIterative(
                helpers, ql.LevenbergMarquardt(), ql.EndCriteria(1000, 10, 1e-8, 1e-8, 1e-8)
            )
            prices.append(option.NPV())
            if bumped is not None:
                bumped.setValue(bumped.value() - 1e-4)

    taken = seconds(work, 1)
    return prices[0], taken


def beside_gsr() -> None:
    print_table(
        [
            "At the money, annual",
            "Price, bp",
            "Standard error",
            "Duality gap",
            "Range, band=25%",
            "GSR's price",
            "Times GSR's speed",
        ]
    )
    for name, first, end in TRADES:
        cells, trade = (
            market(name),
            [["Type", "Expiry", "Tenor", "Exercise", "Frequency"], ["payer", first, end - first, "bermudan", "1Y"]],
        )
        price, error, upper = LMM_BERMUDAN(cells, trade, "upper=yes")[1][:3]
        ends = LMM_PRICE(cells, trade, "bounds=yes; band=25%")[1][-2:]
        ours = seconds(lambda cells=cells, trade=trade: LMM_BERMUDAN(cells, trade) and LMM_SENSITIVITY(cells, trade), 3)
        their_price, theirs = gsr_with_vegas(name, first, end)
        print_row(
            f"{first}Yx{end - first}Y, {name}",
            f"{1e4 * price:.1f}",
            f"{error / price:.2%}",
            f"{upper / price - 1:.2%}",
            ", ".join(f"{end_price / price - 1:+.1%}" for end_price in ends),
            f"{their_price / price - 1:+.1%}",
            f"{theirs / ours:.1f} ({ours:.2g} s against {theirs:.2g} s)",
        )


def growth() -> None:
    cells, header = market(QUOTES_196), ["Type", "Expiry", "Tenor", "Strike", "Exercise"]
    books = {
        "on the grid": [["payer", 1 + place % 3, 9 - place % 3, f"ATM+{5 * place}", "bermudan"] for place in range(20)],
        "each on its own dates": [["payer", f"{370 + 17 * place}D", 9, None, "bermudan"] for place in range(20)],
    }
    print_table(["Work", "Measured"])
    for name, rows in books.items():
        one, twenty = (seconds(lambda book=book: LMM_PRICE(cells, [header, *book]), 3) for book in (rows[:1], rows))
        print_row(f"Twenty 10Y Bermudans, {name}", f"{twenty / one:.1f} times one ({twenty:.2g} s)")
    code = f"from benchmarks.bermudan import *; LMM_SENSITIVITY(market('{QUOTES_196}'), 'bermudan 5Yx25Y')"
    print_row("Price and vegas of a 30Y Bermudan", f"{in_new_process(code)[1]:.0f} MB, the whole process")


if __name__ == "__main__":
    beside_gsr()
    growth()
