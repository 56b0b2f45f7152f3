import math
import random
from decimal import Decimal

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import lmm_addin
from lmm_addin import LMM_BOUNDS, LMM_FIT, LMM_MARKET, LMM_PRICE, LMM_SENSITIVITY
from tests.support import (
    CURVE,
    MATRIX,
    fit_numbers,
    paper,
    records,
    small,
    stacked,
)


def laid_out(chance):
    """The small market, as someone else might keep it."""

    def term(label):
        count = int(label[0])
        return chance.choice([label, f"{count}Yr", f"{12 * count} Mo", f"{365 * count}D", float(count), f" {count} y"])

    def vol(value):
        return chance.choice([value, str(value), str(value).replace(".", ","), f"{value} bp", Decimal(str(value))])

    def shuffled(rows):
        return chance.sample(list(rows), len(rows))

    def any_column_order(header, rows):
        order = shuffled(range(len(header)))
        return [[row[place] for place in order] for row in [header, *shuffled(rows)]]

    quotes = [(row[0], tenor, value) for row in MATRIX[1:] for tenor, value in zip(MATRIX[0][1:], row[1:])]
    order = shuffled(range(1, 5))
    blocks = {
        "Settings": shuffled(
            [
                ["VOL TYPE", "Normal"],
                ["vol_unit:", "bps"],
                ["Note", "from the broker"],
                ["Prior", None],
                ["Quotes", "mid"],
            ]
        ),
        "Curve": any_column_order(["years", "Discount factor", "Source"], [[*row, "broker"] for row in CURVE[1:]]),
        **chance.choice(
            [
                {
                    "Swaptions": [
                        [chance.choice([None, "Expiry"]), *(term(MATRIX[0][place]) for place in order)],
                        *shuffled([[term(row[0]), *(vol(row[place]) for place in order)] for row in MATRIX[1:]]),
                    ]
                },
                {
                    "Swaptions": [["Tenor / Expiry", *MATRIX[0][1:]], *map(list, zip(*MATRIX[1:]))][:1]
                    + [[tenor, *column] for tenor, column in zip(MATRIX[0][1:], list(zip(*MATRIX[1:]))[1:])]
                },
                {
                    "Quotes": any_column_order(
                        ["Expiry", "Tenor", "Mid", "Ticker"], [[term(a), term(b), vol(c), "USSN"] for a, b, c in quotes]
                    )
                },
                {
                    "Quotes": any_column_order(
                        ["Instrument", "Vol"], [[f"{a.lower()} x {b}", vol(c)] for a, b, c in quotes]
                    )
                },
                {
                    "Swaptions": any_column_order(
                        ["Expiry", "Tenor", "-50bp", "ATM", "+50bp"],
                        [[term(a), term(b), c + 5, vol(c), c + 3] for a, b, c in quotes],
                    )
                },
            ]
        ),
    }
    cells, top, left = {(0, 0): "Rates desk"}, chance.randint(2, 4), chance.randint(0, 3)
    for title in shuffled(blocks):
        rows = [
            [chance.choice([title, title.upper(), f"{title}:"])],
            *blocks[title],
            *chance.choice([[], [[], ["checked at the close"]]]),
        ]
        if chance.random() < 0.4:
            rows.insert(chance.randint(1, len(rows)), [])
        cells |= {(top + down, left + across): cell for down, row in enumerate(rows) for across, cell in enumerate(row)}
        gap = chance.randint(1, 3)
        top, left = (top + len(rows) + gap, left) if chance.random() < 0.5 else (top, left + max(map(len, rows)) + gap)
    return [[cells.get((down, across)) for across in range(35)] for down in range(70)]


@settings(max_examples=300)
@given(st.integers(0, 10**6))
def test_any_layout_gives_the_same_result(seed):
    assert fit_numbers(laid_out(random.Random(seed))) == pytest.approx(fit_numbers(small()), rel=1e-7)


def test_labels_keep_their_spelling_and_equal_ones_merge():
    market = small(Swaptions=[["Expiry", "10Yr", "3650D"], ["18 Mo", 90, 90]])
    assert [(row["Expiry"], row["Tenor"]) for row in records(LMM_FIT(market))] == [("18 Mo", "10Yr")]
    assert [row[0] for row in LMM_SENSITIVITY(market, "18Mx10Y")] == ["ok", "18 Mo"]
    assert LMM_BOUNDS(market, "1.5y", 10)[1][:2] == ["1.5y", 10]


def test_normal_vols_on_negative_forwards_fit_exactly():
    rows = records(LMM_FIT(small(Curve=[["Years", "DF"], [10, 1.05]])))
    assert all(row["Forward"] < 0 and row["Error"] == 0 for row in rows)


def test_a_matrix_that_a_cascade_cannot_strip():
    """The 2Y caplet has less variance than the other two need in its first year, so a cascade's root is imaginary."""
    market = small(Swaptions=[[None, "1Y", "2Y"], ["1Y", 100, 110], ["2Y", 60, None]])
    assert {(row["Expiry"], row["Tenor"]) for row in records(lmm_addin.LMM_CHECK(market))} == {
        ("1Y", "1Y"),
        ("1Y", "2Y"),
        ("2Y", "1Y"),
    }
    assert "missed" in [row["Status"] for row in records(LMM_FIT(market))]


def test_caplets_in_another_kind_of_vol():
    market = paper(
        Settings=[["Vol type", "black"], ["Cap vol type", "normal"]],
        Caplets=[["Expiry", "Tenor", "Vol"], ["3Y", "1Y", 90]],
    )
    (row,) = records(LMM_PRICE(market, "3Yx1Y caplet"))
    assert (row["Vol"], row["Price"]) == pytest.approx((90, row["Annuity"] * 0.009 * math.sqrt(3 / (2 * math.pi))))


def test_market_spill_equals_the_sheet():
    quotes = [["Expiry (months)", "Tenor", "Bid", "Ask", "Start"], [12, "2Y", 90, 110, "2Y"], [6, "2Y", 95, 120, None]]
    caps, curves = (
        [["Maturity", "Tenor", "Vol"], ["2Y", "6M", 105]],
        stacked({"Curve": CURVE, "Discount curve": [["Years", "DF"], [5, 0.9]]}),
    )
    spill = LMM_MARKET("vol type=normal; model=stationary", curves, [["Broker's run"], [], *quotes], caps)
    sheet = small(Swaptions=quotes, Caps=caps, Discount_curve=[["Years", "DF"], [5, 0.9]])
    assert [row["Model"] for row in records(LMM_FIT(spill))] == pytest.approx(
        [row["Model"] for row in records(LMM_FIT(sheet, "model=stationary"))]
    )
    assert LMM_FIT(LMM_MARKET([["vol type", "normal"]], CURVE, MATRIX, 0, None)) == LMM_FIT(small())
