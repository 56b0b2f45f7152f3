"""The desk's workbook, edited by openpyxl and recalculated, against the functions called on the same cells."""

import datetime as dt
import itertools
import random

import pytest

from lmm_addin import LMM_DELTA, LMM_HEDGE, LMM_PRICE, LMM_SENSITIVITY
from lmm_addin.templates.markets import synthetic_vol
from tests.addin.templates.test_templates import edited, plotted
from tests.support import records

EXPIRIES = (1, 2, 3, 4, 5, 6, 7, 8, 9, 10, 12, 15, 20, 25)
TENORS = (1, 2, 3, 4, 5, 6, 7, 8, 9, 10, 12, 15, 20)
OFFSETS = (-200, -150, -100, -50, -25, 25, 50, 100, 150, 200)
VERDICT, VALUE, VEGA, DELTA, WARNING, NOTES = "A5", "C5", "E5", "H5", "A3", "L18"


def paste(sheet, top, left, rows):
    for row, line in enumerate(rows, top):
        for column, cell in enumerate(line, left):
            sheet.cell(row, column).value = cell


def clear(sheet, cells):
    for cell in itertools.chain(*sheet[cells]):
        cell.value = None


def values(sheet, cells):
    return [[cell.value for cell in row] for row in sheet[cells]]


def large_blotter(count):
    """Under headers of the desk's own, in another order."""
    draw, rows = random.Random(0), [["Deal ref", "Product", "B/S", "Option expiry", "Tenor", "Strike", "Notional (mm)"]]
    for number in range(count):
        product = "bermudan payer" if number == 7 else draw.choice(["payer", "receiver", "straddle", "cms caplet"])
        expiry = dt.datetime(2027, 1, 6) + dt.timedelta(weeks=draw.randrange(400))
        terms = [expiry, f"{draw.choice([2, 5, 10])}Y", round(draw.uniform(0.025, 0.05), 4), draw.randint(1, 200)]
        rows.append([f"D{number}", product, draw.choice("BS"), *terms])
    return rows


def test_a_larger_cube_and_blotter_give_the_functions_own_totals(tmp_path):
    blotter = large_blotter(500)

    def enlarge(book):
        market, sheet = book["Market"], book["Blotter"]
        matrix = [[f"{expiry}Y", *(synthetic_vol(expiry, tenor) for tenor in TENORS)] for expiry in EXPIRIES]
        paste(market, 5, 7, [["Expiry", *(f"{tenor}Y" for tenor in TENORS)], *matrix])
        spreads = [round(0.03 * offset + 1e-4 * offset**2, 2) for offset in OFFSETS]
        nodes = itertools.product(EXPIRIES, (1, 2, 5, 10, 20))
        paste(market, 35, 7, [["Expiry", "Tenor", *OFFSETS], *([f"{e}Y", f"{t}Y", *spreads] for e, t in nodes)])
        paste(market, 20, 4, [["50Y", 0.036]])
        clear(sheet, "A4:I15")
        paste(sheet, 4, 1, blotter)
        table = sheet.tables["Trades"]
        table.ref, table.tableColumns = "A4:G504", table.tableColumns[:7]
        for column, name in zip(table.tableColumns, blotter[0]):
            column.name = name

    book = edited(tmp_path, "desk", enlarge)
    desk, market = book["Desk"], values(book["Market"], "A4:T110")
    ladder = [row["Delta"] for row in records(LMM_DELTA(market, blotter))]
    assert desk[VALUE].value == pytest.approx(sum(row["Price"] for row in records(LMM_PRICE(market, blotter))))
    assert desk[VEGA].value == pytest.approx(sum(sum(row[1:]) for row in LMM_SENSITIVITY(market, blotter)[1:]))
    assert desk[DELTA].value == pytest.approx(sum(ladder))
    assert len(ladder) == 15 and plotted(desk._charts[0].series[0]) == pytest.approx(ladder)
    legs = records(LMM_HEDGE(market, blotter, "method=vega; legs=straddle; max legs=4"))
    assert [row[0] for row in values(desk, "E19:E22")] == pytest.approx([leg["Notional"] for leg in legs])
    assert (desk["C6"].value, book["Prices"]["D504"].value) == ("500 trades priced", "D499")
    assert book["Exercise"]["D5"].value == 8 and not desk[WARNING].value


def without_the_bermudan(book):
    book["Blotter"]["D13"] = "european"


def test_a_stale_quote_and_rows_outside_the_table_are_flagged(tmp_path):
    def spoil(book):
        without_the_bermudan(book)
        book["Market"]["L12"].value += 8
        paste(book["Blotter"], 16, 1, [["T12", "Buy", "payer"]])

    book = edited(tmp_path, "desk", spoil)
    assert book["Desk"][VERDICT].value == "see Suspects"
    assert values(book["Suspects"], "E5:F5") == [["5Y", "5Y"]]
    assert (book["Suspects"]["B6"].value, book["Suspects"]["B7"].value) == (1, 1)  # a conflict, and that quote missed
    assert "extend the table" in book["Desk"][WARNING].value
    assert book["Exercise"]["D4"].value == "The blotter has no Bermudan."


def test_the_switch_gives_ranges_and_a_market_may_have_no_smile(tmp_path):
    def switch_on(book):
        without_the_bermudan(book)
        clear(book["Market"], "G34:P60")
        book["Ranges"]["B5"] = "yes"

    book = edited(tmp_path, "desk", switch_on)
    ranges = records(values(book["Ranges"], "D4:G15"))
    assert all(row["Lower price"] < row["Price"] < row["Upper price"] for row in ranges)
    assert book["Desk"][VALUE].value == pytest.approx(sum(row["Price"] for row in ranges))
    assert book["Desk"][VERDICT].value == "clean"


@pytest.mark.parametrize(
    ("sheet", "cell", "named", "failed"),
    [("Market", "L12", "Market!L12", [VERDICT]), ("Blotter", "H6", "The trade at Blotter!B6", [])],
)
def test_a_bad_cell_leaves_no_total_standing(tmp_path, sheet, cell, named, failed):
    def spoil(book):
        without_the_bermudan(book)
        book[sheet][cell] = "oops"

    desk = edited(tmp_path, "desk", spoil, status=1)["Desk"]
    assert all(desk[total].data_type == "e" for total in (VALUE, VEGA, DELTA, *failed))
    assert named in desk[NOTES].value
