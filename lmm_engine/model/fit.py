"""A calibrated model, and the entropy fit on which every other program rests."""

from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any

import numpy as np

from lmm_engine.arrays import Array
from lmm_engine.errors import InputError
from lmm_engine.model.forwards import Underlyings
from lmm_engine.model.guides import STRONGEST_PULL, Targets, quotes_alone, with_guides
from lmm_engine.model.layout import Layout
from lmm_engine.model.priors import Prior, flat_prior, sheet_prior, smooth_prior
from lmm_engine.model.quoteset import QuoteSet
from lmm_engine.runtime.workload import check_work
from lmm_engine.solvers.program import Entropy, Program, Solution, between
from lmm_engine.solvers.solve import estimated_seconds, solve

MISS_PENALTY = 3e4  # for each unit of a quote's relative miss in variance
MISS_TOLERANCE = 1e-6  # a smaller relative miss in variance counts as a fit


@dataclass(frozen=True, eq=False)
class Fit:
    """A covariance that passed verification, with the program that gave it."""

    quotes: QuoteSet
    targets: Targets
    prior: Prior | None
    program: Program
    solution: Solution
    matrices: list[Array]
    lower: Array  # the bands that later programs use: the quotes', widened to take in this model
    upper: Array
    duals: Array  # the objective's derivative in each quote's cumulative variance
    figures: dict[str, float]  # the objective's value, and its margin or confidence level
    kept_rows: list[slice] | None = None  # the rows of each block that the program had, where not all
    memo: dict[Any, Any] = field(default_factory=dict, repr=False)

    @property
    def layout(self) -> Layout:
        return self.targets.layout

    def variances(self, underlyings: Underlyings, matrices: list[Array] | None = None) -> Array:
        loadings = underlyings.loadings
        return np.maximum(self.layout.covariances(matrices or self.matrices, loadings, loadings, underlyings.times), 0)

    @cached_property
    def fitted(self) -> Array:
        return self.variances(self.quotes.underlyings)

    @cached_property
    def missed(self) -> Array:
        return misses(self.quotes, self.fitted) > MISS_TOLERANCE

    @property
    def status(self) -> str:
        return f"missed {self.missed.sum()} of {len(self.missed)} quotes" if self.missed.any() else "ok"


def misses(quotes: QuoteSet, variances: Array) -> Array:
    return np.maximum(np.maximum(quotes.lower - variances, variances - quotes.upper), 0.0) / quotes.mid


def widened(lower: Array, upper: Array, mid: Array, variances: Array) -> tuple[Array, Array]:
    """Bands in which these variances lie, with room to spare wherever they were outside."""
    miss = np.maximum(lower - variances, variances - upper)
    margin = np.where(miss > 1e-9 * mid, 0.05 * miss + 1e-8 * mid, 0.0)
    exact = (lower == upper) & (margin == 0)
    return (
        np.where(exact, variances, np.minimum(lower, np.maximum(variances - margin, 0.0))),
        np.where(exact, variances, np.maximum(upper, variances + margin)),
    )


def penalties(targets: Targets) -> Array:
    return np.where(targets.softness > 0, STRONGEST_PULL, MISS_PENALTY)


def prior_name(quotes: QuoteSet) -> str:
    name, given = quotes.settings.prior, quotes.market.prior is not None
    if name == "sheet" and not given:
        raise InputError("prior=sheet needs a Prior block. Add one, or use prior=smooth.")
    return ("sheet" if given else "smooth") if name == "auto" else name


def build_prior(quotes: QuoteSet, targets: Targets, name: str, definite: bool = True) -> Prior:
    if name == "sheet":
        assert quotes.market.prior is not None
        return sheet_prior(targets, quotes.market.prior, definite)
    return smooth_prior(targets, quotes.reach) if name == "smooth" else flat_prior(targets)


def solve_within_limit(quotes: QuoteSet, program: Program) -> Solution:
    settings = quotes.settings
    check_work(estimated_seconds(program, settings.solver), "Use a longer grid, fewer quotes or the defaults")
    return solve(program, settings.solver)


def entropy_fit(quotes: QuoteSet, name: str) -> Fit:
    """Minimise sum_b l_b (Tr(P_b^-1 X_b) - log det X_b) plus the penalties on missed quotes and guides."""
    targets = with_guides(quotes) if name == "smooth" else quotes_alone(quotes)
    prior, rows = build_prior(quotes, targets, name), targets.quote_rows
    lower, upper = np.ones((2, len(targets.softness)))
    lower[rows], upper[rows] = quotes.lower / quotes.mid, quotes.upper / quotes.mid
    roots = [np.linalg.cholesky(matrix) for matrix in prior.matrices]
    program = between(targets.blocks, Entropy(roots, np.array(targets.layout.lengths)), lower, upper)
    scalars = program.scalars.elastic(np.arange(len(lower)), penalties(targets))
    program = replace(program, scalars=scalars, softness=targets.softness)
    solution = solve_within_limit(quotes, program)
    fitted = program.entries(solution.roots)[rows] * quotes.mid
    bands = widened(quotes.lower, quotes.upper, quotes.mid, fitted)
    duals = solution.y[rows] / quotes.mid
    return Fit(quotes, targets, prior, program, solution, solution.matrices, *bands, duals, {"value": solution.value})
