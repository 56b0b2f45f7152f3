"""A sheet's formulas share their work, a book with many expiries has a safe banded hedge, and long work is stopped."""

import itertools

import pytest

from lmm_addin import LMM_DELTA, LMM_EXPLAIN, LMM_HEDGE, LMM_PRICE, LMM_RESERVE, LMM_SENSITIVITY
from lmm_addin.hosting import desk
from lmm_addin.templates.made_up_desk import daily_blocks, yesterday_blocks
from lmm_engine.api import analysis
from lmm_engine.products import resolve
from lmm_engine.risk.hedging import coarse
from lmm_engine.runtime.caches import clear_caches
from tests.support import case, items, message, records, small, stacked, trades

BOOK = trades(("payer", "18M", "5Y", 1e8), ("cap", "1Y", "3Y", -2e8), ("cms caplet", "2Y", "10Y", 5e7))


def counting(monkeypatch, module, name):
    calls, original = [], getattr(module, name)
    monkeypatch.setattr(module, name, lambda *given, **named: calls.append(given) or original(*given, **named))
    return calls


def ticked(move):
    blocks = daily_blocks()
    blocks["Curve"][8][1] += move
    return stacked(blocks)


def formulas(market, book=BOOK):
    hedge = LMM_HEDGE(market, book, "method=vega; max legs=2")
    return [LMM_PRICE(market, book), LMM_SENSITIVITY(market, book), LMM_DELTA(market, book), hedge]


def test_a_tick_values_the_book_once_and_reads_and_dates_nothing(monkeypatch):
    clear_caches()
    formulas(ticked(0))
    readings, books = counting(monkeypatch, desk, "read_trades"), counting(monkeypatch, analysis, "Book")
    schedules = counting(monkeypatch, resolve, "schedule_of")
    warm = formulas(ticked(1e-5))
    assert (len(readings), len(books)) == (0, 1)
    assert not [trade for trade, _ in schedules if trade.notional != 1]  # the hedge's legs may be new
    clear_caches()
    assert warm == formulas(ticked(1e-5))


@pytest.mark.parametrize(("row", "value"), [(0, "2026-01-20"), (1, "EUR-EURIBOR")])
def test_what_is_kept_does_not_outlive_a_date_or_a_convention(row, value):
    blocks = daily_blocks()
    book = trades(("cap", "2027-03-15", "3Y", 1e8), ("payer", "2027-03-15", "5Y", 1e8))
    before = LMM_PRICE(stacked(blocks), book)
    blocks["Settings"][row][1] = value
    warm = LMM_PRICE(stacked(blocks), book)
    clear_caches()
    assert warm == LMM_PRICE(stacked(blocks), book) != before


@pytest.mark.parametrize(("block", "row", "column", "move"), [("Swaptions", 3, 5, 2), ("Curve", 7, 1, 1e-4)])
def test_the_days_pnl_follows_a_retyped_cell(block, row, column, move):
    before, blocks = stacked(yesterday_blocks()), daily_blocks()
    book = trades(("payer", "1Y", "5Y", 1e8), ("cms caplet", "1Y", "3Y", 5e7))
    first = LMM_EXPLAIN(before, stacked(blocks), book)
    blocks[block][row][column] += move
    warm = LMM_EXPLAIN(before, stacked(blocks), book)
    clear_caches()
    assert warm == LMM_EXPLAIN(before, stacked(blocks), book)
    cause, (old, *_), (new, *_) = block.replace("Swaptions", "Vol"), records(first), records(warm)
    assert new[cause] - old[cause] == pytest.approx(new["P&L"] - old["P&L"], rel=0.02)
    assert abs(new["P&L"] - old["P&L"]) > 1000


@pytest.mark.parametrize(("function", "item"), [(LMM_PRICE, "Value"), (LMM_RESERVE, "Reserve")])
def test_a_summary_fails_whole_unless_it_may_skip(function, item):
    header = ("Type", "Expiry", "Tenor", "Notional", "Premium", "Premium date")
    sound = trades(("payer", "18M", "4Y", 1e8, 2e6, "2027-01-05"), columns=header)
    market, book = ticked(0), [*sound, ["payer", "1Y", "ten", 1e8]]
    assert "unpriced=skip" in message(function(market, book, "output=summary"))
    found = items(function(market, book, "output=summary; unpriced=skip"))
    assert (
        found[item] == pytest.approx(function(market, sound, f"columns={item}")[1][0]) and "left out" in found["Status"]
    )


def test_a_hedge_on_few_blocks_overstates_the_loss_a_little(monkeypatch):
    rows = [("payer", f"{100 + 13 * n}D", f"{1 + n % 4}Y", 1e6 * (1 + n % 7) * (-1) ** (n % 3)) for n in range(120)]
    market, book = small(), trades(*rows)
    value = sum(row[0] for row in LMM_PRICE(market, book, "columns=Price")[1:])

    def loss():
        clear_caches()
        return value - items(LMM_HEDGE(market, book, "band=2%; output=summary"))["Worst-case value"]

    quick = loss()
    monkeypatch.setattr(coarse, "_MOST_EXPIRIES", 1000)
    assert 1.001 < quick / loss() < 1.25


@pytest.mark.parametrize("kind", ["cms caplet", "cap", "par rates"])
def test_work_that_passes_its_deadline_is_stopped(kind, monkeypatch):
    """The clock moves on each time that it is read."""
    market, book = small(), trades(*((kind, f"{200 + n}D", "2Y", 1) for n in range(1200)))
    if kind == "par rates":
        market, book = case("columns/par-500"), "5Yx5Y"
    clear_caches()
    ticks = itertools.count(step=1 if kind == "par rates" else 0.001)
    monkeypatch.setattr("lmm_engine.runtime.workload.time.monotonic", lambda: next(ticks))
    assert "more than 1 seconds" in message(LMM_DELTA(market, book, "max seconds=1"))
