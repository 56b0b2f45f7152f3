"""Every layout of a smile gives the same prices, or a clear message."""

import pytest

from lmm_addin import LMM_FIT, LMM_MARKET, LMM_PRICE, LMM_SMILE
from lmm_addin.cells.files import read_file
from lmm_addin.templates.markets import synthetic_vol
from tests.support import (
    CURVE,
    MATRIX,
    OFFSETS,
    annual_forwards,
    data_path,
    message,
    records,
    skewed,
    small,
    small_blocks,
    smile_rows,
    stacked,
    swap,
    total,
    years,
)

BOOK = "4Yx4Y ATM+150; 2Yx3Y receiver ATM-120"
HEADER, *ROWS = smile_rows()
FORWARDS = annual_forwards(small())


def at_the_money(row):
    return synthetic_vol(years(row[0]), years(row[1]))


def headed(label, rows=ROWS):
    return [[*HEADER[:2], *map(label, OFFSETS)], *rows]


def listed(title, strike, more=()):
    rows = [["Expiry", "Tenor", title, "Vol"], *more]
    for row in ROWS:
        forward = swap(FORWARDS, int(years(row[0])), int(years(row[1])))[0]
        rows += [[*row[:2], strike(forward, offset), vol] for offset, vol in zip(OFFSETS, row[2:])]
    return rows


def matrices(title, rows=ROWS):
    return {
        title(offset): [
            MATRIX[0],
            *([rows[first][0], *(row[place] for row in rows[first : first + 4])] for first in (0, 4, 8, 12)),
        ]
        for place, offset in enumerate(OFFSETS, 2)
    }


SPREADS = [[*row[:2], *(vol - at_the_money(row) for vol in row[2:])] for row in ROWS]
LAYOUTS = {
    "offsets in text": {"Smile": headed(lambda offset: f"{offset:+}bps")},
    "offsets from ATM": {"Smile": headed(lambda offset: f"ATM{offset:+}")},
    "offsets in %": {"Smile": headed(lambda offset: f"{offset / 100}%")},
    "offsets as decimals": {"Smile": headed(lambda offset: offset / 1e4)},
    "spreads": {"Smile": headed(int, SPREADS)},
    "a list of offsets": {"Smile": listed("Offset", lambda _, offset: offset)},
    "a list of decimals": {"Smile": listed("Strike", lambda forward, offset: forward + offset / 1e4)},
    "a list in %": {"Smile": listed("Strike", lambda forward, offset: 100 * forward + offset / 100)},
    "a list in bp": {"Smile": listed("Strike (bp)", lambda forward, offset: 1e4 * forward + offset)},
    "a list from ATM": {"Smile": listed("Strike", lambda _, offset: f"ATM{offset:+}")},
    "matrices": matrices(lambda offset: f"Smile {offset:+}"),
    "matrices of spreads": matrices(lambda offset: f"Smile ATM{offset:+}bp", SPREADS),
    "a long cube": {"Swaptions": [[*HEADER, "ATM"], *([*row, at_the_money(row)] for row in ROWS)]},
    "a long cube of spreads": {"Swaptions": [[*HEADER, 0], *([*row, at_the_money(row)] for row in SPREADS)]},
    "a long list": {
        "Swaptions": listed("Strike", lambda _, offset: offset, [[*r[:2], 0, at_the_money(r)] for r in ROWS])
    },
}


@pytest.mark.parametrize("blocks", LAYOUTS.values(), ids=LAYOUTS)
def test_layouts(blocks):
    expected = total(skewed(), BOOK)
    rows = records(LMM_PRICE(stacked(small_blocks() | blocks), BOOK))
    assert sum(row["Price"] for row in rows) == pytest.approx(expected, rel=1e-7)
    assert {row["Status"] for row in rows} == {"ok"}
    smile = stacked({title: rows for title, rows in blocks.items() if title != "Swaptions"}) or None
    joined = LMM_MARKET("vol type=normal", CURVE, blocks.get("Swaptions", MATRIX), None, None, smile)
    assert total(joined, BOOK) == pytest.approx(expected, rel=1e-7)


def with_cell(value):
    return [HEADER, [*ROWS[0][:3], value, *ROWS[0][4:]], *ROWS[1:]]


@pytest.mark.parametrize(
    ("smile", "options", "words"),
    [
        (headed(lambda offset: offset / 100), "", "offsets or rates, and in which unit"),
        (headed(lambda offset: f"{3.5 + offset / 100}%"), "", "offsets or rates, and in which unit"),
        (listed("Offset", lambda _, offset: offset / 100), "", "offsets or rates, and in which unit"),
        (with_cell(-98.0), "", "1Yx1Y (D21 of market) at -200 bp is not positive"),
        (headed(lambda offset: "300-" if offset == -300 else offset), "", "holds no offset"),
        (with_cell(0.0098), "", "Is it in the same unit"),
        (with_cell("#N/A"), "", "missing=skip"),
        (headed(int, [[*row[:2], *(vol / 1e4 for vol in row[2:])] for row in ROWS]), "", "Give it in their unit"),
        (headed(int, SPREADS), "smile as=vol", "smile as=spread"),
        ([*smile_rows(), [*ROWS[0][:2], 99]], "", "same option, with different quotes"),
        ([["Expiry", "Tenor", "Vol"], ["1Y", "1Y", 100]], "", "has no strikes"),
        ([["Type", *HEADER], ["cap", *ROWS[0]]], "", "flat cap vol"),
    ],
)
def test_faults(smile, options, words):
    assert words in message(LMM_PRICE(small(Smile=smile), BOOK, options))
    assert total(small(Smile=smile), BOOK, "smile=none") == total(small(), BOOK)


def test_a_title_that_states_another_vol_type_is_refused():
    assert "disagrees" in message(LMM_FIT(stacked(small_blocks() | {"Smile (Black vols)": smile_rows()})))


def test_a_fault_in_a_long_cubes_other_strikes_refuses_nothing():
    cube = [[*row, "ATM" if row is HEADER else at_the_money(row)] for row in with_cell("#N/A")]
    (row,) = records(LMM_PRICE(small(Swaptions=cube), "4Yx4Y"))
    assert row["Price"] == total(small(), "4Yx4Y") and "the other strikes give no smile" in row["Status"]


def test_a_node_with_one_quote_gets_a_skew_through_it():
    market = small(Smile=[["Expiry", "Tenor", "Offset", "Vol"], ["2Y", "2Y", 100, MATRIX[2][2] + 6]])
    below, money, above = (row["Vol"] for row in records(LMM_SMILE(market, "2Y", "2Y", "ATM-100, ATM, ATM+100")))
    assert [below - money, money, above - money] == pytest.approx([-6, MATRIX[2][2], 6], abs=0.5)


def test_a_black_vol_below_zero_is_left_out_and_named():
    blocks = {"Settings": [["Vol type", "black"]], "Swaptions": [["Expiry", "2Y"], ["2Y", 30]]}
    market = stacked(
        small_blocks() | blocks | {"Smile": [["Expiry", "Tenor", -500, -100, 100], ["2Y", "2Y", 70, 35, 28]]}
    )
    statuses = [row["Status"] for row in records(LMM_FIT(market, "output=smile"))]
    assert statuses == ["not used: no lognormal vol exists at its strike", "ok", "ok"]
    assert "output=smile" in records(LMM_PRICE(market, "2Yx2Y ATM+50"))[0]["Status"]


def test_caplets_use_their_own_smile():
    smile = [["Type", *HEADER], ["swaption", *ROWS[0]], ["caplet", "4Y", "1Y", *[112] * len(OFFSETS)]]
    market = small(Caplets=[["Expiry", "Tenor", "Vol"], ["4Y", "1Y", 112]], Smile=smile)
    (row,) = records(LMM_PRICE(market, "4Yx1Y caplet ATM+150"))
    assert (row["Vol"], row["Status"]) == (pytest.approx(112, abs=1e-4), "ok")


@pytest.mark.parametrize(
    ("file", "sheet", "terms", "offset", "vol"),
    [
        ("par-rates-and-long-cube.xlsx", "Swaption", ("10Y", "10Y"), -150, 30.509),
        ("long-cube-tenor-first.xlsx", None, (10, 30), 100, 0.233),
    ],
)
def test_desks_long_cubes(file, sheet, terms, offset, vol):
    market = LMM_MARKET("vol type=black", CURVE, read_file(data_path(f"desk-files/{file}"), sheet).value)
    (row,) = records(LMM_SMILE(market, *terms, f"ATM{offset:+}"))
    assert row["Market"] == vol and row["Vol"] == pytest.approx(vol, rel=0.01)
