"""The paper's gamma hedge, with each quoted option bringing its whole gamma matrix, and a price on the vega traded."""

from functools import cached_property

import numpy as np

from lmm_engine.arrays import Array, column_dots, psd_root
from lmm_engine.market.terms import TINY
from lmm_engine.notes import Topic
from lmm_engine.pricing.book import Book
from lmm_engine.risk.gamma import absolute_covariance
from lmm_engine.risk.gamma_hedge import least_norm
from lmm_engine.risk.hedging.greedy import LegSearch, Trial, descended
from lmm_engine.risk.hedging.plan import Hedge, HedgePlan, Leg, call_of
from lmm_engine.runtime.workload import check_work

VEGA_PRICE = 0.02  # trading the position's own vega must remove this share of its gamma risk
TICKET_PRICE = 0.002  # and each leg must remove this share
_MUCH_VEGA = 2.0  # times the position's
_NO_LEG = 1e-4  # of the risk: what the interior point leaves in an option that it does not want
_RANK_CUTOFF = 1e-14
_SECONDS_A_CELL = 4e-4  # of the gamma matrix, over all the solves of a search
_TRIED = 6  # of the largest legs of the unlimited hedge, for each leg of a limited one


def gamma_hedge_in_quotes(book: Book, plan: HedgePlan) -> Hedge:
    """Return the q that minimises |R' (Gamma + sum_k q_k Gamma_k) R| + sum_k price_k |q_k|, in the spectral norm."""
    fit, rows = book.fit, plan.allowed_rows(book.fit)
    root = psd_root(absolute_covariance(fit), _RANK_CUTOFF)
    exposure = root.T @ book.gamma() @ root
    before = _risk(exposure)
    quotes = [fit.quotes.quote(row) for row in rows]
    calls = Book(fit, list(map(call_of, quotes)))
    directions = root.T @ calls.underlyings.deltas[:, calls.members[np.argsort(calls.owners)]]
    unit_risks = calls.rate_gammas() * column_dots(directions, directions)
    usable = np.flatnonzero(unit_risks > 0)
    if before == 0 or not usable.size:
        return Hedge(legs=[], notes=[Topic.NO_GAMMA_TO_HEDGE()], gamma_risks=(before, before))
    check_work(_SECONDS_A_CELL * len(exposure) ** 2, "Use a longer grid")
    search = _GammaSearch(
        exposure=exposure / before,
        factors=directions[:, usable] / np.linalg.norm(directions[:, usable], axis=0),
        prices=VEGA_PRICE * calls.point_vegas()[usable] * before / unit_risks[usable] / book.gross_vega(),
        solver=fit.quotes.settings.solver,
    )
    itself = [index for index, row in enumerate(usable) if [quotes[row].instrument] == book.instruments]
    shares = search.trial(itself[:1]).answer if itself else search.shares(plan.max_legs)
    notionals = shares * before / unit_risks[usable]
    legs = [Leg(quote=quotes[usable[index]], notional=float(notionals[index])) for index in np.flatnonzero(shares)]
    notes = fit.correlation_notes(until=2 * TINY) if legs else [Topic.NO_GAMMA_TO_HEDGE()]
    vega_ratio = abs(notionals @ calls.point_vegas()[usable]) / book.gross_vega()
    if vega_ratio > _MUCH_VEGA:
        notes.append(Topic.MUCH_VEGA(times=vega_ratio))
    return Hedge(legs=legs, notes=notes, gamma_risks=(before, before * search.risk(shares)))


def _risk(exposure: Array) -> float:
    return float(np.abs(np.linalg.eigvalsh(exposure)).max(initial=0.0))


class _GammaSearch(LegSearch[Array]):
    """The cost is the gamma risk left plus the price of the vega traded, and the answer is each option's size.

    A size is the option's own gamma risk, as a share of the position's.
    """

    def __init__(self, *, exposure: Array, factors: Array, prices: Array, solver: str) -> None:
        self.exposure = exposure
        self.factors = factors
        self.prices = prices
        self.solver = solver

    def risk(self, shares: Array) -> float:
        return _risk(self.exposure + (self.factors * shares) @ self.factors.T)

    def trial(self, legs: list[int]) -> Trial[Array]:
        shares = np.zeros(len(self.prices))
        if legs:
            factors = self.factors[:, legs]
            basis = psd_root(factors @ factors.T + self.exposure @ self.exposure, _RANK_CUTOFF)
            basis /= np.linalg.norm(basis, axis=0)  # of all that the position and these legs touch
            exposure = basis.T @ self.exposure @ basis
            shares[legs] = least_norm(exposure, basis.T @ factors, None, self.solver, self.prices[legs])
            shares[np.abs(shares) <= _NO_LEG] = 0.0
        return Trial(legs=legs, cost=self.risk(shares) + float(self.prices @ np.abs(shares)), answer=shares)

    @cached_property
    def _unlimited(self) -> Trial[Array]:
        return self.trial(list(range(len(self.prices))))

    def candidates(self, trial: Trial[Array]) -> list[int]:
        sizes = np.abs(self._unlimited.answer)
        largest = np.argsort(-sizes, kind="stable")[: np.count_nonzero(sizes)].tolist()
        return [leg for leg in largest if leg not in trial.legs][:_TRIED]

    def shares(self, most: int | None) -> Array:
        """Return the unlimited hedge less the legs that are not worth a ticket, if that leaves few enough."""
        shares = descended(self._unlimited, self._without_a_small_leg, -TICKET_PRICE).answer
        return shares if most is None or np.count_nonzero(shares) <= most else self.best(most).answer

    def _without_a_small_leg(self, trial: Trial[Array]) -> list[Trial[Array]]:
        legs = sorted(np.flatnonzero(trial.answer).tolist(), key=lambda leg: abs(trial.answer[leg]))
        smallest = legs[:_TRIED] if len(legs) > 1 else []
        return [self.trial([leg for leg in legs if leg != leaving]) for leaving in smallest]
