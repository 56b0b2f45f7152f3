"""Calls that release 1 answered, through its public names alone. The markets are invented, or printed in the paper.

Each group returns its results by name, as rows of cells. Add no call here: a later release gets a folder of its own.
"""

import contextlib
import csv
import datetime as dt
import io
import math
import shutil
from pathlib import Path

import numpy as np
import openpyxl

import lmm_addin as xl
import lmm_engine as lmm
from lmm_addin.cli import main

FOLDER = Path(__file__).parent
CONVENTIONS = ("USD-SOFR", "EUR-ESTR", "GBP-SONIA", "EUR-EURIBOR", "USD-LIBOR")
CURVE = [["Term", "Zero rate"], ["1Y", 0.033], ["2Y", 0.034], ["5Y", 0.0355], ["10Y", 0.038]]
MATRIX = [
    ["Expiry", "1Y", "2Y", "5Y"],
    ["1Y", 110.5, 108.2, 104.1],
    ["2Y", 108.4, 106.3, 102.7],
    ["5Y", 103.6, 101.9, 98.8],
]
CAPS = [["Maturity", "Tenor", "Vol"], ["1Y", "3M", 96], ["2Y", "3M", 104], ["3Y", "3M", 106]]
BOOK = [
    ["Id", "Type", "Expiry", "Tenor", "Strike", "Notional", "Start", "Tenor 2", "Trader"],
    ["T1", "payer", "3Y", "4Y", None, -100e6, None, None, "desk"],
    ["T2", "receiver", "2Y", "3Y", "ATM-25", 50e6, None, None, "desk"],
    ["T3", "straddle", "1Y", "5Y", "3.5%", 75e6, None, None, "desk"],
    ["T4", "payer", "1Y", "2Y", 0.04, -150e6, "3Y", None, "desk"],
    ["T5", "spread", "2Y", "5Y", None, -200e6, None, "2Y", "desk"],
    ["T6", "caplet", "3Y", "1Y", None, -250e6, None, None, "desk"],
    ["T7", "floorlet", "4Y", "1Y", 0.03, 40e6, None, None, "desk"],
    ["T8", "cap", "1Y", "3Y", 0.04, 60e6, None, None, "desk"],
    ["T9", "floor", "2Y", "2Y", None, -30e6, None, None, "desk"],
]
OFF_GRID = "18Mx2Y; short 30Mx1Y receiver; 6Mx5Y straddle; 1Yx18M"
BASKETS = [*np.eye(3).tolist(), [1, 1, 0]]
BASKET_VOLS = [12, 15, 11, 12.5]
GAMMA = [[-4.0, -2.0, -1.0], [-2.0, -3.0, -1.0], [-1.0, -1.0, -2.0]]
COVARIANCE = [[1.0, 0.8, 0.5], [0.8, 1.2, 0.7], [0.5, 0.7, 0.9]]


def sheet(**blocks):
    titled = {"Settings": [["Vol type", "normal"], ["Vol unit", "bp"]], "Curve": CURVE, "Swaptions": MATRIX} | blocks
    return [list(row) for title, rows in titled.items() if rows for row in ([title.replace("_", " ")], *rows, [])]


def history():
    shocks = np.sin(np.arange(1, 41)[:, None] ** 2 * np.sqrt([2, 3, 5, 7]))
    rates = 0.035 + 0.001 * np.cumsum(shocks + shocks.mean(axis=1, keepdims=True), axis=0)
    return [["1Y", "2Y", "3Y", "4Y"], *rates.round(6).tolist()]


def functions():
    market = sheet()
    conflicting = sheet(Swaptions=[MATRIX[0], ["1Y", 110.5, 216.4, 104.1], *MATRIX[2:]])
    gamma = xl.LMM_GAMMA(market, BOOK)
    results = {
        "market": xl.LMM_MARKET(
            "vol type=normal", CURVE, MATRIX, CAPS, [["Expiry", "Tenor", "Vol"], ["4Y", "1Y", 104]]
        ),
        "help": xl.LMM_HELP(),
        "help options": xl.LMM_HELP("options"),
        "help bounds": xl.LMM_HELP("LMM_BOUNDS"),
        "price": xl.LMM_PRICE(market, BOOK),
        "price off the grid": xl.LMM_PRICE(market, OFF_GRID),
        "price forward": xl.LMM_PRICE(market, BOOK, "premium=forward; columns=Id, Trader, Price, Annuity"),
        "price bare": xl.LMM_PRICE(market, "2Yx5Y", [["columns", "Vol"], ["header", "no"]]),
        "price banded": xl.LMM_PRICE(market, BOOK, "bounds=yes; band=25%"),
        "price unbounded": xl.LMM_PRICE(market, "4Yx1Y; short 2Yx3Y", "bounds=yes"),
        "price horizon": xl.LMM_PRICE(market, "7Yx5Y", "horizon=12Y"),
        "price bad row": xl.LMM_PRICE(market, [BOOK[0], BOOK[1], [], ["T2", "payer", "40Y", "5Y"]]),
        "price failure": xl.LMM_PRICE(market, "2Yx5Y", "model=static"),
        "monte carlo": xl.LMM_MONTECARLO(market, BOOK, "paths=2000; step=6M; seed=3"),
        "monte carlo lognormal": xl.LMM_MONTECARLO(market, BOOK, "paths=1000; dynamics=lognormal; premium=forward"),
        "bounds start": xl.LMM_BOUNDS(market, "1Y", "2Y", "start=3Y; band=10%"),
        "bounds spread": xl.LMM_BOUNDS(market, "2Y", "5Y", "tenor 2=2Y"),
        "bounds caplet": xl.LMM_BOUNDS(market, "3Y", "1Y", "type=caplet; band=25%"),
        "bounds floor": xl.LMM_BOUNDS(market, "2Y", "3Y", "min covariance=0"),
        "bounds beyond": xl.LMM_BOUNDS(market, "5Y", "10Y"),
        "bounds clarabel": xl.LMM_BOUNDS(market, "2Y", "3Y", "solver=clarabel; max seconds=600"),
        "hedge straddles": xl.LMM_HEDGE(market, "short 3Yx4Y", "band=25%; legs=straddle; premium=forward"),
        "hedge quoted": xl.LMM_HEDGE(market, "2Yx5Y"),
        "hedge unbounded": xl.LMM_HEDGE(market, "short 4Yx1Y"),
        "scenario covariance": xl.LMM_SCENARIO(market, 1, None, "time=2Y"),
        "scenario trades": xl.LMM_SCENARIO(market, [["", "2Y", "5Y"], ["2Y", 1, -0.5]], BOOK),
        "scenario large": xl.LMM_SCENARIO(market, 80, BOOK),
        "worst case": xl.LMM_WORSTCASE(market, gamma, "band=25%"),
        "worst case covariance": xl.LMM_WORSTCASE(market, gamma, "band=25%; output=covariance; side=upper"),
        "gamma hedge": xl.LMM_GAMMAHEDGE(GAMMA, [1, 2, 3], COVARIANCE, "limit=2; hedges=1, 3"),
        "gamma hedge risk": xl.LMM_GAMMAHEDGE(GAMMA, [1, 2, 3], COVARIANCE, "output=risk"),
        "basket": xl.LMM_BASKET(BASKETS, BASKET_VOLS, [0.2, 0.3, 0.5], "tolerance=0.1; vol unit=%"),
        "basket hedge": xl.LMM_BASKET(BASKETS, BASKET_VOLS, [0.2, 0.3, 0.5], "output=hedge; maturity=2Y"),
        "history": xl.LMM_HISTORY(history(), "shrinkage=10%"),
        "history covariance": xl.LMM_HISTORY(history(), "output=covariance; dynamics=normal; observations=52"),
    }
    outputs = (
        ("calibrate", xl.LMM_CALIBRATE, [market], "time=1Y", ("covariance", "correlation", "vols", "summary")),
        ("fit", xl.LMM_FIT, [conflicting], "", ("table", "error", "model")),
        ("check", xl.LMM_CHECK, [conflicting], "", ("table", "grid")),
        ("factors", xl.LMM_FACTORS, [market, 2], "", ("loadings", "all", "fit")),
        (
            "bounds",
            xl.LMM_BOUNDS,
            [market, "2Y, 3Y", [1, 4]],
            "band=25%",
            ("table", "lower", "upper", "width", "model"),
        ),
        ("hedge", xl.LMM_HEDGE, [market, "short 3Yx4Y"], "band=25%", ("table", "summary")),
        ("hedge book", xl.LMM_HEDGE, [market, BOOK], "band=25%", ("table", "summary")),
        ("vega", xl.LMM_SENSITIVITY, [market, BOOK], "", ("grid", "table")),
        ("gamma", xl.LMM_GAMMA, [market, BOOK], "", ("gamma", "hedges", "covariance")),
    )
    for name, function, arguments, options, words in outputs:
        for word in words:
            results[f"{name} output={word}"] = function(*arguments, f"output={word}; {options}")
    return results


def markets():
    """Every block of a market sheet, and every option of the market and the model."""
    names = [f"{row[0]}x{tenor}" for row in MATRIX[1:] for tenor in MATRIX[0][1:]]
    moves = [["", *names], *([name, *(0.5 + 0.5 * (name == other) for other in names)] for name in names)]
    bids, asks = ([MATRIX[0], *([row[0], *(vol + by for vol in row[1:])] for row in MATRIX[1:])] for by in (-1, 1))
    spreads = sheet(Swaptions=None, Swaptions_bid=bids, Swaptions_ask=asks)
    black = [MATRIX[0], *([row[0], *(round(vol / 3.7, 2) for vol in row[1:])] for row in MATRIX[1:])]
    listed = [
        ["Type", "Expiry", "Tenor", "Start", "Tenor 2", "Vol", "Weight 1", "Weight 2"],
        ["swaption", "1Y", "2Y", "3Y", None, 103, None, None],
        ["spread", "2Y", "5Y", None, "2Y", 31, None, None],
        ["swaption", "3Y", "2Y", None, None, 104, 0.51, 0.49],
    ]
    dated = [["Date", "Zero rate"], ["04/03/2026", 3.3], ["04/03/2030", 3.55], ["04/03/2035", 3.8]]
    cases = {
        "stationary": (sheet(), "model=stationary"),
        "flat prior": (sheet(), "prior=flat; weights=frozen; grid=6M"),
        "use": (sheet(), "use=1Yx2Y, 2Yx5Y, 5Yx5Y; conflicts=error"),
        "shifted dynamics": (sheet(), "dynamics=shifted; shift=2%"),
        "black": (sheet(Swaptions=black), "vol type=black; vol unit=%; fixed frequency=6M"),
        "shifted": (sheet(Swaptions=black), "vol type=shifted; shift=1%; vol unit=%"),
        "spreads": (spreads, ""),
        "mids": (spreads, "quotes=mid; tolerance=0.1"),
        "list": (sheet(Quotes=listed), ""),
        "prior": (sheet(Prior=[["", "1Y", "5Y"], ["1Y", 1, 0.8], ["5Y", 0.8, 1]]), "prior=sheet"),
        "two curves": (sheet(Discount_curve=[["Years", "Discount"], [10, 0.72]]), "float frequency=3M"),
        "par curve": (sheet(Curve=[["Term", "Rate"], ["1Y", 3.3], ["10Y", 3.8]]), "curve type=par; rate unit=%"),
        "forward curve": (sheet(Curve=[["Years", "Forward rate"], [1, 0.033], [2, 0.035], [10, 0.04]]), ""),
        "dated curve": (
            sheet(Curve=dated),
            "valuation date=2025-03-04; date order=dmy; compounding=annual; curve day count=act/360",
        ),
        "caps": (sheet(Caps=CAPS), ""),
        "caps in arrears": (sheet(Caps=CAPS), "caplet fixing=arrears; arrears vol=decayed"),
        "shifted caps": (
            sheet(Caps=[["Maturity", "Vol"], ["2Y", 0.19], ["3Y", 0.195]]),
            "cap vol type=shifted; cap shift=2%; cap vol unit=decimal; cap tenor=6M",
        ),
        "short expiries": (sheet(Swaptions=[MATRIX[0], ["3M", 112, 109, 105], ["6M", 111, 109, 105], *MATRIX[1:]]), ""),
    }
    for name in CONVENTIONS:
        cases[name] = (sheet(Caps=CAPS), f"convention={name}; valuation date=2025-03-04")
    results = {}
    for name, (market, options) in cases.items():
        results[f"fit {name}"] = xl.LMM_FIT(market, f"columns=Type, Expiry, Tenor, Forward, Model, Status; {options}")
        results[f"price {name}"] = xl.LMM_PRICE(market, BOOK, options)
    by_date = [["Type", "Expiry", "Tenor"], ["payer", "2027-03-04", "5Y"], ["payer", dt.date(2026, 9, 16), "2Y"]]
    results["price by date"] = xl.LMM_PRICE(sheet(), by_date, "convention=USD-SOFR; valuation date=2025-03-04")
    for objective in ("frobenius", "spectral", "linear", "centre", "centre-l1", "confidence", "confidence; level=5%"):
        market = [*spreads, ["Quote covariance"], *moves]
        summary = xl.LMM_CALIBRATE(market, f"objective={objective}; output=summary")
        results[f"objective={objective}"] = [row for row in summary if row[0] in ("Item", "Objective value", "Status")]
    return results


def frame_rows(frame):
    return [["", *frame.columns], *([str(label), *row] for label, row in zip(frame.index, frame.to_numpy().tolist()))]


def engine():
    curve = lmm.Curve([1, 2, 5, 10], [0.967, 0.934, 0.837, 0.684])
    quotes = [
        lmm.Quote(lmm.Instrument(int(row[0][:-1]), int(tenor[:-1])), vol / 1e4)
        for row in MATRIX[1:]
        for tenor, vol in zip(MATRIX[0][1:], row[1:])
    ]
    normal = lmm.VolType("normal")
    market = lmm.Market(curve, quotes, normal)
    model = lmm.calibrate(market)
    book = [
        lmm.Trade("payer", 3, 4, None, -1e6, 0.001),
        lmm.Trade("receiver", 1, 2, strike=0.035, notional=5e5, start=3),
        lmm.Trade("spread", 2, 5, tenor2=2, notional=2e6),
        lmm.Trade("cap", 1, 3, notional=1e6, period=0.5),
    ]
    hedge = model.hedge(book, band=0.25)
    gamma, hedge_gammas, covariance = model.gamma(book)
    hedged = lmm.gamma_hedge(np.array(GAMMA), np.array([1, 2, 3]), np.array(COVARIANCE), 2.0, "auto")
    basket = lmm.basket_bounds(np.array(BASKETS), np.array(BASKET_VOLS) / 100, np.array([0.2, 0.3, 0.5]), 2.0, 0.001)
    frames = {
        "covariance": model.covariance(1.0),
        "fit": model.fit(),
        "conflicts": model.conflicts(),
        "bounds": model.bounds([lmm.Instrument(3, 4), lmm.Instrument(2, 5, "spread", None, 2)], band=0.25),
        "bounds floor": model.bounds([lmm.Instrument(2, 3), lmm.Instrument(4, 1)], min_covariance=0),
        "price": model.price(book),
        "hedge": hedge,
        "vega": model.vega(book),
        "scenario": model.scenario(1e-4, book),
        "gamma": gamma,
        "hedge gammas": hedge_gammas,
        "gamma covariance": covariance,
        "factors": model.factors(2, time=1.0),
        "monte carlo": model.monte_carlo(book, paths=1000, step=0.5, seed=2),
    }
    convention = lmm.Convention("USD-SOFR", dt.date(2025, 3, 4))
    caps = [lmm.CapQuote(1, 0.25, 0.0096), lmm.CapQuote(2, 0.25, 0.0104)]
    prior = lmm.PriorGrid([1, 5], np.array([[1, 0.8], [0.8, 1]]))
    moves = lmm.QuoteCovariance([quote.instrument for quote in quotes], 1e-8 * np.eye(len(quotes)))
    stationary = lmm.Settings(model="stationary", tolerance=1e-4, use=["swaption"], horizon=12)
    variants = {
        "overnight": (lmm.Market(curve, quotes, normal, caps=caps, convention=convention), None),
        "in advance": (
            lmm.Market(curve, quotes, normal, caps=caps, convention=convention, caplet_fixing="advance"),
            None,
        ),
        "plain": (
            lmm.Market(curve, quotes, normal, convention=lmm.Plain(0.5, 0.25), discount_curve=lmm.Curve.flat(0.03)),
            stationary,
        ),
        "prior": (
            lmm.Market(curve, quotes, normal, prior=prior, quote_covariance=moves),
            lmm.Settings(dynamics=lmm.VolType("black")),
        ),
    }
    for name, (variant, settings) in variants.items():
        frames[f"price {name}"] = lmm.calibrate(variant, settings).price(book)
    by_date = [lmm.Trade("payer", 1.5, 2, expiry_date=dt.date(2026, 9, 16))]
    frames["price by date"] = lmm.calibrate(variants["in advance"][0]).price(by_date)
    errors = (lmm.InputError, lmm.InfeasibleError, lmm.UnboundedError, lmm.NumericalError)
    return {name: frame_rows(frame) for name, frame in frames.items()} | {
        "summary": [["Item", "Value"], *map(list, model.summary().items())],
        "hedge summary": [["Item", "Value"], *map(list, hedge.attrs.items())],
        "worst case": [list(model.worst_case(gamma, band=0.25))],
        "gamma_hedge": [[hedged.before, hedged.after], hedged.quantities.tolist()],
        "basket_bounds": [[basket.lower, basket.upper], basket.notionals.tolist(), basket.duals.tolist()],
        "curves": [
            curve.discount(np.array([0.5, 7.0])).tolist(),
            list(lmm.Plain().par_curve([1, 5], [0.03, 0.035]).discounts),
            list(convention.par_curve([1, 5], [0.03, 0.035]).discounts),
        ],
        "attributes": [[market.caplet_fixing, quotes[0].name, caps[0].name, normal.point, convention.fixed_period]],
        "errors": [[str(issubclass(error, lmm.LmmError)) for error in errors]],
    }


def write_csv(name, rows):
    with open(name, "w", newline="") as file:
        csv.writer(file).writerows(rows)
    return name


def csv_cells(text):
    def cell(text):
        with contextlib.suppress(ValueError):
            return float(text)
        return text

    return [[cell(text) for text in row] for row in csv.reader(io.StringIO(text))]


def command(*words):
    """Its exit status, and what it printed."""
    printed = io.StringIO()
    with contextlib.redirect_stdout(printed), contextlib.redirect_stderr(io.StringIO()):
        status = main(list(map(str, words)))
    return status, printed.getvalue()


def backtest_words(folder):
    files = [FOLDER / "backtest" / name for name in ("curves.csv", "quotes.csv")]
    options = "vol type=normal; compounding=continuous; model=time-dependent; tolerance=0.1"
    return ["backtest", *files, "--options", options, "--watch", "3Yx4Y, 1Yx5Y-2Y", "--jobs", 1, "-o", folder]


def commands():
    """Run in an empty folder."""
    market = write_csv("market.csv", sheet())
    ranges = [write_csv("vols.csv", MATRIX), "--range", "A1:D4", "--curve", write_csv("curve.csv", CURVE)]
    tables = {
        "fit": ["fit", market],
        "fit ranges": ["fit", *ranges, "--curve-range", "A1:B5", "--options", "vol type=normal"],
        "fit workbook": ["fit", FOLDER / "workbooks" / "paper.xlsx", "--sheet", "Market"],
        "calibrate": ["calibrate", market, "--options", "output=vols", "--options", "model=stationary"],
        "check": ["check", market],
        "bounds": ["bounds", market, "--expiries", "2Y,3Y", "--tenors", "4Y", "--options", "band=25%"],
        "simulate": ["simulate", "--paths", 40, "--seed", 1, "--noise", 0.05, "-o", "simulation"],
    }
    results = {name: csv_cells(command(*words)[1]) for name, words in tables.items()}
    others = {
        "fit to a file": ["fit", market, "-o", "fit.csv"],
        "fit a missing file": ["fit", "absent.csv"],
        "new --list": ["new", "--list"],
        **{f"new {name}": ["new", name] for name in ("calibration", "book", "risk")},
        "new -o": ["new", "-o", "copy.xlsx"],
        "demo": ["demo"],
        "backtest": backtest_words("run"),
        "install": ["install", "--to", "addin"],
        "doctor": ["doctor", "--to", "addin"],
        "uninstall": ["uninstall", "--to", "addin"],
    }
    results["exit statuses"] = [[name, command(*words)[0]] for name, words in others.items()]
    results["backtest"] = csv_cells(Path("run/backtest.csv").read_text())
    results["files"] = [[path.as_posix()] for path in sorted(Path().rglob("*")) if path.is_file()]
    return results


def workbook(name):
    """Each formula's result after `lmm recalc`, by its cell. Run in an empty folder."""
    shutil.copy(FOLDER / "workbooks" / f"{name}.xlsx", "book.xlsx")
    assert command("recalc", "book.xlsx", "--in-place")[0] == 0
    formulas = openpyxl.load_workbook("book.xlsx")
    stored = openpyxl.load_workbook("book.xlsx", data_only=True)
    return {
        f"{page.title}!{corner}": [[cell.value for cell in row] for row in stored[page.title][area]]
        for page in formulas
        for corner, area in page.array_formulae.items()
    }


def storable(cell):
    if isinstance(cell, float):
        return float(f"{cell:.9g}") if math.isfinite(cell) else str(cell)
    return "" if cell is None else cell


GROUPS = {"functions": functions, "markets": markets, "engine": engine, "commands": commands} | {
    f"workbook-{name}": lambda name=name: workbook(name) for name in ("paper", "calibration", "book", "risk")
}
