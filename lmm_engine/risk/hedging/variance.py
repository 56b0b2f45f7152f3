"""The hedge that leaves the least variance (v + h)' K (v + h), for vegas v to the quotes and moves K in them."""

from collections.abc import Sequence

import numpy as np

from lmm_engine.arrays import Array
from lmm_engine.market.instruments import CapQuote, Quote
from lmm_engine.model.fit import Fit
from lmm_engine.model.nearness import distances, smooth_kernel
from lmm_engine.model.quoteset import named_among
from lmm_engine.notes import Note, Topic
from lmm_engine.pricing.book import Book
from lmm_engine.risk.hedging.greedy import LegSearch, Trial
from lmm_engine.risk.hedging.plan import Hedge, HedgePlan, Leg, call_of
from lmm_engine.risk.vega import Vega

_REACH = 4.0  # in log terms: how far a move in one vol carries to the others
_OWN_SHARE = 1e-3  # of a quote's variance, that no other quote shares
_SPREAD_SHARE = 0.3  # the correlation of a spread option's vol with that of a swaption on the same terms
_CAP_CENTRE = 0.6  # of its maturity: where the vega of its caplets centres
_NOT_WORTH_A_LEG = 1e-9  # of the position's variance
_TRIED = 8  # of the likeliest next legs, where signs are held and each trial needs a solve
_MOST_SWAPPED = 12  # legs: beyond this, exchanging one for another gains next to nothing


def variance_hedge(book: Book, vegas: Sequence[Vega], plan: HedgePlan) -> Hedge:
    """Return the minimum-variance hedge h, in as many of the allowed quotes as the plan takes."""
    fit, quotes = book.fit, [vega.quote for vega in vegas]
    exposure = np.array([vega.value for vega in vegas])
    if not exposure.any():
        return Hedge(legs=[], notes=[Topic.NO_VEGA_TO_HEDGE()])
    moves, notes = _moves(fit, quotes)
    allowed = np.flatnonzero(named_among(fit.market, quotes, plan.hedges, "hedges"))
    is_limited = plan.hedges is not None or np.count_nonzero(exposure) > (plan.max_legs or len(quotes))
    hedge = -exposure
    if is_limited:
        most = min(plan.max_legs or len(allowed), len(allowed))
        best = _VarianceSearch(moves, exposure, allowed, book.vega_sign()).best(most)
        hedge = np.zeros(len(quotes))
        hedge[best.legs] = best.answer
    traded = np.flatnonzero(hedge).tolist()
    unit_vegas = Book(fit, [call_of(quotes[index]) for index in traded]).quotation().vegas
    legs = [Leg(quote=quotes[index], notional=float(size)) for index, size in zip(traded, hedge[traded] / unit_vegas)]
    return Hedge(legs=legs, notes=notes)


def _moves(fit: Fit, quotes: list[Quote | CapQuote]) -> tuple[Array, list[Note]]:
    given = fit.market.quote_covariance
    if given is not None:
        indices = {instrument: index for index, instrument in enumerate(given.instruments)}
        found = [indices.get(quote.instrument) if isinstance(quote, Quote) else None for quote in quotes]
        if None not in found:
            order = np.array(found, dtype=int)
            matrix = np.asarray(given.matrix, dtype=float)[np.ix_(order, order)]
            return matrix + _OWN_SHARE * np.diag(matrix.diagonal()), []
    return _built_in_moves(quotes), [] if given is None else [Topic.PART_OF_COVARIANCE()]


def _built_in_moves(quotes: list[Quote | CapQuote]) -> Array:
    """Each kind of quote moves in proportion to its own typical vol, since kinds may be in different units."""
    kinds, expiries, tenors = (np.array(column) for column in zip(*map(_terms, quotes)))
    vols = np.array([quote.vol for quote in quotes])
    sizes = np.array([np.median(vols[kinds == kind]) for kind in kinds])
    correlation = smooth_kernel(np.hypot(distances(expiries), distances(tenors)), _REACH)
    is_spread = kinds == "spread"
    correlation *= np.where(is_spread[:, None] == is_spread, 1.0, _SPREAD_SHARE)
    return (correlation + _OWN_SHARE * np.eye(len(quotes))) * np.outer(sizes, sizes)


def _terms(quote: Quote | CapQuote) -> tuple[str, float, float]:
    if isinstance(quote, CapQuote):
        return "cap", _CAP_CENTRE * quote.maturity, quote.tenor
    return quote.instrument.kind, quote.instrument.expiry, quote.instrument.tenor


class _VarianceSearch(LegSearch[Array]):
    """A leg is a quote, the cost is the variance left, and the answer is each leg's vega."""

    def __init__(self, moves: Array, exposure: Array, allowed: Array, sign: float) -> None:
        """With a `sign`, the position is long or short in every vol, and so its legs are all the other."""
        self.moves = moves
        self.covariances = moves @ exposure
        self.total = float(exposure @ self.covariances)
        self.least_gain = _NOT_WORTH_A_LEG * self.total
        self.allowed = allowed
        self.sign = sign

    def trial(self, legs: list[int]) -> Trial[Array]:
        """Solve K h = -K v on these legs, by non-negative least squares if a sign comes out wrong."""
        moves = self.moves[np.ix_(legs, legs)]
        sizes = -np.linalg.solve(moves, self.covariances[legs])
        if (self.sign * sizes > 0).any():
            from scipy.optimize import nnls  # on first use: it takes longer to import than a calibration to run

            root = np.linalg.cholesky(moves)
            sizes = -self.sign * nnls(root.T, self.sign * np.linalg.solve(root, self.covariances[legs]))[0]
        return Trial(legs=legs, cost=self.total + float(sizes @ self.covariances[legs]), answer=sizes)

    def candidates(self, trial: Trial[Array]) -> list[int]:
        """Rank the other quotes by the variance that each would remove, were signs free."""
        legs, others = trial.legs, np.setdiff1d(self.allowed, trial.legs)
        across = self.moves[legs][:, others]
        explained = np.linalg.solve(self.moves[np.ix_(legs, legs)], across)
        left = self.covariances[others] + trial.answer @ across
        gains = left**2 / (self.moves[others, others] - (across * explained).sum(axis=0))
        likeliest = others[np.argsort(-np.where(self.sign * left < 0, 0.0, gains), kind="stable")]
        return likeliest[: _TRIED if self.sign else 1].tolist()

    def exchanges(self, trial: Trial[Array], runner_up: int | None) -> list[Trial[Array]]:
        """Put the best quote of all in place of each leg."""
        if len(trial.legs) > _MOST_SWAPPED:
            return []
        without_each = ([leg for leg in trial.legs if leg != leaving] for leaving in trial.legs)
        return [self.extended(self.trial(legs))[0] for legs in without_each]
