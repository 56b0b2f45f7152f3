"""The smile beside QuantLib's SABR cube on real cubes, and what it costs in time."""

import random
from dataclasses import replace

import numpy as np
import QuantLib as ql

from benchmarks.common import Rows, market, print_row, print_table, seconds
from lmm_addin import LMM_FIT, LMM_PRICE
from lmm_addin.cells.ranges import Argument
from lmm_addin.hosting.desk import open_desk
from lmm_engine import Instrument, Market, SmileQuote, calibrate

CLEAN_CUBES = ("usd-sofr-2024-03-19-normal", "eur-2024-03-15-normal", "eur-2012-11-14-black")
NEAR = 0.0201
LEFT_OUT_OFFSETS = (50, 150)
SABR_SHIFT = 0.03
TODAY = ql.Date(15, 1, 2025)


def cube(name: str) -> Rows:
    return market(f"{name}-smile", "cubes")


def market_of(name: str) -> Market:
    with open_desk("LMM_FIT", Argument("market", cube(name)), Argument("options", "")) as desk:
        return desk.sheet.market


def _splits(whole: Market) -> dict[str, tuple[list[SmileQuote], list[SmileQuote]]]:
    """The quotes that are fitted, and those that are then measured."""
    skipped = sorted({quote.instrument.expiry for quote in whole.smile})[1:-1:2]
    tests = {
        "fit": lambda quote: False,
        "strikes": lambda quote: round(1e4 * abs(quote.offset)) in LEFT_OUT_OFFSETS,
        "expiries": lambda quote: quote.instrument.expiry in skipped,
    }
    near = [quote for quote in whole.smile if abs(quote.offset) < NEAR]
    return {
        name: ([quote for quote in whole.smile if not is_out(quote)], list(filter(is_out, near)) or near)
        for name, is_out in tests.items()
    }


def _rms(whole: Market, quotes: list[SmileQuote], vols: list[float]) -> float:
    """In bp of normal vol, which for a Black vol is times the geometric mean of its forward and strike."""
    forwards = whole.rates([quote.instrument for quote in quotes]).forwards
    strikes = forwards + [quote.offset for quote in quotes]
    levels = np.sqrt(whole.vol_type.level(forwards) * whole.vol_type.level(strikes))
    return float(1e4 * np.sqrt(np.mean((levels * (np.array(vols) - [quote.vol for quote in quotes])) ** 2)))


def _by_rate(quotes: list[SmileQuote]) -> dict[Instrument, list[float]]:
    offsets: dict[Instrument, list[float]] = {}
    for quote in quotes:
        offsets.setdefault(quote.instrument, []).append(quote.offset)
    return offsets


def cube_errors(name: str) -> dict[str, float]:
    """Only the rates with a smile are calibrated, so that no miss at the money is counted against it."""
    whole = market_of(name)
    whole = replace(whole, quotes=[quote for quote in whole.quotes if quote.instrument in _by_rate(whole.smile)])
    errors = {}
    for test, (fitted, measured) in _splits(whole).items():
        model = calibrate(replace(whole, smile=fitted))
        vols = {
            (rate, offset): vol
            for rate, offsets in _by_rate(measured).items()
            for offset, vol in zip(offsets, model.smile(rate, offsets).Vol)
        }
        errors[test] = _rms(whole, measured, [vols[quote.instrument, quote.offset] for quote in measured])
    return errors


def _period(years: float) -> ql.Period:
    return ql.Period(round(12 * years), ql.Months)


def _sabr_cube(whole: Market, fitted: list[SmileQuote]) -> ql.SabrSwaptionVolatilityCube:
    """For normal vols, on the strikes within 200 bp, with all four parameters free."""
    dates = [TODAY + max(1, round(365 * time)) for time in whole.curve.times]
    factors = dict(zip([TODAY, *dates], [1.0, *whole.curve.discounts]))
    curve = ql.DiscountCurve(list(factors), list(factors.values()), ql.Actual365Fixed())
    curve.enableExtrapolation()
    money = {quote.instrument: quote.vol for quote in whole.quotes}
    smile = {(quote.instrument, quote.offset): quote.vol for quote in fitted if abs(quote.offset) < NEAR}
    offsets = sorted({0.0, *(offset for _, offset in smile)})

    def axes(quotes: list[SmileQuote]) -> list[list[float]]:
        return [sorted({getattr(quote.instrument, term) for quote in quotes}) for term in ("expiry", "tenor")]

    down, across = axes(whole.smile)
    vols = ql.Matrix([[money[Instrument(expiry, tenor)] for tenor in across] for expiry in down])
    periods = [list(map(_period, terms)) for terms in (down, across)]
    matrix = ql.SwaptionVolatilityMatrix(
        ql.TARGET(),
        ql.Following,
        *periods,
        vols,
        ql.Actual365Fixed(),
        False,
        ql.Normal,
        ql.Matrix(len(down), len(across), SABR_SHIFT),
    )
    down, across = axes(fitted)
    rates = [Instrument(expiry, tenor) for expiry in down for tenor in across]
    spreads = [
        [ql.makeQuoteHandle(smile.get((rate, at), money[rate]) - money[rate]) for at in offsets] for rate in rates
    ]
    guesses = [[ql.makeQuoteHandle(value) for value in (0.03, 0.3, 0.4, 0.0)] for _ in rates]
    index = ql.EuriborSwapIsdaFixA(ql.Period("2Y"), ql.YieldTermStructureHandle(curve))
    periods = [list(map(_period, terms)) for terms in (down, across)]
    return ql.SabrSwaptionVolatilityCube(
        ql.SwaptionVolatilityStructureHandle(matrix), *periods, offsets, spreads, index, index, False, guesses,
        [False] * 4, True, ql.EndCriteria(60000, 100, 1e-8, 1e-8, 1e-8), 1.0, ql.LevenbergMarquardt(), 1e-5,
    )  # fmt: skip


def sabr_errors(name: str) -> tuple[dict[str, float], int]:
    """With the number of nodes at which its density is negative somewhere within 400 bp."""
    whole, errors, negative = market_of(name), {}, 0
    ql.Settings.instance().evaluationDate = TODAY
    for test, (fitted, measured) in _splits(whole).items():
        theirs = _sabr_cube(whole, fitted)
        sections = {rate: theirs.smileSection(_period(rate.expiry), _period(rate.tenor)) for rate in _by_rate(measured)}
        vols = [sections[q.instrument].volatility(sections[q.instrument].atmLevel() + q.offset) for q in measured]
        errors[test] = _rms(whole, measured, vols)
        for section in sections.values() if test == "fit" else ():
            strikes = [strike for strike in section.atmLevel() + np.linspace(-0.04, 0.04, 161) if strike > -SABR_SHIFT]
            negative += np.diff([section.optionPrice(strike) for strike in strikes], 2).min() < -1e-12
    return errors, negative


def accuracy() -> None:
    print_table(
        [
            "Rms bp within 200 bp",
            "Smile",
            "Fit",
            "Strikes left out",
            "Expiries left out",
            "Nodes with a negative density",
        ]
    )
    for name in CLEAN_CUBES:
        print_row(name, "Ours", *(f"{error:.2f}" for error in cube_errors(name).values()), "None, by construction")
        if name.endswith("normal"):
            errors, negative = sabr_errors(name)
            print_row("", "QuantLib's SABR cube", *(f"{error:.2f}" for error in errors.values()), negative)


def speed() -> None:
    cells, draw = cube(CLEAN_CUBES[0]), random.Random(0)
    book = [["Type", "Expiry", "Tenor", "Strike"]]
    for _ in range(10_000):
        terms = f"{draw.randint(1, 240)}M", f"{draw.randint(1, 30)}Y"
        book.append([draw.choice(["payer", "receiver"]), *terms, draw.uniform(0.02, 0.06)])
    works = {
        "Fitting all 98 nodes, beside the fit at the money": lambda options: LMM_FIT(cells, options or "output=smile"),
        "Pricing 10,000 swaptions, beside smile=none": lambda options: LMM_PRICE(cells, book, options),
    }
    print_table(["Work, with a cold cache", "Ratio", "Detail"])
    for name, work in works.items():
        shaped, flat = (seconds(lambda work=work, options=options: work(options), 3) for options in ("", "smile=none"))
        print_row(name, f"{shaped / flat:.1f}", f"{shaped:.2f} s against {flat:.2f} s")


if __name__ == "__main__":
    accuracy()
    speed()
