"""Calls of all that release 2 added, through its public names alone. The markets are invented.

Each group returns its results by name, as rows of cells. Add no call here: a later release gets a folder of its own.
"""

import datetime as dt
import shutil
from pathlib import Path

import numpy as np
import openpyxl

import lmm_addin as xl
import lmm_engine as lmm
from tests.release.v1.calls import CURVE, MATRIX, command, csv_cells, frame_rows, sheet, write_csv

FOLDER = Path(__file__).parent
DATED = "convention=USD-SOFR; valuation date=2025-03-04"
FEW_PATHS = "paths=2000; seed=1"
KEPT_ROWS = 6  # of a workbook's spill, evenly spaced, which keeps the results small
SMILE = [
    ["Expiry", "Tenor", -100, -50, 50, 100],
    ["1Y", "1Y", 107.9, 108.6, 113.4, 117.2],
    ["1Y", "5Y", 102.1, 102.6, 106.5, 109.7],
    ["5Y", "1Y", 100.8, 102.0, 105.5, 107.7],
    ["5Y", "5Y", 96.5, 97.5, 100.4, 102.3],
]
BOOK = [
    ["Type", "Expiry", "Tenor", "Strike", "Notional", "Tenor 2", "Pay date"],
    ["payer", "3Y", "4Y", "ATM+75", -100e6, None, None],
    ["floor", "1Y", "3Y", 0.03, 60e6, None, None],
    ["cms", "4Y", "5Y", 0.0, 20e6, None, "5Y"],
    ["cms caplet", "2Y", "5Y", 0.045, 80e6, None, None],
    ["cms floorlet", "3Y", "2Y", 0.03, -50e6, None, None],
    ["spread", "2Y", "5Y", 0.002, 200e6, "2Y", None],
]
BERMUDANS = [
    ["Type", "Expiry", "Tenor", "Strike", "Notional", "Exercise", "Frequency"],
    ["receiver", "1Y", "4Y", 0.035, 100e6, "bermudan", None],
    ["payer", "18M", "3Y", None, -40e6, "bermudan", "6M"],
]
BLOTTER = [
    ["Deal", "B/S", "Product", "Pay/Rec", "Expiry date", "Effective date", "End date", "Lvl", "Nominal (mm)", "Ccy"],
    ["D1", "Buy", "Swaption", "Pay", "2026-06-17", "2026-06-22", "2031-06-22", "3.8%", 50, "USD"],
    ["D2", "Sell", "Swaption", "Rec", "2027-09-15", None, "2030-09-17", "3.25%", 120, "USD"],
    ["D3", "Buy", "Cap", None, None, "2025-06-18", "2028-06-18", "4%", 75, "USD"],
    ["D4", "Buy", "Swaption", "Pay", "2024-06-17", None, "2029-06-19", "4%", 10, "USD"],
]


def functions():
    market, skewed = sheet(), sheet(Smile=SMILE)
    wrong = sheet(Swaptions=[*MATRIX[:2], ["2Y", 108.4, 118.3, 102.7], MATRIX[3]])
    par = sheet(Curve=[["Term", "Par rate"], *CURVE[1:]])
    results = {
        "market": xl.LMM_MARKET("vol type=normal", CURVE, MATRIX, None, None, SMILE[:2]),
        "help": xl.LMM_HELP(),
        "help options": [row[:2] for row in xl.LMM_HELP("options")],
        "price": xl.LMM_PRICE(skewed, BOOK),
        "price no smile": xl.LMM_PRICE(skewed, BOOK, "smile=none; tail=5%; columns=Forward, Price"),
        "price lognormal": xl.LMM_PRICE(market, BOOK, "dynamics=lognormal; decorrelation=0.1; columns=Vol, Price"),
        "price noisy": xl.LMM_PRICE(market, BOOK, "noise=0.5; columns=Vol, Price"),
        "price text": xl.LMM_PRICE(skewed, "short 50mm 2Yx3Y receiver 3.5%; 5Yx2Y cms", "columns=Strike, Price"),
        "price blotter": xl.LMM_PRICE(market, BLOTTER, f"{DATED}; read=Lvl as Strike; columns=Deal, Price, Status"),
        "trades": xl.LMM_TRADES(market, BLOTTER, f"{DATED}; read=Lvl as Strike, Ccy as nothing"),
        "price bermudans": xl.LMM_PRICE(skewed, BERMUDANS, FEW_PATHS),
        "range": xl.LMM_PRICE(market, BERMUDANS[:2], f"{FEW_PATHS}; bounds=yes; band=25%"),
        "bermudan": xl.LMM_BERMUDAN(market, BERMUDANS, f"{FEW_PATHS}; upper=yes; premium=forward"),
        "bermudan exercise": xl.LMM_BERMUDAN(market, BERMUDANS[:2], f"{FEW_PATHS}; output=exercise"),
        "bermudan vega": xl.LMM_SENSITIVITY(market, BERMUDANS, FEW_PATHS),
        "bermudan delta": xl.LMM_DELTA(market, BERMUDANS, FEW_PATHS),
        "smile": xl.LMM_SMILE(skewed, "2Y", "2Y"),
        "smile strikes": xl.LMM_SMILE(skewed, "2Y", "5Y", "ATM-20, 0.4%", "tenor 2=2Y"),
        "fit smile": xl.LMM_FIT(sheet(Smile=SMILE[:2]), "output=smile"),
        "fit noisy": xl.LMM_FIT(wrong, "noise=auto; output=model"),
        "suspects": xl.LMM_CHECK(wrong, "output=suspects"),
        "summary": xl.LMM_CALIBRATE(market, "noise=auto; output=summary"),
        "delta": xl.LMM_DELTA(skewed, BOOK),
        "delta par": xl.LMM_DELTA(par, BOOK[:3], DATED),
        "vega": xl.LMM_SENSITIVITY(skewed, BOOK),
        "buckets": xl.LMM_SENSITIVITY(skewed, BOOK, "output=buckets; expiry buckets=1Y, 5Y; tenor buckets=2Y, 5Y"),
        "scenario": xl.LMM_SCENARIO(skewed, 1, BOOK),
        "monte carlo": xl.LMM_MONTECARLO(market, BOOK, "paths=1000"),
        "hedge named": xl.LMM_HEDGE(market, "short 3Yx4Y", "method=vega; hedges=2Yx5Y, 5Yx2Y; legs=straddle"),
    }
    for method in ("band=25%", "method=vega", "method=gamma"):
        results[f"hedge {method}"] = xl.LMM_HEDGE(market, BOOK[:3], f"{method}; max legs=3")
        results[f"hedge summary {method}"] = xl.LMM_HEDGE(
            market, "short 3Yx4Y", f"{method}; max legs=2; output=summary"
        )
    return results


def markets():
    """Every form of a market sheet that was new."""
    flipped = [list(row) for row in zip(*MATRIX)]
    premiums = [MATRIX[0], ["1Y", 82, 159, 362], ["2Y", 111, 213, 487], ["5Y", 149, 287, 655]]
    daily = [MATRIX[0], *([row[0], *(round(vol / 15.87, 2) for vol in row[1:])] for row in MATRIX[1:])]
    listed = [["Expiry", "Tenor", "Offset", "Vol"], ["2Y", "5Y", -100, 100.9], ["2Y", "5Y", 100, 107.5]]
    spreads = [SMILE[0], ["2Y", "5Y", -1.8, -1.3, 2.1, 4.8]]
    shifted = {f"Smile {by:+}": [MATRIX[0][::3], ["2Y", 102.7 + by / 30]] for by in (-50, 50)}
    cases = {
        "tenors down": (sheet(Swaptions=flipped), "rows=tenors"),
        "straddles": (sheet(Swaptions=premiums), "swaptions as=spot straddle"),
        "forward straddles": (sheet(Swaptions=premiums), "swaptions as=forward straddle"),
        "bp a day": (sheet(Swaptions=daily), "vol unit=bp/day"),
        "missing": (sheet(Swaptions=[*MATRIX[:3], ["5Y", "#N/A", 101.9, 98.8]]), "missing=skip; currency=USD"),
        "smile list": (sheet(Smile=listed), "smile as=vol"),
        "smile spreads": (sheet(Smile=spreads), "smile as=spread"),
        "smile matrices": (sheet(**shifted), ""),
        "quoted spread": (sheet(Smile=SMILE, Quotes=[["Instrument", "Vol"], ["2Yx5Y-2Y", 33]]), ""),
    }
    for name in ("JPY-TONA", "CHF-SARON", "CAD-CORRA"):
        cases[name] = (sheet(), f"convention={name}; valuation date=2025-03-04")
    return {
        name: xl.LMM_PRICE(market, [BOOK[0], BOOK[1], BOOK[-1]], f"columns=Forward, Vol, Price, Status; {options}")
        for name, (market, options) in cases.items()
    }


def engine():
    curve, normal = lmm.Curve([1, 2, 5, 10], [0.967, 0.934, 0.837, 0.684]), lmm.VolType("normal")
    quotes = [
        lmm.Quote(lmm.Instrument(int(row[0][:-1]), int(tenor[:-1])), vol / 1e4)
        for row in MATRIX[1:]
        for tenor, vol in zip(MATRIX[0][1:], row[1:])
    ]
    rate, today = lmm.Instrument(2, 5), dt.date(2025, 3, 4)
    smile = [lmm.SmileQuote(rate, -0.01, 0.01009), lmm.SmileQuote(rate, 0.01, 0.00048, is_spread=True)]
    market = lmm.Market(curve, quotes, normal, smile=smile, convention=lmm.Plain(valuation_date=today))
    model = lmm.calibrate(market, lmm.Settings(noise="auto", decorrelation=0.2, tail=0.08))
    book = [
        lmm.Trade("payer", dt.date(2027, 9, 15), dt.date(2031, 9, 17), 0.04, -1e6),
        lmm.Trade("cms caplet", 2, 5, 0.04, 2e6, pay_date=3),
    ]
    bermudan = [lmm.Trade("receiver", 1, 3, 0.035, 1e6, exercise="bermudan")]
    hedge = model.hedge(book, method="vega", max_legs=2, hedges=["swaption"])
    frames = {
        "smile": model.smile(rate, [-0.005, 0.005]),
        "smile fit": model.smile_fit(),
        "suspects": model.suspects(),
        "price": model.price(book, band=0.25),
        "bermudans": model.bermudans(bermudan, paths=2000, seed=1),
        "exercises": model.exercises(bermudan),
        "hedge": hedge,
        "buckets": model.vega_buckets(book, [1, 5], [2, 5]),
        "delta": model.delta(book),
    }
    straddles = lmm.Market(curve, [lmm.Quote(rate, 0.0487)], normal)
    black = lmm.Market(curve, [lmm.Quote(rate, 0.2)], lmm.VolType("shifted", 0.01))
    sofr, date = lmm.Convention("USD-SOFR", today), dt.date(2026, 7, 2)
    dates = (sofr.date_at(0.5), sofr.rolled(date, 3), sofr.spot(date), sofr.set_on(date), sofr.fixing(date))
    return {name: frame_rows(frame) for name, frame in frames.items()} | {
        "hedge summary": [["Item", "Value"], *map(list, hedge.attrs.items())],
        "conversions": [
            [
                straddles.from_straddles("forward").quotes[0].vol,
                black.from_shifts({black.quotes[0]: 0.02}).quotes[0].vol,
            ]
        ],
        "dates": [[str(one) for one in dates], [sofr.years_to(date), sofr.on_clock(date)]],
        "formulas": [normal.implied_variance(np.array([0.03]), np.array([0.04]), np.array([0.002])).tolist()],
        "curve": [list(curve.with_zero_rate_moved(place=1, size=0.01).discounts)],
    }


def backtest_words(folder):
    files = [FOLDER.parent / "v1" / "backtest" / name for name in ("curves.csv", "quotes.csv")]
    options = "vol type=normal; noise=0.5; decorrelation=0.2; missing=skip"
    return ["backtest", *files, "--options", options, "--watch", "3Yx4Y, 1Yx5Y-2Y", "--jobs", 1, "-o", folder]


def commands():
    """Run in an empty folder."""
    market, book = write_csv("market.csv", sheet(Smile=SMILE)), write_csv("book.csv", BOOK[:3])
    desk = FOLDER / "workbooks" / "desk.xlsx"
    tables = {
        "price": ["price", market, book, "--trades-range", "A1:G2"],
        "vega": ["vega", market, book],
        "hedge": ["hedge", market, book, "--options", "method=vega; max legs=2"],
        "delta": ["delta", market, book],
        "trades": ["trades", desk, desk, "--range", "Market", "--trades-sheet", "Blotter", "--trades-range", "A4:I6"],
    }
    results = {name: csv_cells(command(*words)[1]) for name, words in tables.items()}
    others = {
        "new desk": ["new", "desk"],
        "recalc --keep-stored": ["recalc", FOLDER / "workbooks" / "paper.xlsx", "--keep-stored", "-o", "kept.xlsx"],
        "backtest": backtest_words("run"),
    }
    results["exit statuses"] = [[name, command(*words)[0]] for name, words in others.items()]
    results["backtest"] = csv_cells(Path("run/backtest.csv").read_text())
    return results


def workbook(name):
    """Each spill's size and some of its rows after `lmm recalc`, and the desk's totals. Run in an empty folder."""
    shutil.copy(FOLDER / "workbooks" / f"{name}.xlsx", "book.xlsx")
    assert command("recalc", "book.xlsx", "--in-place")[0] == 0
    formulas = openpyxl.load_workbook("book.xlsx")
    stored = openpyxl.load_workbook("book.xlsx", data_only=True)
    results = {"totals": [[stored["Desk"][cell].value] for cell in ("A5", "C5", "E5", "H5")]} if name == "desk" else {}
    for page in formulas:
        for corner, area in page.array_formulae.items():
            cells = stored[page.title][area if ":" in area else f"{area}:{area}"]
            rows = [[cell.value for cell in row] for row in cells]
            if rows[0] != ["Item", "Value"]:  # a summary may grow
                results[f"size of {page.title}!{corner}"] = [[len(rows), len(rows[0])]]
                rows = rows[:: -(-len(rows) // KEPT_ROWS)]
            results[f"{page.title}!{corner}"] = rows
    return results


GROUPS = {"functions": functions, "markets": markets, "engine": engine, "commands": commands} | {
    f"workbook-{name}": lambda name=name: workbook(name) for name in ("paper", "calibration", "book", "risk", "desk")
}
