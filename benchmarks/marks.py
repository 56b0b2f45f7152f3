"""The desk's marks, the clock and the corrected weights, as the validation page reports them."""

import datetime as dt

import numpy as np

import lmm_engine as lmm
from benchmarks.common import QUOTES_108, QUOTES_196, Rows, days, fit_of, market, print_row, print_table
from lmm_addin import LMM_MONTECARLO, LMM_PRICE
from lmm_engine.market.conventions import CONVENTIONS
from lmm_engine.market.terms import whole_months

SOFR_CUBE = "usd-sofr-2024-03-19-normal-smile"
MONTH = [day for count in range(31) if (day := dt.date(2024, 12, 10) + dt.timedelta(count)).weekday() < 5]


def flat_model(convention: str, today: dt.date, **settings: object) -> lmm.Calibration:
    terms = [(expiry, tenor) for expiry in (1 / 12, 0.25, 0.5, 1, 2, 5) for tenor in (1, 2, 5, 10)]
    quotes = [lmm.Quote(lmm.Instrument(*pair), 0.01) for pair in terms]
    flat = lmm.Market(lmm.Curve.flat(0.03), quotes, lmm.VolType("normal"), convention=lmm.Convention(convention, today))
    return lmm.calibrate(flat, lmm.Settings(**settings))


def frozen_vols(convention: str) -> np.ndarray:
    """In bp, a row a day, of dated swaptions on a flat matrix of 100 bp."""
    expiries = [dt.date(2025, 2, 19), dt.date(2025, 3, 3), dt.date(2025, 5, 15), dt.date(2026, 6, 17)]
    book = [lmm.Trade("payer", expiry, tenor) for expiry in expiries for tenor in (1, 2, 7, 10)]
    return 1e4 * np.array([flat_model(convention, today).price(book).Vol for today in MONTH])


def daily_move(settings: lmm.Settings) -> str:
    """The mean absolute and rms change in bp, over the 2024 history, in the vol of the 2Y option on 7Y less 2Y."""
    trade = lmm.Trade("spread", 2, 7, tenor2=2)
    vols = [lmm.calibrate(day, settings).price([trade]).Vol[0] for day in days("usd-sofr-2024-normal")]
    moves = 1e4 * np.diff(vols)
    return f"{np.abs(moves).mean():.2f}, {np.sqrt(np.mean(moves**2)):.2f}"


def simulation_errors(cells: Rows, weights: str, paths: int = 200_000) -> np.ndarray:
    """Of each whole-year quote, as a share of its vol. Payers have far less noise than receivers."""
    options = f"smile=none; weights={weights}"
    quoted = [quote.instrument for quote in fit_of(cells, options).market.quotes]
    terms = [(one.expiry, one.tenor) for one in quoted if not (whole_months(one.expiry) or 1) % 12]
    book = [["Type", "Expiry", "Tenor"], *(["payer", *pair] for pair in terms)]
    differences = LMM_MONTECARLO(
        cells, book, f"{options}; paths={paths}; step=6M; max seconds=900; columns=Difference; header=no"
    )
    vols, vegas = np.array(LMM_PRICE(cells, book, f"{options}; columns=Vol, Vega; header=no")).T
    point = 1.0 if vols.max() > 2 else 100.0  # a vega is for one of the unit, unless that is the decimal
    return np.ravel(differences) / (vegas * vols * point)


def convexities(cells: Rows, tenor: int) -> str:
    trade, options = f"10Yx{tenor}Y cms", "smile=none; horizon=40Y; header=no"
    ((discount,),) = LMM_PRICE(cells, trade, f"{options}; columns=Annuity")
    (prices,) = LMM_MONTECARLO(cells, trade, f"{options}; paths=100000; columns=Formula, Price")
    return ", ".join(f"{1e4 * price / discount:.1f}" for price in prices)


def main() -> None:
    vols = np.array([frozen_vols(name) for name in CONVENTIONS])
    print_table(["A flat 100 bp: worst vol", "Worst daily move"])
    print_row(f"{np.abs(vols - 100).max():.2f}", f"{np.abs(np.diff(vols, axis=1)).max():.3f}")
    print_table(["Daily move of 2Yx7Y-2Y, bp", "Exact fit", "`noise=auto`", "`marks=quotes`"])
    choices = (lmm.Settings(), lmm.Settings(noise="auto"), lmm.Settings(marks="quotes"))
    print_row("", *(daily_move(settings) for settings in choices))
    sheets = {name: market(name) for name in (QUOTES_196, QUOTES_108, "usd-2016-10-27-black")}
    sheets[SOFR_CUBE] = market(SOFR_CUBE, "cubes")
    print_table(["Worst error in simulation, % of the vol", *sheets])
    for weights in ("exact", "corrected"):
        print_row(weights, *(f"{100 * np.abs(simulation_errors(one, weights)).max():.1f}" for one in sheets.values()))
    print_table(["CMS convexity, bp: formula, simulation", *sheets])
    for tenor in (10, 30):
        print_row(f"10Yx{tenor}Y", *(convexities(one, tenor) for one in sheets.values()))


if __name__ == "__main__":
    main()
