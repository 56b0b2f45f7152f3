"""The static hedge: the dual of the program that finds a position's worst case."""

from dataclasses import dataclass

import numpy as np

from lmm_engine.arrays import Array
from lmm_engine.errors import UnboundedError
from lmm_engine.model.fit import Fit
from lmm_engine.notes import Note, Status, Topic
from lmm_engine.pricing.book import Book
from lmm_engine.pricing.vols import Vols
from lmm_engine.products.trade import call_on
from lmm_engine.risk.extremes import (
    NEGLIGIBLE,
    Limits,
    exact_row,
    extreme,
    extreme_seconds,
    split_layout,
    unbounded_remedy,
)
from lmm_engine.runtime.workload import check_work

_NETTED_OUT = 1e-12  # of the gross exposure to a rate: what is left of trades that cancel
_LEAST_SCALE = 0.01  # of the usual variance: a model's that is smaller says nothing of the worst case's size


@dataclass(frozen=True, kw_only=True)
class SingleBound:
    """Where the worst case of a position in one rate lies."""

    side: str
    vol: float
    kind: str  # of the quote whose unit the vol has


@dataclass(frozen=True, kw_only=True)
class Hedge:
    rows: list[int]  # the quotes traded
    notionals: Array  # of the at-the-money call on each
    duals: Array
    bound: SingleBound | None  # None for a book
    worst_value: float
    model_value: float
    position_delta: float
    status: Status


@dataclass(frozen=True, kw_only=True)
class _WorstCase:
    slopes: Array  # of its value, in each quote's cumulative variance
    variances: Array  # of each of the book's rates there
    notes: list[Note]


def static_hedge(book: Book, limits: Limits) -> Hedge:
    """One option's worst case is a bound on its variance. A book's value is linearised at the model first."""
    fit, at_model = book.fit, book.value()
    exposures = _net_exposures(book, at_model.variance_slopes)
    held = np.flatnonzero(exposures)
    is_single = _is_one_way_in_one_rate(book, held)
    worst = _worst_case(book, np.sign(exposures) if is_single else exposures, limits)
    worst_vols = Vols.of(fit, held=dict(zip(book.instruments, worst.variances)))
    duals = value_slopes = worst.slopes
    bound, notes = None, []
    if is_single:
        rate = int(held[0])
        duals = worst.slopes * np.sign(exposures[rate])
        value_slopes = duals * book.by_instrument(book.value(worst_vols).variance_slopes)[rate]
        bound = _single_bound(book, rate, "lower" if exposures[rate] > 0 else "upper", worst_vols)
    rows = sorted(np.flatnonzero(duals).tolist(), key=lambda row: fit.quotes.quote(row).instrument.sort_key)
    if not rows:
        notes.append(Topic.NO_QUOTE_LIMITS() if held.size else Topic.NO_VEGA_TO_HEDGE())
    if held.size and not is_single:
        notes.append(Topic.LINEARISED())
    return Hedge(
        rows=rows,
        notionals=_notionals(fit, rows, value_slopes[rows]),
        duals=duals[rows],
        bound=bound,
        worst_value=float(book.prices(worst_vols).sum()),
        model_value=float(book.notionals @ at_model.prices),
        position_delta=float(book.notionals @ at_model.deltas),
        status=Status([*notes, *worst.notes, *fit.status, *book.hedge_notes(exposures != 0), *book.caveats()]),
    )


def _net_exposures(book: Book, variance_slopes: Array) -> Array:
    """The book's derivative in each of its rates' cumulative variances."""
    net = book.by_instrument(variance_slopes)
    gross = np.bincount(book.members, np.abs(variance_slopes * book.notionals[book.owners]))
    return np.where(np.abs(net) > _NETTED_OUT * gross, net, 0.0)


def _is_one_way_in_one_rate(book: Book, held: Array) -> bool:
    """Such a position's value only rises, or only falls, with that rate's variance."""
    if len(held) != 1:
        return False
    notionals = book.notionals[book.owners[book.members == held[0]]]
    return not notionals.min() < 0 < notionals.max()


def _single_bound(book: Book, rate: int, side: str, worst_vols: Vols) -> SingleBound:
    instrument = book.instruments[rate]
    vol = Book(book.fit, [call_on(instrument)]).quotation(worst_vols).vols[0]
    return SingleBound(side=side, vol=float(vol), kind=instrument.kind)


def _notionals(fit: Fit, rows: list[int], value_slopes: Array) -> Array:
    """The bound rests on the bid of a quote that the position gains from, and on the ask of one that it loses from."""
    edges = np.where(value_slopes > 0, fit.lower[rows], fit.upper[rows])
    return -value_slopes / call_slopes(fit, rows, edges)


def call_slopes(fit: Fit, rows: list[int], variances: Array) -> Array:
    """The derivative of the at-the-money call on each of these quotes in its cumulative variance, at `variances`."""
    instruments = [fit.quotes.quote(row).instrument for row in rows]
    calls = Book(fit, [call_on(instrument) for instrument in instruments])
    return calls.by_trade(calls.value(Vols.of(fit, held=dict(zip(instruments, variances)))).variance_slopes)


def _worst_case(book: Book, weights: Array, limits: Limits) -> _WorstCase:
    """Minimise the weighted sum of the cumulative variances of the book's rates."""
    fit = book.fit
    variances = fit.variances(book.underlyings)
    slopes = np.zeros(len(fit.quotes.mid))
    free = []
    for place in np.flatnonzero(weights).tolist():
        row = exact_row(fit, book.underlyings.take([place]), limits)
        if row is None:
            free.append(place)
        else:
            slopes[row] += weights[place]
    if not free:
        return _WorstCase(slopes=slopes, variances=variances, notes=[])
    rates, weights = book.underlyings.take(free), weights[free]
    layout = split_layout(fit, rates.times)
    check_work(extreme_seconds(fit, layout, limits), "Hedge fewer distinct expiries at once")
    scale = float(np.abs(weights) @ np.maximum(variances[free], _LEAST_SCALE * fit.quotes.usual_variances(rates)))
    costs = layout.forms(rates.loadings, rates.times, weights)
    found = extreme(fit, layout, costs, scale, upper=False, limits=limits)
    if found is None:
        raise UnboundedError(f"The position's worst case is unbounded, so no hedge covers it: {unbounded_remedy(fit)}.")
    falls_to_zero = len(free) == 1 and found.value * np.sign(weights[0]) <= NEGLIGIBLE * scale
    if falls_to_zero:
        variances[free] = 0.0
    elif len(free) == 1:
        variances[free] = found.value / weights[0]
    else:
        variances[free] = layout.root_variances(found.solution.roots, rates.loadings, rates.times)
    if not falls_to_zero:
        slopes += np.where(np.abs(found.duals) * fit.quotes.mid > NEGLIGIBLE * scale, found.duals, 0.0)
    return _WorstCase(slopes=slopes, variances=variances, notes=[*_assumptions(fit, limits), *found.notes])


def _assumptions(fit: Fit, limits: Limits) -> list[Note]:
    assumptions = []
    if fit.layout.stationary:
        assumptions.append("model=stationary")
    if limits.band is not None:
        assumptions.append(f"band={limits.band * 100:g}%")
    if limits.min_covariance is not None:
        assumptions.append("min covariance")
    return [Topic.RELIES_ON(assumptions=" and ".join(assumptions))] if assumptions else []
