"""The paper's gamma hedge, with each quoted option bringing its whole gamma matrix, and a price on the vega traded."""

import numpy as np

from lmm_engine.arrays import Array, column_dots, psd_root
from lmm_engine.market.terms import TINY
from lmm_engine.notes import Topic
from lmm_engine.pricing.book import Book
from lmm_engine.risk.gamma import absolute_covariance
from lmm_engine.risk.gamma_hedge import least_norm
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
    problem = _Problem(
        exposure=exposure / before,
        factors=directions[:, usable] / np.linalg.norm(directions[:, usable], axis=0),
        prices=VEGA_PRICE * calls.point_vegas()[usable] * before / unit_risks[usable] / book.gross_vega(),
        solver=fit.quotes.settings.solver,
    )
    itself = [index for index, row in enumerate(usable) if [quotes[row].instrument] == book.instruments]
    shares = problem.solved(itself[:1]) if itself else problem.best(plan.max_legs)
    notionals = shares * before / unit_risks[usable]
    legs = [Leg(quote=quotes[usable[index]], notional=float(notionals[index])) for index in np.flatnonzero(shares)]
    notes = fit.correlation_notes(until=2 * TINY) if legs else [Topic.NO_GAMMA_TO_HEDGE()]
    vega_ratio = abs(notionals @ calls.point_vegas()[usable]) / book.gross_vega()
    if vega_ratio > _MUCH_VEGA:
        notes.append(Topic.MUCH_VEGA(times=vega_ratio))
    return Hedge(legs=legs, notes=notes, gamma_risks=(before, before * problem.risk(shares)))


def _risk(exposure: Array) -> float:
    return float(np.abs(np.linalg.eigvalsh(exposure)).max(initial=0.0))


class _Problem:
    """A leg's size is its own gamma risk, as a share of the position's."""

    def __init__(self, *, exposure: Array, factors: Array, prices: Array, solver: str) -> None:
        self.exposure = exposure
        self.factors = factors
        self.prices = prices
        self.solver = solver

    def risk(self, shares: Array) -> float:
        return _risk(self.exposure + (self.factors * shares) @ self.factors.T)

    def cost(self, shares: Array) -> float:
        return self.risk(shares) + float(self.prices @ np.abs(shares))

    def solved(self, legs: list[int]) -> Array:
        shares = np.zeros(len(self.prices))
        factors = self.factors[:, legs]
        basis = psd_root(factors @ factors.T + self.exposure @ self.exposure, _RANK_CUTOFF)
        basis /= np.linalg.norm(basis, axis=0)  # of all that the position and these legs touch
        shares[legs] = least_norm(
            basis.T @ self.exposure @ basis, basis.T @ factors, None, self.solver, self.prices[legs]
        )
        return np.where(np.abs(shares) > _NO_LEG, shares, 0.0)

    def best(self, most: int | None) -> Array:
        unlimited = self.solved(list(range(len(self.prices))))
        shares = self._without_dust(unlimited)
        if most is None or np.count_nonzero(shares) <= most:
            return shares
        wanted = np.argsort(-np.abs(unlimited), kind="stable")[: np.count_nonzero(unlimited)].tolist()
        legs: list[int] = []
        for _ in range(most):
            others = [leg for leg in wanted if leg not in legs][:_TRIED]
            trials = {other: self.solved([*legs, other]) for other in others}
            legs.append(min(trials, key=lambda other: self.cost(trials[other])))
        return trials[legs[-1]]

    def _without_dust(self, shares: Array) -> Array:
        while np.count_nonzero(shares) > 1:
            legs = sorted(np.flatnonzero(shares).tolist(), key=lambda leg: abs(shares[leg]))
            trials = [self.solved([leg for leg in legs if leg != leaving]) for leaving in legs[:_TRIED]]
            fewer = min(trials, key=self.cost)
            if self.cost(fewer) > self.cost(shares) + TICKET_PRICE:
                break
            shares = fewer
        return shares
