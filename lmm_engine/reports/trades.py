"""Tables with a row for each trade."""

from collections.abc import Iterable, Sequence

import numpy as np

from lmm_engine.arrays import Array
from lmm_engine.market.terms import BASIS_POINT
from lmm_engine.notes import Note, Status, Topic
from lmm_engine.pricing.book import Book
from lmm_engine.pricing.montecarlo import Estimate
from lmm_engine.pricing.vols import Vols
from lmm_engine.reports.table import Row, Table
from lmm_engine.risk.bounds import PriceBounds
from lmm_engine.risk.scenarios import Scenario


def _trade_rows(book: Book, numbers: dict[str, Array], notes: Iterable[Sequence[Note]], shared: Status) -> list[Row]:
    rows = []
    by_trade = zip(book.kinds, notes, *(column.tolist() for column in numbers.values()))
    for place, (kind, trade_notes, *cells) in enumerate(by_trade):
        if place in book.problems:
            row: Row = dict.fromkeys(numbers, np.nan)
            row |= {"kind": kind, "failed": True, "Status": Status([Topic.FAILED(reason=book.problems[place])])}
        else:
            row = dict(zip(numbers, cells))
            row |= {"kind": kind, "failed": False, "Status": Status([*trade_notes, *shared]) if trade_notes else shared}
        rows.append(row)
    return rows


def _payment_factors(book: Book, forward_premium: bool) -> Array:
    return 1 / book.expiry_discounts() if forward_premium else np.ones(len(book.trades))


def price_table(book: Book, forward_premium: bool = False, bounds: PriceBounds | None = None) -> Table:
    value, quotation, notes = book.value(), book.quotation(), book.notes()
    paid = _payment_factors(book, forward_premium)
    points = np.array([book.fit.market.quoted_as(kind).point for kind in book.kinds])
    numbers = {
        "Forward": quotation.forwards,
        "Strike": quotation.strikes,
        "Annuity": quotation.annuities * paid,
        "Vol": quotation.vols,
        "Price": book.notionals * value.prices * paid,
        "Delta": book.notionals * value.deltas * BASIS_POINT * paid,
        "Vega": book.notionals * quotation.vegas * points * paid,
    }
    columns = (*numbers, "Status")
    if bounds is not None:
        ranges = {
            "Lower": bounds.lower_vols,
            "Upper": bounds.upper_vols,
            "Lower price": bounds.lower_prices * paid,
            "Upper price": bounds.upper_prices * paid,
        }
        numbers |= ranges
        columns += tuple(ranges)
        notes = [of_bounds + of_price for of_bounds, of_price in zip(bounds.notes, notes)]
    rows = _trade_rows(book, numbers, notes, book.fit.status)
    return Table(columns=columns, rows=rows, vol_columns=("Vol", "Lower", "Upper"))


def scenario_table(book: Book, moved: Scenario, forward_premium: bool) -> Table:
    paid = _payment_factors(book, forward_premium)
    base = book.prices() * paid
    after = book.prices(Vols(fit=book.fit, matrices=moved.matrices)) * paid
    numbers = {"Base": base, "Scenario": after, "Change": after - base}
    notes = [[*moved.status, *trade_notes] for trade_notes in book.notes()]
    return Table(columns=(*numbers, "Status"), rows=_trade_rows(book, numbers, notes, Status()))


def monte_carlo_table(book: Book, estimate: Estimate, forward_premium: bool) -> Table:
    paid = _payment_factors(book, forward_premium)
    simulated, formula = estimate.prices * paid, book.prices() * paid
    numbers = {
        "Price": simulated,
        "Standard error": estimate.errors * paid,
        "Formula": formula,
        "Difference": simulated - formula,
    }
    notes = [of_price + of_paths for of_price, of_paths in zip(book.notes(), book.simulation_notes())]
    return Table(columns=(*numbers, "Status"), rows=_trade_rows(book, numbers, notes, book.fit.status))
