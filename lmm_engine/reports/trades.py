"""Tables with a row for each trade."""

from collections.abc import Sequence

import numpy as np

from lmm_engine.arrays import Array
from lmm_engine.market.instruments import Trade
from lmm_engine.model.fit import Fit
from lmm_engine.pricing.book import Book, instrument_kind
from lmm_engine.pricing.montecarlo import simulate_book
from lmm_engine.reports.table import BASIS_POINT, Row, Table, status_of
from lmm_engine.risk.bounds import vol_bounds
from lmm_engine.risk.extremes import Limits
from lmm_engine.risk.sensitivities import Scenario


def _trade_rows(book: Book, numbers: dict[str, Array], notes: list[list[str]]) -> list[Row]:
    rows = []
    for place, (trade, own) in enumerate(zip(book.trades, zip(*(column.tolist() for column in numbers.values())))):
        failed = place in book.problems
        row = dict.fromkeys(numbers, np.nan) if failed else dict(zip(numbers, own))
        rows.append(
            {
                **row,
                "kind": instrument_kind(trade),
                "failed": failed,
                "Status": book.problems[place] if failed else status_of(notes[place]),
            }
        )
    return rows


def _payment_factors(book: Book, forward_premium: bool) -> Array:
    return 1 / book.expiry_discounts() if forward_premium else np.ones(len(book.trades))


def price_table(
    fit: Fit, trades: Sequence[Trade], limits: Limits | None = None, forward_premium: bool = False
) -> Table:
    """With `limits`, also the bounds."""
    book = Book(fit, trades)
    values, notes, paid = book.values(), book.notes(), _payment_factors(book, forward_premium)
    vols, unit_vegas = book.vols_and_vegas(values)
    points = np.array([book.market.quoted_as(instrument_kind(trade)).point for trade in trades])
    numbers = {
        "Forward": book.weighted(values.forwards),
        "Strike": book.strikes,
        "Annuity": book.annuities * paid,
        "Vol": vols,
        "Price": book.prices(values) * paid,
        "Delta": book.notionals * book.by_trade(values.deltas) * BASIS_POINT * paid,
        "Vega": book.notionals * unit_vegas * points * paid,
    }
    columns = (*numbers, "Status")
    if limits is not None:
        bounds = _price_bounds(book, limits, notes)
        numbers |= {name: own * paid if "price" in name else own for name, own in bounds.items()}
        columns += tuple(bounds)
    return Table(columns, _trade_rows(book, numbers, notes), ("Vol", "Lower", "Upper"))


def _price_bounds(book: Book, limits: Limits, notes: list[list[str]]) -> dict[str, Array]:
    """A cap's are those of its caplets, each taken alone."""
    bounds = vol_bounds(book.fit, book.instruments, limits)
    vols, prices = [], []
    for pairs in ([(b.lower_variance, b.lower) for b in bounds], [(b.upper_variance, b.upper) for b in bounds]):
        variances, leg_vols = np.reshape(pairs, (-1, 2)).T
        gaps = book.by_trade(np.where(np.isfinite(leg_vols), 0.0, leg_vols)[book.members])  # infinite or NaN if any is
        values = book.values(variances=np.where(np.isfinite(leg_vols), variances, 0.0))
        vols.append(book.vols_and_vegas(values)[0] + gaps)
        prices.append(book.prices(values) + np.where(book.notionals < 0, -gaps, gaps))
    for owner, member in zip(book.owners, book.members):
        bound = bounds[member]
        if (
            not np.isfinite([bound.lower, bound.upper]).all()
            and (note := bound.status.split("; ")[0]) not in notes[owner]
        ):
            notes[owner].insert(0, note)
    short = book.notionals < 0
    return {
        "Lower": vols[0], "Upper": vols[1],
        "Lower price": np.where(short, prices[1], prices[0]), "Upper price": np.where(short, prices[0], prices[1]),
    }  # fmt: skip


def scenario_table(fit: Fit, moved: Scenario, trades: Sequence[Trade], forward_premium: bool = False) -> Table:
    book = Book(fit, trades)
    paid = _payment_factors(book, forward_premium)
    base, after = book.prices(book.values()) * paid, book.prices(book.values(moved.matrices)) * paid
    shared = [] if moved.status == "ok" else [moved.status]
    notes = [shared + [note for note in own if note != fit.status] for own in book.notes()]
    numbers = {"Base": base, "Scenario": after, "Change": after - base}
    return Table((*numbers, "Status"), _trade_rows(book, numbers, notes))


def monte_carlo_table(
    fit: Fit, trades: Sequence[Trade], paths: int, step: float, seed: int, forward_premium: bool = False
) -> Table:
    book = Book(fit, trades)
    estimate, paid = simulate_book(book, paths, step, seed), _payment_factors(book, forward_premium)
    prices, formula = estimate.prices * paid, book.prices(book.values()) * paid
    numbers = {
        "Price": prices,
        "Standard error": estimate.errors * paid,
        "Formula": formula,
        "Difference": prices - formula,
    }
    return Table((*numbers, "Status"), _trade_rows(book, numbers, book.notes()))
