"""Caps quoted by strike: read as vendors give them, fitted as one surface, and used for caps, floors and caplets."""

import functools

import numpy as np
import pytest
from scipy.optimize import brentq

from lmm_addin import LMM_FIT, LMM_MARKET, LMM_PRICE, LMM_SENSITIVITY, LMM_SMILE
from lmm_addin.cells.files import read_file
from tests.support import (
    CURVE,
    MATRIX,
    annual_forwards,
    assert_delta_is_bumping,
    bachelier,
    black,
    case,
    data_path,
    message,
    records,
    small,
    small_blocks,
    stacked,
    table,
    total,
)

STRIKES, MATURITIES, MARKS = (0.01, 0.02, 0.03, 0.04, 0.05, 0.06), (2, 3, 4, 5, 6, 7), ["marks=model", "marks=quotes"]
FORWARDS = annual_forwards(small())
DISCOUNTS = 1 / np.cumprod(1 + FORWARDS)
SURFACES = {"usd-sofr-2024-03-19-normal": 0.3, "eur-2025-02-10-normal": 0.3, "usd-2016-10-27-black": 0.4}


def true_caplet(year, strike):
    """Each forward, shifted by 3%, is lognormal with a vol of 15%."""
    return DISCOUNTS[year] * black(FORWARDS[year] + 0.03, strike + 0.03, 0.15**2 * year)


def implied(years, strike):
    def miss(vol):
        flat = (DISCOUNTS[year] * bachelier(FORWARDS[year], strike, (vol / 1e4) ** 2 * year) for year in years)
        return sum(flat) - sum(true_caplet(year, strike) for year in years)

    return brentq(miss, 10, 500, xtol=1e-10)


@functools.cache
def flat_vol(maturity, strike):
    return implied(range(1, maturity), strike)


def matrix(heads=tuple(f"{100 * strike:g}%" for strike in STRIKES), moved=(0, 0)):
    rows = (
        [f"{maturity}Y", "1Y", *(flat_vol(maturity, k) + (maturity == moved[0]) * moved[1] for k in STRIKES)]
        for maturity in MATURITIES
    )
    return [["Maturity", "Tenor", *heads], *rows]


def market(caps=None, **extra):
    blocks = small_blocks()
    return stacked({"Settings": blocks["Settings"], "Curve": CURVE, "Caps": caps or matrix(), **extra})


def caplets(kind, pairs):
    return table(*({"Type": kind, "Expiry": year, "Tenor": "1Y", "Strike": strike} for year, strike in pairs))


def cap(kind="cap", strike=0.05, period="1Y"):
    return table({"Type": kind, "Expiry": 0, "Tenor": "6Y", "Strike": strike, "Frequency": period, "Notional": 1e8})


def column(spill, name):
    return np.array([row[name] for row in records(spill)])


@pytest.mark.parametrize("marks", MARKS)
def test_a_shifted_lognormal_law_is_recovered_at_strikes_that_are_not_quoted(marks):
    pairs = [(year, strike) for year in range(1, 7) for strike in (0.025, 0.035, 0.045, 0.055)]
    vols = column(LMM_PRICE(market(), caplets("caplet", pairs), marks), "Vol")
    assert vols == pytest.approx([implied([year], strike) for year, strike in pairs], abs=0.1)


def test_the_caps_smile_holds_whatever_the_swaptions_cube_says():
    cube = [["Expiry", "Tenor", -100, 100], ["2Y", "1Y", 140, 60], ["5Y", "5Y", 140, 60]]
    priced = LMM_PRICE(market(Swaptions=MATRIX, Smile=cube), caplets("caplet", [(2, 0.05)]), "marks=quotes")
    assert column(priced, "Vol") == pytest.approx([implied([2], 0.05)], abs=0.1)


def test_the_fit_lists_each_cap_quote_and_a_caplet_has_a_smile():
    rows = records(LMM_FIT(market(), "output=smile"))
    expected = [flat_vol(maturity, strike) for maturity in MATURITIES for strike in STRIKES]
    assert [row["Market"] for row in rows] == pytest.approx(expected)
    assert [row["Model"] for row in rows] == pytest.approx(expected, abs=0.1)
    smile = [
        row for row in records(LMM_SMILE(market(), "3Y", "1Y", None, "type=caplet")) if 0.01 < row["Strike"] < 0.06
    ]
    assert [row["Vol"] for row in smile] == pytest.approx([implied([3], row["Strike"]) for row in smile], abs=0.1)


def test_a_cap_less_a_floor_is_a_swap():
    swap = 1e8 * DISCOUNTS[1:6] @ (FORWARDS[1:6] - 0.05)
    assert total(market(), cap()) - total(market(), cap("floor")) == pytest.approx(swap, rel=1e-9)


@pytest.mark.parametrize("marks", MARKS)
def test_vega_is_to_each_maturity_and_matches_retyping(marks):
    rows = [row for row in records(LMM_SENSITIVITY(market(), cap(), f"{marks}; output=table")) if row["Type"] == "cap"]
    retyped = [
        (total(market(matrix(moved=(one, 0.1))), cap(), marks) - total(market(matrix(moved=(one, -0.1))), cap(), marks))
        / 0.2
        for one in MATURITIES
    ]
    assert [row["Vega"] for row in rows] == pytest.approx(retyped, abs=0.02 * np.abs(retyped).max())


@pytest.mark.parametrize("marks", MARKS)
def test_delta_matches_retyping(marks):
    assert_delta_is_bumping(market(), cap(), marks, tolerance=0.02)


def listed():
    rows = ([f"{maturity}Y", "1Y", strike, flat_vol(maturity, strike)] for strike in STRIKES for maturity in MATURITIES)
    return [["Maturity", "Tenor", "Strike", "Vol"], *rows]


def with_atm_strikes():
    header, *rows = matrix()
    return [[*header[:2], "ATM strike", *header[2:]], *([*row[:2], 3.5, *row[2:]] for row in rows)]


@pytest.mark.parametrize("caps", [matrix(STRIKES), matrix((1, 2, 3, 4, 5, 6)), listed(), with_atm_strikes()])
def test_every_layout_gives_one_price(caps):
    (row,) = records(LMM_PRICE(market(caps), cap()))
    assert (row["Price"], row["Status"]) == (pytest.approx(total(market(), cap())), "ok")


def test_the_clean_sheet_keeps_the_strikes():
    clean = LMM_MARKET(small_blocks()["Settings"], CURVE, MATRIX, matrix())
    assert total(clean, cap(), "marks=quotes") == pytest.approx(total(market(), cap(), "marks=quotes"))


def test_holes_leave_the_law_as_it_is():
    caps = matrix()
    caps[1][2] = caps[2][5] = caps[3][6] = caps[4][3] = None
    assert column(LMM_PRICE(market(caps), cap()), "Vol") == pytest.approx([flat_vol(6, 0.05)], abs=0.1)


def test_a_single_strike_is_refused():
    assert "one strike" in message(LMM_PRICE(market([[*row[:2], row[-1]] for row in matrix()]), cap()))


@pytest.mark.parametrize("heads", [("-3%", "-2%", "-1%", "1%", "2%", "3%"), (-200, -100, -50, 50, 100, 300)])
def test_strikes_that_could_be_offsets_are_refused(heads):
    assert "could be offsets" in message(LMM_PRICE(market(matrix(heads)), cap()))


def test_each_period_has_its_own_surface_and_a_third_borrows():
    caps = [["Maturity", "Tenor", "2%", "3%", "5%"], ["1Y", "3M", 120, 110, 130], ["2Y", "3M", 120, 110, 130]]
    caps += [["3Y", "6M", 95, 90, 100], ["7Y", "6M", 95, 90, 100]]
    book = table(*({"Type": "cap", "Expiry": 0, "Tenor": end, "Strike": 0.05, "Frequency": period} for end, period in
                   [("2Y", "3M"), ("3Y", "6M"), ("2Y", "1M")]))  # fmt: skip
    quarterly, half_yearly, monthly = records(LMM_PRICE(market(caps), book, "marks=quotes"))
    assert [quarterly["Vol"], half_yearly["Vol"]] == pytest.approx([130, 100], abs=0.3)
    assert "the 3M caps" in monthly["Status"] and "caps" not in quarterly["Status"] + half_yearly["Status"]


@pytest.mark.parametrize("name", ["cap-zero-strike", "cap-zero-strike-list", "cap-atm-and-zero"])
def test_a_strike_of_zero_is_not_the_money(name):
    assert column(LMM_PRICE(case(f"exports/{name}.market"), "0x5Y cap"), "Vol") == pytest.approx([100], rel=0.01)


@pytest.mark.parametrize("marks", MARKS)
def test_caps_of_two_periods_over_the_same_years_fit(marks):
    to_20_years = [row for row in case("exports/mixed-caps.market") if not _is_longer(row, 20)]
    assert column(LMM_PRICE(to_20_years, "0x5Y cap", marks), "Vol") == pytest.approx([90.7], abs=1e-3)


def _is_longer(row, years):
    return row[1:2] in (["3M"], ["6M"]) and int(row[0][:-1]) > years


def surface(name):
    return read_file(data_path(f"cap-surfaces/{name}-caps-by-strike.csv")).value


@pytest.mark.parametrize("name", SURFACES)
def test_a_real_surface_gives_its_quotes_back_and_has_no_negative_butterfly(name):
    rows = [
        row
        for row in records(
            LMM_FIT(surface(name), "marks=quotes; output=smile; columns=Type, Expiry, Tenor, Strike, Offset, Market")
        )
        if row["Type"] == "cap" and abs(row["Offset"]) <= 200
    ]
    terms = ({"Type": "cap", "Expiry": 0, "Tenor": row["Expiry"], "Strike": row["Strike"]} for row in rows)
    misses = column(LMM_PRICE(surface(name), table(*terms), "marks=quotes"), "Vol") - [row["Market"] for row in rows]
    assert np.sqrt(np.mean(misses**2)) < SURFACES[name]
    strikes = np.linspace(0.002, 0.1, 50)
    terms = ({"Type": "caplet", "Expiry": year, "Tenor": rows[0]["Tenor"], "Strike": strike}
             for year in (0.5, 1, 2.5, 7, 14) for strike in strikes)  # fmt: skip
    prices = column(LMM_PRICE(surface(name), table(*terms), "marks=quotes"), "Price").reshape(5, -1)
    assert np.diff(prices, 2).min() > -1e-14


def test_a_vendors_matrix_works_as_it_is():
    caps = read_file(data_path("desk-files/caps-by-strike.xlsx")).value
    clean = LMM_MARKET("vol type=lognormal", [["Years", "Zero rate"], [1, "1.2%"], [30, "1.7%"]], MATRIX[:0], caps)
    (row,) = records(
        LMM_PRICE(clean, table({"Type": "cap", "Expiry": 0, "Tenor": "5Y", "Strike": 0.03}), "marks=quotes")
    )
    assert row["Vol"] == pytest.approx(41.85, abs=0.4)
