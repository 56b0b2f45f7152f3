"""Tables with a row for each trade."""

import datetime as dt
from collections.abc import Collection, Iterable, Mapping, Sequence

import numpy as np

from lmm_engine.arrays import Array
from lmm_engine.errors import InputError
from lmm_engine.market.terms import BASIS_POINT, term_label
from lmm_engine.notes import Note, Status, Topic
from lmm_engine.pricing.book import Book
from lmm_engine.pricing.montecarlo import Estimate
from lmm_engine.pricing.pricer import Choices
from lmm_engine.pricing.vols import Vols
from lmm_engine.reports.table import Row, Table
from lmm_engine.risk.price_bounds import PriceBounds
from lmm_engine.risk.revaluation import gammas, thetas
from lmm_engine.risk.scenarios import Scenario


def trade_rows(
    book: Book, numbers: dict[str, Array], notes: Iterable[Sequence[Note]], problems: Mapping[int, str] | None = None
) -> list[Row]:
    rows, problems = [], book.problems if problems is None else problems
    by_trade = zip(book.kinds, book.has_options.tolist(), notes, *(column.tolist() for column in numbers.values()))
    for index, (kind, has_options, trade_notes, *cells) in enumerate(by_trade):
        if index in problems:
            row: Row = dict.fromkeys(numbers, np.nan)
            row |= {"kind": kind, "failed": True, "Status": Status([Topic.FAILED(reason=problems[index])])}
        else:
            row = dict(zip(numbers, cells))
            row |= {"kind": kind, "failed": False, "has options": has_options, "Status": Status(trade_notes)}
        rows.append(row)
    return rows


def _payment_factors(book: Book, forward_premium: bool) -> Array:
    return 1 / book.expiry_discounts() if forward_premium else np.ones(len(book.trades))


def price_table(
    book: Book,
    forward_premium: bool = False,
    bounds: PriceBounds | None = None,
    vegas: Mapping[int, float] | None = None,
    extras: Collection[str] = (),
) -> Table:
    """`extras` name the costly columns that are wanted. `vegas` stand in for those of some trades' own vols."""
    value, quotation, notes = book.value(), book.quotation(), book.notes_with_fit()
    paid = _payment_factors(book, forward_premium)
    point_vegas = book.point_vegas(quotation)
    for index, vega in (vegas or {}).items():
        point_vegas[index] = vega
    numbers = {
        "Forward": quotation.forwards,
        "Strike": quotation.strikes,
        "Annuity": quotation.annuities * paid,
        "Vol": quotation.vols,
        "Price": book.notionals * value.prices * paid,
        "Delta": book.notionals * value.deltas * BASIS_POINT * paid,
        "Vega": book.notionals * point_vegas * paid,
    }
    columns = (*numbers, "Status")
    numbers["Value"] = numbers["Price"] - book.premiums() * paid
    if "Gamma" in extras:
        numbers["Gamma"] = gammas(book) * paid
    if "Theta" in extras:
        numbers["Theta"], faults = thetas(book)
        for index in np.flatnonzero(np.isnan(numbers["Theta"])).tolist():
            notes[index].append(Topic.NO_THETA(reason=faults.get(index, "")))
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
    rows = trade_rows(book, numbers, notes)
    for index in np.flatnonzero(~book.has_options).tolist():
        rows[index] |= {
            name: "" for name in ("Vol", "Lower", "Upper") if name in numbers and index not in book.problems
        }
    if bounds is not None:
        for _, indices in book.simulated:
            for index in indices.tolist():
                rows[index] |= {"Lower": "", "Upper": ""}  # it has no one vol
    return Table(columns=columns, rows=rows, vol_columns=("Vol", "Lower", "Upper"), extras=("Value", "Theta", "Gamma"))


def price_summary(book: Book) -> Row:
    by_trade, faults = thetas(book)
    notes = [Topic.NO_THETA(reason=faults.get(index, "")) for index in np.flatnonzero(np.isnan(by_trade))[:1].tolist()]
    return {
        "Trades": len(book.trades),
        "Value": float((book.prices() - book.premiums()).sum()),
        "Gamma": float(gammas(book).sum()),
        "Theta": float(by_trade.sum()),
        "Status": Status([*notes, *book.of_the_fit(book.fit.status), *book.caveats()]),
    }


def _choices(book: Book, upper: bool) -> dict[int, Choices]:
    return {
        int(indices[own]): found for pricer, indices in book.simulated for own, found in pricer.choices(upper).items()
    }


def bermudan_table(book: Book, upper: bool, forward_premium: bool) -> Table:
    """Any other trade has its price, which is its own best European's."""
    paid, choices, notes = _payment_factors(book, forward_premium), _choices(book, upper), book.notes_with_fit()
    prices = book.prices() * paid
    errors, uppers, bests = np.zeros(len(prices)), prices.copy(), prices.copy()
    for index, size in enumerate(book.notionals * paid):
        if (found := choices.get(index)) is None:
            notes[index].append(Topic.NO_CHOICE())
        else:
            errors[index] = abs(size) * found.error
            uppers[index] = size * (found.upper or 0.0)
            bests[index] = size * found.europeans.max()
    numbers = {
        "Price": prices,
        "Standard error": errors,
        "Upper estimate": uppers if upper else np.full(len(prices), ""),
        "Best European": bests,
        "Switch value": prices - bests,
    }
    return Table(columns=(*numbers, "Status"), rows=trade_rows(book, numbers, notes))


def exercise_table(book: Book) -> Table:
    """`Trade` is a place in the book, from 1. Values are in today's money."""
    rows = [
        {
            "Trade": index + 1,
            "Expiry": expiry.isoformat() if isinstance(expiry, dt.date) else term_label(expiry),
            "European": float(book.notionals[index] * european),
            "Probability": float(probability),
        }
        for index, found in sorted(_choices(book, upper=False).items())
        for expiry, european, probability in zip(found.expiries, found.europeans, found.probabilities)
    ]
    if not rows:
        raise InputError('No trade is a Bermudan. Add an Exercise column, or write "bermudan 1Yx9Y receiver".')
    return Table(columns=("Trade", "Expiry", "European", "Probability"), rows=rows)


def scenario_table(book: Book, moved: Scenario, forward_premium: bool) -> Table:
    paid = _payment_factors(book, forward_premium)
    base = (book.prices() - book.premiums()) * paid
    after = (book.prices(Vols.of(moved.fit)) - book.premiums()) * paid
    numbers = {"Base": base, "Scenario": after, "Change": after - base}
    return Table(columns=(*numbers, "Status"), rows=trade_rows(book, numbers, book.notes_with_fit(moved.status)))


def monte_carlo_table(book: Book, estimate: Estimate, forward_premium: bool) -> Table:
    paid = _payment_factors(book, forward_premium)
    simulated, formula = estimate.prices * paid, book.prices() * paid
    if book.fit.marks:  # the paths have the covariance's vols, so the formula supplies what the marks add
        simulated += formula - book.prices(Vols.of(book.fit.unmarked)) * paid
    numbers = {
        "Price": simulated,
        "Standard error": estimate.errors * paid,
        "Formula": formula,
        "Difference": simulated - formula,
    }
    notes = [of_price + of_paths for of_price, of_paths in zip(book.notes_with_fit(), book.simulation_notes())]
    return Table(columns=(*numbers, "Status"), rows=trade_rows(book, numbers, notes))
