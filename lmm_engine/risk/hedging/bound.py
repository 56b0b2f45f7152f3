"""The static hedge: the dual of the program that finds a position's worst case."""

from dataclasses import dataclass, replace
from functools import partial

import numpy as np

from lmm_engine.arrays import Array
from lmm_engine.errors import InputError, UnboundedError
from lmm_engine.model.fit import Fit
from lmm_engine.model.loadings import quoted_vols, underlyings_of
from lmm_engine.notes import Note, Topic
from lmm_engine.pricing.book import Book
from lmm_engine.pricing.vols import Vols
from lmm_engine.products.trade import call_on
from lmm_engine.risk.extremes import (
    NEGLIGIBLE,
    Extreme,
    Limits,
    exact_row,
    extreme,
    extreme_seconds,
    split_layout,
    unbounded_remedy,
)
from lmm_engine.risk.hedging.coarse import coarse_times, is_coarse, proven_least
from lmm_engine.risk.hedging.plan import Hedge, HedgePlan, Leg, SingleBound, WorstCase
from lmm_engine.risk.hedging.worst import SEARCHED_LEGS, TRIALS, WorstCaseSearch
from lmm_engine.risk.ranges import fit_at, with_spans
from lmm_engine.runtime.threads import one_blas_thread
from lmm_engine.runtime.workload import check_work
from lmm_engine.solvers.verify import GAP_TOLERANCE

_ROUGH_GAP = 2e-5  # enough where the multipliers are not dealt: to rank legs, and for the reserve
_NETTED_OUT = 1e-12  # of the gross exposure to a rate: what is left of trades that cancel
_LEAST_SCALE = 0.01  # of the usual variance: a model's that is smaller says nothing of the worst case's size
_REMEDY = "Hedge fewer distinct expiries at once"
_TRIAL_SHARE = 0.1  # of the time of a program with every quote, that one with a few takes


@dataclass(frozen=True, kw_only=True)
class _Minimum:
    slopes: Array  # of its value, in each quote's cumulative variance
    variances: Array  # of each of the book's rates there
    notes: list[Note]
    fit: Fit | None = None  # with the covariance there
    further_loss: float = 0.0  # that the position could have with a block for each expiry


def static_hedge(book: Book, limits: Limits, plan: HedgePlan) -> Hedge:
    """Return d'Aspremont's static hedge, N_k = N y_k (dC_0 / dv_0) / (dC_k / dv_k), for the worst case's multipliers y.

    One option's worst case is a bound on its variance. A book's value is linearised at the model first.
    """
    allowed = plan.allowed_rows(book.fit)
    if book.simulated and limits.band is None:
        pricer, _ = book.simulated[0]
        raise InputError(f"A {pricer.name}'s worst case needs a band. Set band=25%, or use method=vega.")
    exposures = _net_exposures(book, book.value().variance_slopes)
    held = np.flatnonzero(exposures)
    single = int(held[0]) if _is_one_way_in_one_rate(book, held) and not book.simulated else None
    weights = exposures if single is None else np.sign(exposures)
    with_every_quote = _hedge(book, exposures, single, _with_every_quote(book, weights, limits), is_limited=False)
    hedge = with_every_quote
    may_trade = {book.fit.quotes.quote(row) for row in allowed}
    if len(hedge.legs) > (plan.max_legs or np.inf) or any(leg.quote not in may_trade for leg in hedge.legs):
        least = _with_few(book, weights, limits, allowed, plan.max_legs)
        hedge = _hedge(book, exposures, single, least, is_limited=True)
        if not hedge.legs and plan.hedges is not None:
            raise InputError("None of the quotes in 'hedges' limits the position's worst case. Name some nearer to it.")
    return replace(hedge, worst_with_every_quote=with_every_quote.worst)


def worst_fit(book: Book, limits: Limits) -> tuple[Fit, list[Note]]:
    """Return the fit at which the book's value, linearised at the model, is least."""
    exposures = _net_exposures(book, book.value().variance_slopes)
    least = _with_every_quote(book, exposures, limits, _ROUGH_GAP)
    notes = [note for note in least.notes if note.topic is not Topic.RELIES_ON]
    return least.fit or book.fit, notes


def _hedge(book: Book, exposures: Array, single: int | None, least: _Minimum, is_limited: bool) -> Hedge:
    fit = book.fit
    worst_vols = Vols.of(fit, held=dict(zip(book.instruments, least.variances)))
    duals = value_slopes = least.slopes
    bound, notes = None, []
    if single is not None:
        duals = least.slopes * np.sign(exposures[single])
        value_slopes = duals * book.by_instrument(book.value(worst_vols).variance_slopes)[single]
        bound = _single_bound(book, single, "lower" if exposures[single] > 0 else "upper", worst_vols)
    if is_limited:
        notes += [Topic.OWN_VOLS_HELD()] if book.side_slopes(worst_vols) else []
    else:
        value_slopes = value_slopes + _side_slopes(book, worst_vols, notes)
    rows = np.flatnonzero((duals != 0) | (value_slopes != 0)).tolist()
    if not rows:
        notes.append(Topic.NO_QUOTE_LIMITS() if exposures.any() else Topic.NO_VEGA_TO_HEDGE())
    if exposures.any() and single is None:
        notes.append(Topic.LINEARISED())
    at_worst = book.prices(worst_vols)
    if book.simulated and least.fit is not None:
        notes.append(Topic.NO_SUPER_HEDGE())
        at_worst = Book(least.fit, book.trades, book.sampling).prices()
    notionals = _notionals(fit, rows, value_slopes[rows]).tolist()
    return Hedge(
        legs=[
            Leg(quote=fit.quotes.quote(row), notional=size, dual=float(duals[row]))
            for row, size in zip(rows, notionals)
        ],
        worst=WorstCase(value=float((at_worst - book.premiums()).sum()) - least.further_loss, bound=bound),
        notes=[*notes, *least.notes, *book.hedge_notes(exposures != 0)],
    )


def _side_slopes(book: Book, worst_vols: Vols, notes: list[Note]) -> Array:
    """Return the slope in each quote's cumulative variance, through the other rates that a pricer rests on, where
    quotes pin them.
    """
    fit = book.fit
    slopes = np.zeros(len(fit.quotes.mid))
    for instrument, slope in book.side_slopes(worst_vols):
        row = exact_row(fit, underlyings_of(fit.forwards, [instrument])[0], Limits())
        if row is None:
            notes.append(Topic.OWN_VOLS_HELD())
        else:
            slopes[row] += slope
    return slopes


def _net_exposures(book: Book, variance_slopes: Array) -> Array:
    """Return the book's derivative in each of its rates' cumulative variances."""
    net = book.by_instrument(variance_slopes)
    gross = np.bincount(book.members, np.abs(variance_slopes * book.notionals[book.owners]))
    return np.where(np.abs(net) > _NETTED_OUT * gross, net, 0.0)


def _is_one_way_in_one_rate(book: Book, held: Array) -> bool:
    """Such a position's value only rises, or only falls, with that rate's variance."""
    if len(held) != 1:
        return False
    slopes = (book.notionals[book.owners] * book.value().variance_slopes)[book.members == held[0]]
    return not slopes.min() < 0 < slopes.max()


def _single_bound(book: Book, rate: int, side: str, worst_vols: Vols) -> SingleBound:
    instrument = book.instruments[rate]
    if instrument.kind == "spread":
        vol = Book(book.fit, [call_on(instrument)]).quotation(worst_vols).vols[0]
    else:
        rates = book.underlyings.take([rate])
        vol = quoted_vols(book.fit.forwards, rates, worst_vols.variances(rates))[0]
    return SingleBound(side=side, vol=float(vol), kind=instrument.kind)


def _notionals(fit: Fit, rows: list[int], value_slopes: Array) -> Array:
    """The bound rests on the bid of a quote that the position gains from, and on the ask of one that it loses from."""
    edges = np.where(value_slopes > 0, fit.lower[rows], fit.upper[rows])
    return -value_slopes / call_slopes(fit, rows, edges)


def call_slopes(fit: Fit, rows: list[int], variances: Array) -> Array:
    """Return the derivative of the at-the-money call on each of these quotes in its cumulative variance, at
    `variances`.
    """
    instruments = [fit.quotes.quote(row).instrument for row in rows]
    calls = Book(fit, [call_on(instrument) for instrument in instruments])
    return calls.by_trade(calls.value(Vols.of(fit, held=dict(zip(instruments, variances)))).variance_slopes)


def _with_every_quote(book: Book, weights: Array, limits: Limits, gap: float = GAP_TOLERANCE) -> _Minimum:
    """A rate that a quote pins is hedged by that quote alone."""
    fit, free = book.fit, []
    pinned = np.zeros(len(fit.quotes.mid))
    for index in np.flatnonzero(weights).tolist():
        row = exact_row(fit, book.underlyings.take([index]), limits)
        if row is None or book.simulated:
            free.append(index)
        else:
            pinned[row] += weights[index]
    if not free:
        return _Minimum(slopes=pinned, variances=fit.variances(book.underlyings), notes=[])
    position = _Position(book, weights, free, limits)
    check_work(position.seconds, _REMEDY)
    found = position.least(None, gap)
    if found is None:
        raise UnboundedError(f"The position's worst case is unbounded, so no hedge covers it: {unbounded_remedy(fit)}.")
    return position.minimum(found, pinned)


def _with_few(book: Book, weights: Array, limits: Limits, allowed: Array, most: int | None) -> _Minimum:
    count = len(book.fit.quotes.mid)
    position = _Position(book, weights, np.flatnonzero(weights).tolist(), limits)
    solves = 0 if most is None else TRIALS * min(most, SEARCHED_LEGS) + min(most, len(allowed))
    check_work((1 + _TRIAL_SHARE * solves) * position.seconds, _REMEDY)
    rough = partial(position.least, gap=GAP_TOLERANCE if limits.band is None else _ROUGH_GAP)
    found = position.least(allowed) if len(allowed) < count else rough(None)
    if found is not None and most is not None:
        legs = np.flatnonzero(position.slopes(found))
        if len(legs) > most:
            legs = np.sort(WorstCaseSearch(book.fit, rough, found, position.nearest(allowed)).best(most).legs)
        found = position.least(legs) if legs.size else found
    if found is None:
        limit = "Those hedges" if len(allowed) < count else f"With max legs={most}, the quotes"
        raise UnboundedError(f"{limit} cannot bound the position's worst case. Set band=25%, or allow more.")
    return position.minimum(found, np.zeros(count))


class _Position:
    """A weighted sum of the cumulative variances of the book's `free` rates, to be minimised."""

    def __init__(self, book: Book, weights: Array, free: list[int], limits: Limits) -> None:
        self.fit = book.fit
        self.free = free
        self.weights = weights[free]
        self.limits = limits
        self.variances = self.fit.variances(book.underlyings)
        self.rates = book.underlyings.take(free)
        times = (book.underlyings if book.simulated else self.rates).times
        coarse = is_coarse(self.fit, times, limits)
        self.layout = split_layout(self.fit, coarse_times(self.fit, times) if coarse else times)
        self.needs_proving = coarse and not book.simulated
        self.seconds = extreme_seconds(self.fit, self.layout, limits)
        sizes = np.maximum(self.variances[free], _LEAST_SCALE * self.fit.quotes.usual_variances(self.rates))
        self.scale = float(np.abs(self.weights) @ sizes)
        self.costs = with_spans(
            book, self.layout, self.layout.forms(self.rates.loadings, self.rates.times, self.weights)
        )
        self.is_one_variance = len(free) == 1 and not book.simulated

    def least(self, rows: Array | None, gap: float = GAP_TOLERANCE) -> Extreme | None:
        return extreme(self.fit, self.layout, self.costs, self.scale, False, self.limits, rows, gap)

    def slopes(self, found: Extreme) -> Array:
        return np.where(np.abs(found.duals) * self.fit.quotes.mid > NEGLIGIBLE * self.scale, found.duals, 0.0)

    def nearest(self, allowed: Array) -> list[int]:
        """Rank the quotes by how much of the position each one's own matrix explains, seen through the model's
        covariance.
        """
        centres = self.fit.layout.averages(self.fit.matrices, self.layout)
        shared, own = np.zeros((2, len(self.fit.quotes.mid)))
        for block, cost, centre in zip(self.fit.quotes.blocks_on(self.layout), self.costs, centres):
            moved = centre @ block.factors
            shared[block.rows] += block.collect(cost.weights @ (cost.factors.T @ moved) ** 2)
            own[block.rows] += block.collect((block.factors * moved).sum(axis=0)) ** 2
        return allowed[np.argsort(-(shared**2 / np.maximum(own, 1e-300))[allowed], kind="stable")].tolist()

    def minimum(self, found: Extreme, pinned: Array) -> _Minimum:
        variances, weights = self.variances.copy(), self.weights
        falls_to_zero = self.is_one_variance and found.value * np.sign(weights[0]) <= NEGLIGIBLE * self.scale
        if falls_to_zero:
            variances[self.free] = 0.0
        elif self.is_one_variance:
            variances[self.free] = found.value / weights[0]
        else:
            variances[self.free] = self.layout.root_variances(
                found.solution.roots, self.rates.loadings, self.rates.times
            )
        return _Minimum(
            slopes=pinned if falls_to_zero else pinned + self.slopes(found),
            variances=variances,
            notes=[*_assumptions(self.fit, self.limits), *found.notes],
            fit=fit_at(self.fit, found),
            further_loss=self._further_loss(found),
        )

    def _further_loss(self, found: Extreme) -> float:
        if not self.needs_proving or self.limits.band is None:
            return 0.0
        with one_blas_thread():
            proven = proven_least(self.fit, self.rates, self.weights, self.slopes(found), self.limits.band)
        return max(found.value - proven, 0.0)


def _assumptions(fit: Fit, limits: Limits) -> list[Note]:
    assumptions = []
    if fit.layout.stationary:
        assumptions.append("model=stationary")
    if limits.band is not None:
        assumptions.append(f"band={limits.band * 100:g}%")
    if limits.min_covariance is not None:
        assumptions.append("min covariance")
    return [Topic.RELIES_ON(assumptions=" and ".join(assumptions))] if assumptions else []
