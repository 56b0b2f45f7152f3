"""The desk's workbook, edited by openpyxl and recalculated, against the functions called on the same cells."""

import csv
import datetime as dt
import io
import itertools
import random

import openpyxl
import pytest

from lmm_addin import LMM_DELTA, LMM_EXPLAIN, LMM_HEDGE, LMM_PRICE, LMM_RESERVE, LMM_SENSITIVITY, LMM_STRESS
from lmm_addin.cli import main
from lmm_addin.templates.catalogue import template_content
from lmm_addin.templates.made_up_desk import daily_blocks, yesterday_blocks
from lmm_addin.templates.markets import synthetic_vol
from tests.addin.templates.test_templates import edited
from tests.support import data_path, items, records, small, stacked

EXPIRIES = (1, 2, 3, 4, 5, 6, 7, 8, 9, 10, 12, 15, 20, 25)
TENORS = (1, 2, 3, 4, 5, 6, 7, 8, 9, 10, 12, 15, 20)
OFFSETS = (-200, -150, -100, -50, -25, 25, 50, 100, 150, 200)
VERDICT, VALUE, VEGA, DELTA, WARNING, NOTES = "A5", "C5", "E5", "H5", "A3", "P9"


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


def total(book, name):
    ((sheet, cell),) = book.defined_names[name].destinations
    return book[sheet][cell.replace("$", "")].value


def error_cells(book):
    cells = (cell for sheet in book for row in sheet.iter_rows() for cell in row)
    return [f"{cell.parent.title}!{cell.coordinate}" for cell in cells if cell.data_type == "e"]


def column_sum(spill, name):
    return sum(row[name] for row in records(spill))


def test_each_named_total_is_the_sum_of_its_trades():
    book = openpyxl.load_workbook(io.BytesIO(template_content("desk")), data_only=True)
    market, before = stacked(daily_blocks()), stacked(yesterday_blocks())
    blotter = values(book["Blotter"], "A4:M22")
    prices, day = LMM_PRICE(market, blotter, "columns=Price, Gamma, Theta"), LMM_EXPLAIN(before, market, blotter)
    expected = {
        "BookValue": column_sum(prices, "Price"),
        "BookGamma": column_sum(prices, "Gamma"),
        "BookTheta": column_sum(prices, "Theta"),
        "BookDelta": column_sum(LMM_DELTA(market, blotter), "Delta"),
        "BookVega": column_sum(LMM_SENSITIVITY(market, blotter, "output=table"), "Vega"),
        "BookReserve": column_sum(LMM_RESERVE(market, blotter, "columns=Reserve"), "Reserve"),
        "BookPnL": column_sum(day, "P&L"),
    } | {f"PnL{cause}": column_sum(day, cause) for cause in ("New", "Time", "Curve", "Vol", "Smile", "Model")}
    assert {name: total(book, name) for name in expected} == pytest.approx(expected, rel=1e-4, abs=1e-6)
    assert [book["Desk"][cell].value for cell in (VALUE, VEGA, DELTA)] == [
        total(book, name) for name in ("BookValue", "BookVega", "BookDelta")
    ]
    legs = values(book["Desk"], "B23:C26")
    assert set(map(tuple, legs)) < set(
        itertools.product(["3M", "6M", "1Y", "2Y", "5Y", "10Y"], ["2Y", "5Y", "10Y", "20Y"])
    )
    ranges = records(values(book["Ranges"], "F4:H20"))
    assert all(row["Lower price"] < row["Price"] < row["Upper price"] for row in ranges)
    assert all(
        value not in (None, "") for label, value in book["Totals"].iter_rows(5, values_only=True) if label == "Status"
    )


def test_a_larger_cube_and_blotter_give_the_functions_own_totals(tmp_path):
    """The Excel Table is left as it was, as a program that only writes cells would leave it."""
    blotter = large_blotter(120)

    def enlarge(book):
        market = book["Market"]
        matrix = [[f"{expiry}Y", *(synthetic_vol(expiry, tenor) for tenor in TENORS)] for expiry in EXPIRIES]
        paste(market, 5, 7, [["Expiry", *(f"{tenor}Y" for tenor in TENORS)], *matrix])
        spreads = [round(0.03 * offset + 1e-4 * offset**2, 2) for offset in OFFSETS]
        nodes = itertools.product(EXPIRIES, (1, 10))
        paste(market, 35, 7, [["Expiry", "Tenor", *OFFSETS], *([f"{e}Y", f"{t}Y", *spreads] for e, t in nodes)])
        paste(market, 20, 4, [["50Y", 0.036]])
        clear(book["Yesterday"], "A4:AZ60")
        clear(book["Blotter"], "A4:M22")
        paste(book["Blotter"], 4, 1, blotter)

    book = edited(tmp_path, "desk", enlarge)
    desk, market = book["Desk"], values(book["Market"], "A4:AZ110")
    ladder = [row["Delta"] for row in records(LMM_DELTA(market, blotter))]
    assert desk[VALUE].value == pytest.approx(column_sum(LMM_PRICE(market, blotter), "Price"))
    assert desk[VEGA].value == pytest.approx(sum(sum(row[1:]) for row in LMM_SENSITIVITY(market, blotter)[1:]))
    assert desk[DELTA].value == pytest.approx(sum(ladder))
    assert [row[0] for row in values(desk, "J10:J24")] == pytest.approx(ladder)
    legs = records(
        LMM_HEDGE(market, blotter, f"method=vega; legs=straddle; max legs=4; hedges={total(book, 'Liquid')}")
    )
    assert [row[0] for row in values(desk, "E23:E26")] == pytest.approx([leg["Notional"] for leg in legs])
    assert (desk["C6"].value, book["Prices"]["D124"].value) == ("120 trades priced", "D119")
    assert book["Exercise"]["D5"].value == 8 and not desk[WARNING].value
    assert (total(book, "BookPnL"), book["Ranges"]["F4"].value) == ("n/a", "Ranges are off.")


def kept_small(book):
    clear(book["Blotter"], "A7:M22")


def test_a_stale_quote_is_flagged_and_a_row_beyond_the_name_leaves_no_total(tmp_path):
    def spoil(book):
        kept_small(book)
        book["Market"]["L12"].value += 8
        paste(book["Blotter"], 5000, 1, [["T19", "Buy", "payer"]])

    book = edited(tmp_path, "desk", spoil, status=1)
    assert book["Desk"][VERDICT].value == "see Suspects"
    assert values(book["Suspects"], "E5:F5") == [["5Y", "5Y"]]
    assert (book["Suspects"]["B6"].value, book["Suspects"]["B7"].value) == (1, 1)  # a conflict, and that quote missed
    assert "outside the name Book" in book["Desk"][WARNING].value
    assert {total(book, f"Book{name}") for name in ("Value", "Vega", "Delta", "Gamma", "Theta", "PnL")} == {"#N/A"}
    assert book["Exercise"]["D4"].value == "The blotter has no Bermudan."


def test_the_switch_gives_the_stress_grid_and_a_market_may_have_no_smile(tmp_path):
    def switch_on(book):
        kept_small(book)
        clear(book["Market"], "G34:P60")
        clear(book["Market"], "Z4:AZ30")
        book["Stress"]["B5"] = "yes"

    book = edited(tmp_path, "desk", switch_on)
    _, lowest, *_ = LMM_STRESS(values(book["Market"], "A4:T30"), values(book["Blotter"], "A4:M6"), -100)
    assert values(book["Stress"], "D5:I5") == [pytest.approx(lowest[:6])]
    assert (book["Desk"][VERDICT].value, book["Smile risk"]["D4"].value) == ("clean", "No smile.")


@pytest.mark.parametrize(
    ("sheet", "cell", "named", "failed"),
    [("Market", "L12", "Market!L12", [VERDICT]), ("Blotter", "H6", "The trade at Blotter!B6", [])],
)
def test_a_bad_cell_leaves_no_total_standing(tmp_path, sheet, cell, named, failed):
    def spoil(book):
        kept_small(book)
        book[sheet][cell] = "oops"

    desk = edited(tmp_path, "desk", spoil, status=1)["Desk"]
    assert all(desk[total].data_type == "e" for total in (VALUE, VEGA, DELTA, "L5", "P5", "Q5", "R5", *failed))
    assert named in desk[NOTES].value


def filled(tmp_path, market, blotter, *more, status=0):
    paths = [tmp_path / name for name in ("market.csv", "trades.csv", "desk.xlsx")]
    for path, rows in zip(paths, (market, blotter)):
        with path.open("w", newline="") as file:
            csv.writer(file).writerows(rows)
    words = ["new", "desk", "--market", paths[0], "--trades", paths[1], "-o", paths[2], *more]
    assert main(list(map(str, words))) == status
    return openpyxl.load_workbook(paths[2], data_only=True), openpyxl.load_workbook(paths[2])


def test_the_desks_own_files_keep_their_text_and_their_own_columns(tmp_path):
    header = ["Deal", "Type", "Expiry", "Tenor", "Notional", "Value", "Comment"]
    blotter = [["Rates book"], [], header, ["007", "payer", "18M", "4Y", "100mm", 1, "=1+1"]]
    blotter += [["@A", "receiver swap", "", "5Y", 5e7, 2, "http://example.com"]]
    market = [["Settings"], ["Note", "=SUM(1)"], *small()[1:]]
    book, written = filled(tmp_path, market, blotter, "--options", "vol unit=bp; decorrelation=0.2")
    expected = column_sum(LMM_PRICE(market, blotter, "marks=quotes; decorrelation=0.2"), "Price")
    assert total(book, "BookValue") == pytest.approx(expected) and not error_cells(book)
    texts = [written["Blotter"][cell] for cell in ("A7", "G7", "A8")] + [written["Market"]["B5"]]
    assert [(cell.value, cell.data_type) for cell in texts] == [
        (text, "s") for text in ("007", "=1+1", "@A", "=SUM(1)")
    ]
    assert (written["Blotter"]["E8"].value, book["Prices"]["D5"].value) == (5e7, "007")


def test_yesterdays_file_gives_the_days_pnl_and_notes_alike_are_folded(tmp_path):
    before, market = small(), small(Discount_curve=[["Years", "Discount"], [10, 0.7]])
    swaps = [["payer swap", f"2025-{month:02}-03", "2029-06-01", 0.03, 1e7] for month in (3, 4, 6, 7, 9)]
    blotter = [["Type", "Start", "End", "Strike", "Notional"], *swaps]
    with (tmp_path / "before.csv").open("w", newline="") as file:
        csv.writer(file).writerows(before)
    options = ["--options", "convention=USD-SOFR; valuation date=2026-01-05", "--before", tmp_path / "before.csv"]
    book, _ = filled(tmp_path, market, blotter, *options, "--before-options", "valuation date=2026-01-02")
    dated = [
        [["Settings"], ["Convention", "USD-SOFR"], ["Valuation date", f"2026-01-0{day}"], *rows[1:]]
        for day, rows in ((2, before), (5, market))
    ]
    assert total(book, "BookPnL") == pytest.approx(items(LMM_EXPLAIN(*dated, blotter, "output=summary"))["P&L"])
    assert total(book, "Attention").count("no fixing") == 1 and "3 more like it (5)" in total(book, "Attention")


def test_a_fault_in_a_file_is_named_and_the_workbook_is_still_written(tmp_path, capsys):
    book, _ = filled(tmp_path, small(), [["Type", "Expiry", "Tenor"], ["payer", "1Y", "ten"]], status=1)
    assert "Blotter!" in capsys.readouterr().err and total(book, "BookValue") == "#N/A"
    assert main(["new", "desk", "--trades", str(tmp_path / "trades.csv"), "-o", str(tmp_path / "other.xlsx")]) == 1
    assert "--market FILE" in capsys.readouterr().err


def test_a_real_cube_and_500_trades_give_the_commands_totals(tmp_path, capsys):
    with data_path("cubes/eur-2024-03-15-normal-smile.csv").open(newline="") as file:
        market = list(csv.reader(file))
    dated = "convention=EUR-EURIBOR; valuation date=2026-01-05"
    book, _ = filled(tmp_path, market, large_blotter(500), "--options", dated)
    assert not error_cells(book)
    for command, column, cell in (("price", "Price", VALUE), ("vega", "Vega", VEGA), ("delta", "Delta", DELTA)):
        capsys.readouterr()
        files = [str(tmp_path / name) for name in ("market.csv", "trades.csv")]
        assert main([command, *files, "--options", f"{dated}; marks=quotes; output=table"]) == 0
        rows = csv.DictReader(io.StringIO(capsys.readouterr().out))
        assert book["Desk"][cell].value == pytest.approx(sum(float(row[column]) for row in rows))
