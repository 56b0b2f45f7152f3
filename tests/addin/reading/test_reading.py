import datetime as dt
import math
import random
from decimal import Decimal

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import lmm_addin
from lmm_addin import LMM_BOUNDS, LMM_CALIBRATE, LMM_FIT, LMM_MARKET, LMM_PRICE, LMM_SENSITIVITY
from lmm_addin.cells import values
from lmm_addin.cells.files import read_file
from lmm_addin.hosting.declaration import FUNCTIONS, INTERNAL_FAULT
from lmm_addin.templates.markets import synthetic_history
from tests.support import (
    data_path,
    items,
    message,
    paper,
    records,
    small,
    small_blocks,
    stacked,
    trades,
)

CURVE, MATRIX = small_blocks()["Curve"], small_blocks()["Swaptions"]


def numbers(market, options=None):
    return np.array(
        [[row[name] for name in ("Forward", "Market", "Dual")] for row in records(LMM_FIT(market, options))]
    )


def changed(market, row, column, value):
    market[row][column] = value
    return market


@pytest.mark.parametrize(
    ("market", "options", "expected"),
    [
        ([[None, None], ["", None]], None, ["empty", "Select"]),
        (changed(small(), 13, 2, "n/a"), None, ["C14", "'n/a'", "leave it blank"]),
        (changed(small(), 13, 2, "#DIV/0!"), None, ["C14", "#DIV/0!", "Correct it"]),
        (changed(small(), 13, 2, -2146826243), None, ["C14", "#SPILL!"]),
        (changed(small(), 13, 2, math.nan), None, ["C14", "#NUM!"]),
        (changed(small(), 13, 2, -5), None, ["1Yx2Y (C14", "not positive", "Correct it"]),
        (changed(small(), 13, 2, True), None, ["C14", "TRUE"]),
        (small(Quotes=[["Instrument", "Bid", "Ask"], ["4Yx4Y", 101, 99]]), None, ["4Yx4Y", "above its ask", "Correct"]),
        (small(Quotes=[["Instrument", "Bid", "Ask"], ["4Yx4Y", 101, None]]), None, ["4Yx4Y", "Give both"]),
        (small(Curve=[]), None, ["no Curve", "Add"]),
        (small(Swaptions=[]), None, ["no quotes", "Add"]),
        (small(Settings=[]), None, ["vol type", "Add"]),
        (small(), "modle=stationary", ["'modle'", "'model'"]),
        (small(), "model=stationery", ["'stationery'", "'stationary'"]),
        (small(), "stationary", ["key=value"]),
        (small(), "output=eror", ["'error'"]),
        (small(), "band=25", ["25%"]),
        (small(), "use=4Yx4Y", ["4Yx4Y", "does not quote"]),
        (small(), "vol type=shifted", ["need a shift"]),
        (small(), "objective=centre", ["spreads", "tolerance"]),
        (small(), "objective=confidence", ["Quote covariance"]),
        (small(Prior=[[None, "1Y", "2Y"], ["1Y", 1, 1.2], ["2Y", 1.2, 1]]), None, ["positive definite"]),
        (small(Curve=[["Years", "DF"], [10, 1.05]]), "vol type=black; vol unit=%", ["-0.487%", "normal vols", "0.49%"]),
        (
            small(Curve=[["Years", "DF"], [10, 1.05]]),
            "vol type=shifted; shift=0.2%; vol unit=%",
            ["1Yx", "shift of at least 0.49%"],
        ),
        (
            small(Settings=[["Vol type", "normal"]], Swaptions=[[None, "1Y"], ["1Y", 0.15]]),
            None,
            ["0.15", "?", "vol unit"],
        ),
        (small(Settings=[["Vol type", "black"]], Swaptions=[[None, "1Y"], ["1Y", 1.5]]), None, ["1.5", "vol unit"]),
        (
            small(Settings=[["Vol type", "black"], ["Vol unit", "%"]], Swaptions=[[None, "1Y"], ["1Y", 0.35]]),
            None,
            ["formatted as %"],
        ),
        (small(Swaptions=[[None, "10Y", "3650D"], ["1Y", 90, 91]]), None, ["1Yx10Y", "1Yx3650D"]),
        (changed(small(), 13, 0, "0M"), None, ["0Mx1Y", "in the past"]),
        (changed(small(), 13, 0, dt.date(2020, 1, 1)), "valuation date=2021-01-01", ["2020-01-01", "in the past"]),
        (changed(small(), 14, 0, "2Z"), None, ["A15", "'2Z'"]),
        (changed(small(), 12, 2, "2Z"), None, ["C13", "'2Z'"]),
        (changed(small(), 12, 0, "Tenor"), None, ["A13", "either way"]),
        (small(Caplts=[["Expiry", "Tenor", "Vol"], ["1Y", "1Y", 99]]), None, ["'Caplts'", "'Caplets'"]),
        (small(Caplets=[["Maturity", "Tenor", "Vol"], ["1Y", "3M", 99]]), None, ["under Caps"]),
        (small(Swaptions_bid=MATRIX), None, ["Swaptions ask"]),
        (
            small(Quotes=[["Expiry", "Tenor", "Strike", "Vol"], ["4Y", "4Y", 0.07, 99]]),
            None,
            ["Strike", "at-the-money"],
        ),
        (small() + small()[11:], None, ["two Swaptions"]),
        (small(Curve=[["Years", "Rate"], [1, 0.03]]), None, ["curve type"]),
        (small(Curve=[["Years", "Zero rate"], [1, 0.2], [5, 0.3]]), None, ["rate unit"]),
        (small(Curve=[["Years", "Discount"], [1, 97]]), None, ["97", "discount factor"]),
        (small(Curve=[["Years", "Discount"], [1, 0.97], ["12M", 0.96]]), None, ["A7", "A8"]),
        (small(Curve=[["Date", "Discount"], ["01/02/2026", 0.97]]), "valuation date=2025-01-01", ["date order"]),
    ],
)
def test_bad_input_names_its_cause_and_remedy(market, options, expected):
    text = message(LMM_FIT(market, options))
    assert all(part in text for part in expected), text


def test_a_failure_is_passed_on():
    failure = LMM_MARKET("vol type=blak", CURVE, MATRIX)
    assert "'black'" in message(failure)
    assert LMM_FIT(failure) == LMM_PRICE(small(), failure) == LMM_FIT(small(), failure) == failure


@pytest.mark.parametrize(
    ("text", "expected"),
    [
        ("1Yr", 1),
        ("18 Mo", 1.5),
        ("1W", 7 / 365),
        ("3650D", 10),
        ("1Y6M", 1.5),
        (" 2 years", 2),
        ("0,5", 0.5),
        (7.0, 7),
        ("0.083", 1 / 12),
        ("5Z", None),
        ("5Y10Y", None),
    ],
)
def test_terms(text, expected):
    assert values.option_term(text) == (expected and pytest.approx(expected))


@pytest.mark.parametrize(
    ("text", "expected"),
    [
        ("35,5", 35.5),
        ("35.5 %", 0.355),
        ("62bp", 0.0062),
        ("\u22120.5", -0.5),
        ("1e-3", 0.001),
        ("1.234,5", 1234.5),
        ("1 234.5", 1234.5),
        ("(2)", -2),
        ("1.2.3", None),
        ("nan", None),
        ("3 5", None),
    ],
)
def test_numbers(text, expected):
    assert (found.scaled() if (found := values.number(text)) else None) == (expected and pytest.approx(expected))


@pytest.mark.parametrize(
    "cell",
    [
        45688.0,
        "45688",
        "2025-01-31",
        "31/01/2025",
        "1/31/25",
        "31-Jan-2025",
        "January 31, 2025",
        "20250131",
        "2025-01-31 00:00:00",
        "31.01.2025",
    ],
)
def test_dates(cell):
    assert values.date(cell) == dt.date(2025, 1, 31)


TIMES = (1, 2, 3, 4, 5, 6, 7, 8, 9, 10)
FORWARDS = np.array([0.02 + 0.002 * time for time in TIMES])
FACTORS = 1 / np.cumprod(1 + FORWARDS)
DATES = [dt.datetime(2025, 1, 1) + dt.timedelta(365 * time) for time in TIMES]


@pytest.mark.parametrize(
    ("header", "times", "column", "options"),
    [
        (["Term", "DF"], [f"{12 * time}m" for time in TIMES], FACTORS, ""),
        (["Months", "Discount factor"], [12 * time for time in TIMES], FACTORS, ""),
        (["Date", "Discount"], DATES, FACTORS, "valuation date=2025-01-01"),
        (["Date", "Discount"], [f"{date:%d/%m/%Y}" for date in [dt.date(2025, 1, 1), *DATES]], [1, *FACTORS], ""),
        (["Years", "Zero rate"], TIMES, -np.log(FACTORS) / TIMES, ""),
        (["Years", "Zero rate (%)"], TIMES, 100 * (FACTORS ** (-1 / np.array(TIMES)) - 1), "compounding=annual"),
        (["Years", "Forward rate"], TIMES, 100 * FORWARDS, ""),
        (["Years", "Forward"], [time - 1 for time in TIMES], [f"{1e4 * rate}bp" for rate in FORWARDS], ""),
        (["Tenor", "Par rate"], TIMES, (1 - FACTORS) / np.cumsum(FACTORS), ""),
        (["Tenor", "Rate"], TIMES, (1 - FACTORS) / np.cumsum(FACTORS), "curve type=par"),
    ],
)
def test_every_form_of_one_curve(header, times, column, options):
    expected = numbers(
        small(Curve=[["Years", "Zero rate", "Discount"], *([time, 9, factor] for time, factor in zip(TIMES, FACTORS))])
    )
    assert expected[0, 0] == pytest.approx(FORWARDS[1])
    assert numbers(small(Curve=[header, *zip(times, column)]), options) == pytest.approx(expected, rel=1e-6)


def test_a_discount_curve_under_plain_conventions():
    discounts = 1.01 ** -np.array(TIMES)
    pars = np.cumsum(discounts * FORWARDS) / np.cumsum(discounts)
    market = small(
        Curve=[["Tenor", "Par rate"], *zip(TIMES, pars)], Discount_curve=[["Years", "DF"], *zip(TIMES, discounts)]
    )
    (row,) = records(LMM_PRICE(market, "2Yx3Y"))
    assert (row["Annuity"], row["Forward"]) == pytest.approx(
        (discounts[2:5].sum(), np.average(FORWARDS[2:5], weights=discounts[2:5]))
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
    assert numbers(laid_out(random.Random(seed))) == pytest.approx(numbers(small()), rel=1e-7)


WORDS = [
    "Settings",
    "Curve",
    "Swaptions",
    "Caps",
    "Prior",
    "Expiry",
    "Tenor",
    "Vol",
    "1Y",
    "3M",
    "200Y",
    "1Yx1Y",
    "#N/A",
    "2025-01-31",
    "ATM",
    "cap",
    "=1",
    "grid=1M",
    "band=5%",
]
CELLS = st.one_of(
    st.none(),
    st.booleans(),
    st.floats(),
    st.integers(),
    st.floats(-3, 120),
    st.text(max_size=6),
    st.sampled_from(WORDS),
    st.dates(),
)
GOOD = {
    "market": small(Caps=[["Maturity", "Tenor", "Vol"], ["2Y", "1Y", 110]]),
    "settings": [["vol type", "normal"]],
    "curve": CURVE,
    "swaptions": MATRIX,
    "caps": [["Maturity", "Vol"], ["1Y", 90]],
    "caplets": [["Expiry", "Tenor", "Vol"], ["1Y", "1Y", 90]],
    "trades": trades(
        ["payer", "2Y", "2Y", 1, "ATM", None],
        ["cap", 0, "2Y", 1, 0.03, None],
        columns=("Type", "Expiry", "Tenor", "Notional", "Strike", "Start"),
    ),
    "options": [["paths", 200], ["tolerance", 0], ["time", 0]],
    "expiries": [["2Y"]],
    "tenors": [["4Y"]],
    "shifts": [["", "1Y"], ["1Y", 1]],
    "count": [[2]],
    "gamma": [["", "1Y", "2Y"], ["1Y", 1, 0.5], ["2Y", 0.5, 2]],
    "hedge_gammas": [[1, 2]],
    "covariance": [[1, 0.3], [0.3, 1]],
    "weights": [[1, 0], [0, 1]],
    "vols": [[20, 25]],
    "target": [[1, 1]],
    "rates": synthetic_history(12),
    "name": [["LMM_FIT"]],
}


@pytest.mark.parametrize("name", sorted(FUNCTIONS))
@settings(max_examples=120)
@given(data=st.data())
def test_arbitrary_cells_give_a_result_or_a_message(name, data):
    arguments = [[list(row) for row in GOOD[one.name]] for one in FUNCTIONS[name].parameters]
    place = data.draw(st.integers(0, len(arguments) - 1))
    if data.draw(st.integers(0, 3)) == 0:
        arguments[place] = data.draw(st.one_of(CELLS, st.lists(st.lists(CELLS, max_size=4), max_size=5)))
    else:
        filled = [(row, column) for row in arguments[place] for column in range(len(row))]
        for index in data.draw(st.lists(st.integers(0, len(filled) - 1), max_size=2)):
            filled[index][0][filled[index][1]] = data.draw(CELLS)
    spill = getattr(lmm_addin, name)(*arguments)
    assert len({len(row) for row in spill}) == 1
    for cell in (cell for row in spill for cell in row):
        assert (type(cell) is str and len(cell) <= 255 and INTERNAL_FAULT not in cell) or (
            type(cell) in (int, float) and math.isfinite(cell)
        ), cell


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


def test_limits():
    whole_columns = [row + [None] * (26 - len(row)) for row in small()] + [[None] * 26] * (2**20 - 20)
    assert LMM_FIT(whole_columns) == LMM_FIT(small())
    assert "2,000,000 cells" in message(LMM_FIT([*whole_columns, [None] * 25 + ["stray"]]))
    many = [["Expiry", "Tenor", "Vol"], *([f"{day}D", "1Y", 90] for day in range(1, 2100))]
    assert "2,000 quotes" in message(LMM_FIT(small(Quotes=many)))
    assert "limit is 400" in message(LMM_FIT(small(), "grid=1M; horizon=40Y"))
    assert "100,000 trades" in message(LMM_PRICE(small(), trades(*[["payer", "1Y", "1Y", 1]] * 100_001)))


def desk_file(name, sheet=None, area=None):
    return read_file(data_path(f"desk-files/{name}"), sheet, area).value


def quoted(spill, title, expiry, tenor):
    header, *rows = spill[[row[0] for row in spill].index(title) + 1 :]
    (row,) = (row for row in rows if values.term(row[0] or None) == expiry)
    return row[2] if title == "Caps" else row[[values.term(cell or None) for cell in header].index(tenor)]


@pytest.mark.parametrize(
    ("file", "kind", "title", "expected"),
    [
        (("swaptions-with-scratch-work.xlsx", None, "A1:P19"), "black", "Swaptions", (5, 5, 46.24)),
        (("caps-by-strike.xlsx",), "black", "Caps", (5, None, 48.96)),
        (("par-rates-and-long-cube.xlsx", "Swaption"), "black", "Swaptions", (5, 5, 26.6)),
        (("caps-vol-and-strike-rows.xlsx", "Quotes"), "black", "Caps", (5, None, 45.04)),
        (("long-cube-tenor-first.xlsx",), "black", "Swaptions", (10, 15, 0.2532)),
        (("numeric-labels.csv",), "black", "Swaptions", (5, 5, 0.2729)),
        (("stacked-blocks.csv",), "normal", "Swaptions", (2, 5, 62.36)),
    ],
)
def test_desk_files(file, kind, title, expected):
    vols = desk_file(*file)
    spill = LMM_MARKET(f"vol type={kind}", CURVE, *([None, vols] if title == "Caps" else [vols]))
    assert quoted(spill, title, *expected[:2]) == expected[2]
    assert items(LMM_CALIBRATE(spill, "output=summary"))["Rms relative error"] < 0.05


def test_desk_curves():
    options = "vol type=black; compounding=semiannual; curve day count=30/360"
    spill = LMM_MARKET(
        options,
        desk_file("curve-zero-rates-by-date.xlsx"),
        desk_file("swaptions-with-scratch-work.xlsx", None, "A1:P19"),
    )
    (factor,) = (row[1] for row in spill if row[0] == (dt.date(2026, 10, 30) - dt.date(2016, 10, 31)).days / 365)
    assert 200 * (factor ** (-1 / 20) - 1) == pytest.approx(1.727886, abs=1e-5)
    assert items(LMM_CALIBRATE(spill, "fixed frequency=6M; output=summary"))["Rms relative error"] < 0.025
    curves = {
        title: desk_file("par-rates-and-long-cube.xlsx", sheet, "A1:C12")
        for title, sheet in (("Curve", "IRS"), ("Discount curve", "OIS"))
    }
    spill = LMM_MARKET(
        "vol type=black; fixed frequency=6M", stacked(curves), desk_file("par-rates-and-long-cube.xlsx", "Swaption")
    )
    assert records(LMM_PRICE(spill, "1Dx10Y"))[0]["Forward"] == pytest.approx(
        next(row[2] for row in curves["Curve"] if row[0] == "10y"), abs=2e-5
    )


@pytest.mark.parametrize(
    ("file", "cause"),
    [
        (("matrix-without-labels.xlsx",), "no labels"), (("stacked-blocks.csv", None, "A19:P35"), "no labels"),
        (("caps-by-strike.xlsx",), "cap vols"), (("swaptions-with-scratch-work.xlsx",), "scratch work"),
    ],
)  # fmt: skip
def test_ambiguous_desk_files(file, cause):
    assert cause in message(LMM_MARKET("vol type=black", CURVE, desk_file(*file)))
