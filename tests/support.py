"""Markets for the tests, and formulas written independently of the engine to check it against."""

import functools
import itertools
import math
import os
from pathlib import Path

import numpy as np
import pytest
from scipy.optimize import brentq
from scipy.special import erfinv

from lmm_addin import LMM_DELTA, LMM_FIT, LMM_PRICE, LMM_SENSITIVITY
from lmm_addin.cells.files import read_file
from lmm_addin.hosting.declaration import INTERNAL_FAULT
from lmm_addin.templates.markets import paper_blocks, synthetic_vol

ROOT = Path(__file__).resolve().parents[1]
CASES = ROOT / "tests" / "cases"
# The lower and upper bound in %, of the program that `paper_constraints` states.
REFERENCE_BOUNDS = {
    (1, 2): (13.5854, 15.5134), (3, 3): (13.1137, 14.1673), (5, 3): (12.5253, 13.3708), (2, 10): (10.5258, 10.9502),
    (5, 7): (10.8632, 11.1722), (10, 10): (8.2897, 9.2699), (15, 5): (8.5860, 9.8084),
}  # fmt: skip
CONSISTENT = ["usd-sofr-2025-01-31-normal", "eur-textbook-black", "usd-2017-12-31-black", "eur-2016-09-30-normal"]
CONFLICTING = ["eur-2012-11-14-black", "usd-2016-10-27-black"]
REAL = [*CONSISTENT, "eur-2020-09-30-shifted-caplets", *CONFLICTING]


def data_path(name):
    if "LMM_MARKET_DATA" not in os.environ:
        pytest.skip("LMM_MARKET_DATA is not set")
    return Path(os.environ["LMM_MARKET_DATA"]) / name


def real(name):
    return [list(row) for row in read_file(data_path(f"markets/{name}.csv")).value]


def stacked(blocks):
    return [list(row) for title, rows in blocks.items() for row in ([title], *rows, [])]


def paper(**extra):
    return stacked(paper_blocks() | {title.replace("_", " "): rows for title, rows in extra.items()})


def small_blocks(expiries=(1, 2, 3, 5), tenors=(1, 2, 3, 5)):
    vols = [[f"{expiry}Y", *(synthetic_vol(expiry, tenor) for tenor in tenors)] for expiry in expiries]
    return {
        "Settings": [["Vol type", "normal"], ["Vol unit", "bp"]],
        "Curve": [["Years", "Discount"], [1, 0.97], [2, 0.938], [5, 0.84], [10, 0.69]],
        "Swaptions": [["Expiry", *(f"{tenor}Y" for tenor in tenors)], *vols],
    }


def small(**extra):
    return stacked(small_blocks() | {title.replace("_", " "): rows for title, rows in extra.items()})


def with_vol(market, expiry, tenor, change):
    """A copy with one quote changed, in the matrix or in a list."""
    rows, header = [list(row) for row in market], []
    for row in rows:
        if row and row[0] in ("Expiry", "Maturity", "Type"):
            header = row
        elif header[-3:] == ["Expiry", "Tenor", "Vol"] or header[:3] in (
            ["Expiry", "Tenor", "Vol"],
            ["Maturity", "Tenor", "Vol"],
        ):
            if row[header.index("Vol") - 2 : header.index("Vol")] == [expiry, tenor]:
                row[header.index("Vol")] = change(float(row[header.index("Vol")]))
                return rows
        elif row and row[0] == expiry and tenor in header:
            row[header.index(tenor)] = change(float(row[header.index(tenor)]))
            return rows
    raise AssertionError(f"no quote {expiry}x{tenor}")


def records(spill):
    assert spill[0][0] != "#VALUE!", spill[0][1]
    return [dict(zip(spill[0], row)) for row in spill[1:]]


def items(spill):
    return {row["Item"]: row["Value"] for row in records(spill)}


def body(spill):
    assert spill[0][0] != "#VALUE!", spill[0][1]
    return np.array([row[1:] for row in spill[1:]], dtype=float)


def message(spill):
    assert len(spill) == 1 and spill[0][0] == "#VALUE!", spill[:2]
    (text,) = spill[0][1:]
    assert text.startswith("#LMM: ") and len(text) <= 255 and INTERNAL_FAULT not in text, text
    return text


def trades(*rows, columns=("Type", "Expiry", "Tenor", "Notional")):
    return [list(columns), *map(list, rows)]


def years(label):
    return float(label[:-1]) / {"Y": 1, "M": 12}[label[-1]]


def annual_forwards(market):
    """The one-year forwards of a sheet's Curve block, out to 60 years."""
    start = next(place for place, row in enumerate(market) if row[:1] == ["Curve"]) + 2
    end = next(place for place in range(start, len(market)) if not market[place])
    times, logs = np.array([[0, 0], *([float(row[0]), math.log(float(row[1]))] for row in market[start:end])]).T
    far = logs[-1] + 100 * (logs[-1] - logs[-2]) / (times[-1] - times[-2])
    return np.expm1(-np.diff(np.interp(np.arange(61), [*times, times[-1] + 100], [*logs, far])))


def swap(forwards, start, tenor):
    """Rate and annuity of an annual swap, in whole years."""
    discounts = np.append(1, 1 / np.cumprod(1 + forwards))
    annuity = discounts[start + 1 : start + tenor + 1].sum()
    return (discounts[start] - discounts[start + tenor]) / annuity, annuity


def loading(forwards, start, tenor, shift=None):
    """By complex-step differentiation. A shift of None is normal dynamics."""
    slopes = np.array([swap(forwards + 1e-30j * unit, start, tenor)[0].imag / 1e-30 for unit in np.eye(len(forwards))])
    slopes[:start] = 0
    return slopes if shift is None else slopes * (forwards + shift) / (swap(forwards, start, tenor)[0] + shift)


def omegas(weights, expiry, stationary, periods):
    """A year at a time: the matrix of each year, or their one sum with the forwards sliding down."""
    if stationary:
        slid = [np.append(weights[year + 1 :], np.zeros(year)) for year in range(expiry)]
        return np.array([sum(np.outer(own, own) for own in slid)])
    return np.array([np.outer(weights, weights) * (year < expiry) for year in range(periods)])


def paper_constraints():
    """The paper's 28 matrices and cumulative variances, in the order of LMM_FIT."""
    blocks, forwards = paper_blocks(), np.full(21, 0.06)
    quotes = [
        (int(years(row[0])), int(years(row[1])), row[2] / 100) for row in blocks["Caplets"][1:] + blocks["Quotes"][1:]
    ]
    matrices = np.array(
        [omegas(loading(forwards, expiry, tenor, 0), expiry, True, 0)[0] for expiry, tenor, _ in quotes]
    )
    return matrices, np.array([vol**2 * expiry for expiry, _, vol in quotes])


def normal_cdf(x):
    return (1 + math.erf(x / math.sqrt(2))) / 2


def black(forward, strike, variance):
    upper = (math.log(forward / strike) + variance / 2) / math.sqrt(variance)
    return forward * normal_cdf(upper) - strike * normal_cdf(upper - math.sqrt(variance))


def bachelier(forward, strike, variance):
    score = (forward - strike) / math.sqrt(variance)
    return math.sqrt(variance) * (score * normal_cdf(score) + math.exp(-score * score / 2) / math.sqrt(2 * math.pi))


def fit_numbers(market, options=None):
    return np.array(
        [[row[name] for name in ("Forward", "Market", "Dual")] for row in records(LMM_FIT(market, options))]
    )


def total(market, book, options=""):
    return sum(row["Price"] for row in records(LMM_PRICE(market, book, options)))


def struck(market, book, options):
    """The book with each strike where today's curve puts it."""
    column = book[0].index("Strike")
    strikes = [row["Strike"] for row in records(LMM_PRICE(market, book, options))]
    return [book[0], *([*row[:column], strike, *row[column + 1 :]] for row, strike in zip(book[1:], strikes))]


def assert_delta_is_bumping(market, book, options="", tolerance=0.005):
    fixed, bumped = struck(market, book, options), []
    for title in ("Curve", "Discount curve"):
        start = next((place for place, row in enumerate(market) if row[:1] == [title]), None)
        for place in range(start + 2, len(market)) if start is not None else ():
            if not market[place] or market[place][0] in (None, ""):
                break
            term, value = market[place][0], float(market[place][1])
            is_factor = market[start + 1][1] == "Discount"
            moved = [value * math.exp(-by * float(term)) if is_factor else value + by for by in (1e-4, -1e-4)]
            up, down = (total([*market[:place], [term, new], *market[place + 1 :]], fixed, options) for new in moved)
            bumped.append((up - down) / 2)
    ladder = [row["Delta"] for row in records(LMM_DELTA(market, book, options))]
    assert ladder == pytest.approx(bumped, abs=tolerance * np.abs(bumped).max())


def assert_vega_is_bumping(market, book, options="", every=1, bump=0.01):
    rows = records(LMM_SENSITIVITY(market, book, f"{options}; output=table"))
    largest = max(abs(row["Vega"]) for row in rows)
    for row in [row for row in rows if row["Type"] == "swaption"][::every]:
        moved = (with_vol(market, row["Expiry"], row["Tenor"], lambda vol, by=by: vol + by) for by in (bump, -bump))
        up, down = (total(own, book, options) for own in moved)
        assert row["Vega"] == pytest.approx((up - down) / (2 * bump), abs=0.005 * largest)


CURVE, MATRIX = small_blocks()["Curve"], small_blocks()["Swaptions"]


OFFSETS, SHIFT = [-300, -200, -100, -50, -25, 25, 50, 100, 200, 300], 0.03


def cube(name):
    return [list(row) for row in read_file(data_path(f"cubes/{name}-smile.csv")).value]


@functools.cache
def shifted_vol(expiry, tenor, offset):
    """The normal vol in bp of the shifted lognormal law that has the small market's price at the money."""
    level = swap(annual_forwards(small()), expiry, tenor)[0] + SHIFT
    at_the_money = bachelier(0, 0, (synthetic_vol(expiry, tenor) / 1e4) ** 2 * expiry)
    price = black(level, level + offset / 1e4, 8 * erfinv(at_the_money / level) ** 2)
    return brentq(lambda vol: bachelier(0, offset / 1e4, (vol / 1e4) ** 2 * expiry) - price, 10, 500, xtol=1e-10)


def smile_rows():
    nodes = itertools.product((1, 2, 3, 5), repeat=2)
    rows = ([f"{e}Y", f"{t}Y", *(shifted_vol(e, t, offset) for offset in OFFSETS)] for e, t in nodes)
    return [["Expiry", "Tenor", *OFFSETS], *rows]


def skewed(scaled=None, **extra):
    """The small market with that law's smile. `scaled` moves one rate's vol, and its strikes and smile with it."""
    if scaled is None:
        return small(**extra, Smile=smile_rows())
    expiry, tenor, by = scaled
    ratio, listed = 1 + by / synthetic_vol(years(expiry), years(tenor)), [["Expiry", "Tenor", "Offset", "Vol"]]
    for row in smile_rows()[1:]:
        factor = ratio if row[:2] == [expiry, tenor] else 1
        listed += [[*row[:2], offset * factor, vol * factor] for offset, vol in zip(OFFSETS, row[2:])]
    return [*with_vol(small(**extra), expiry, tenor, lambda vol: vol + by), ["Smile"], *listed]


def case(name):
    """One of the small inputs in tests/cases."""
    return [list(row) for row in read_file(CASES / f"{name}.csv").value]


def table(*rows):
    """Trades from a mapping for each."""
    header = list(dict.fromkeys(name for row in rows for name in row))
    return [header, *([row.get(name) for name in header] for row in rows)]


def living_book(bermudan=False):
    """One of every product, some of them seasoned on 2025-01-15, within the small market's horizon."""
    spread = {"Tenor": "5Y", "Tenor 2": "1Y", "Strike": 0.002}
    rows = [
        {"Type": "payer swap", "Start": "2023-06-12", "Tenor": "7Y", "Strike": 0.03, "Amortisation": "linear"},
        {"Type": "receiver swap", "Start": "2Y", "Tenor": "3Y", "Strike": 0.04},
        {"Type": "receiver", "Expiry": "18M", "Tenor": "4Y", "Strike": 0.036, "Notional": "100mm; 80mm; 50mm"},
        {"Type": "payer", "Expiry": "2027-03-10", "Tenor": "5Y", "Strike": 0.04, "Settlement": "par yield"},
        {"Type": "payer", "Expiry": "2025-01-15", "Tenor": "2Y", "Strike": 0.02},
        {"Type": "cap", "Start": "2024-08-20", "End": "2027-08-20", "Strike": 0.035, "Amortisation": "-10%"},
        {"Type": "cms floor", "Start": "2024-11-05", "End": "2027-11-05", "Tenor": "5Y", "Strike": 0.038},
        {"Type": "spread cap", "Start": "1Y", "End": "3Y", "Frequency": "6M"} | spread,
        {"Type": "spread put", "Expiry": "3Y", "Notional": -2e8} | spread,
    ]
    if bermudan:
        terms = {"Strike": "3.5%; 3.75%; 4%", "Notice": 5, "Last exercise": "4Y", "Premium": 1e6, "Premium date": "1Y"}
        rows.append({"Type": "bermudan payer", "Expiry": "1Y", "Tenor": "5Y"} | terms)
    return table(*({"Notional": 1e8} | row for row in rows))
