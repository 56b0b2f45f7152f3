"""The entropy fit, on which every other program rests."""

from dataclasses import replace

import numpy as np

from lmm_engine.arrays import Array
from lmm_engine.errors import InputError
from lmm_engine.model.fit import Fit
from lmm_engine.model.guides import Targets, quotes_alone, with_guides
from lmm_engine.model.noise import DEVIATIONS, Noise
from lmm_engine.model.priors import Prior, flat_prior, sheet_prior, smooth_prior
from lmm_engine.model.quoteset import QuoteSet
from lmm_engine.runtime.workload import check_work
from lmm_engine.solvers.program import Entropy, Program, Solution, between
from lmm_engine.solvers.solve import estimated_seconds, solve

_ROUNDING = 1e-9  # a relative miss that is none
_MARGIN_SHARE, _LEAST_MARGIN = 0.05, 1e-8  # the room left around a miss, so that later programs have an interior


def entropy_fit(quotes: QuoteSet, prior_name: str) -> Fit:
    """Minimise sum_b l_b (Tr(P_b^-1 X_b) - log det X_b) plus the penalties on missed quotes and guides."""
    targets = with_guides(quotes) if prior_name == "smooth" else quotes_alone(quotes)
    return _fit(quotes, targets, prior_name)


def soft_fit(quotes: QuoteSet, prior_name: str, noise: Noise) -> Fit:
    """Each miss costs its square, so no guide is needed. Later programs may stray from this fit as the noise allows."""
    targets = replace(quotes_alone(quotes), softness=noise.softness, multiplier_caps=noise.multiplier_caps)
    fit = _fit(quotes, targets, prior_name)
    room = DEVIATIONS * noise.sizes * fit.fitted
    is_inside = (quotes.lower <= fit.fitted + room) & (fit.fitted - room <= quotes.upper)
    lower, upper = np.maximum(fit.fitted - room, 0.0), fit.fitted + room
    return replace(
        fit,
        noise=noise,
        lower=np.where(is_inside, np.minimum(lower, quotes.lower), lower),
        upper=np.where(is_inside, np.maximum(upper, quotes.upper), upper),
    )


def _fit(quotes: QuoteSet, targets: Targets, prior_name: str) -> Fit:
    prior = build_prior(quotes, targets, prior_name)
    rows, row_count = targets.quote_rows, len(targets.softness)
    least, greatest = np.ones((2, row_count))
    least[rows] = quotes.lower / quotes.mid
    greatest[rows] = quotes.upper / quotes.mid
    objective = Entropy(
        prior_roots=[np.linalg.cholesky(matrix) for matrix in prior.matrices],
        weights=np.array(targets.layout.lengths),
    )
    strict = between(targets.blocks, objective, least, greatest)
    capped = np.flatnonzero(np.isfinite(targets.multiplier_caps))
    program = replace(
        strict, scalars=strict.scalars.elastic(capped, targets.multiplier_caps[capped]), softness=targets.softness
    )
    solution = solve_within_limit(quotes, program)
    fitted = program.entries(solution.roots)[rows] * quotes.mid
    lower, upper = widened(quotes.lower, quotes.upper, quotes.mid, fitted)
    return Fit(
        quotes=quotes,
        targets=targets,
        prior=prior,
        program=program,
        solution=solution,
        matrices=solution.matrices,
        lower=lower,
        upper=upper,
        duals=solution.y[rows] / quotes.mid,
        figures={"value": solution.value},
    )


def widened(lower: Array, upper: Array, mid: Array, variances: Array) -> tuple[Array, Array]:
    """Return edges between which these variances lie, with room to spare wherever they were outside."""
    miss = np.maximum(lower - variances, variances - upper)
    margin = np.where(miss > _ROUNDING * mid, _MARGIN_SHARE * miss + _LEAST_MARGIN * mid, 0.0)
    exact = (lower == upper) & (margin == 0)
    return (
        np.where(exact, variances, np.minimum(lower, np.maximum(variances - margin, 0.0))),
        np.where(exact, variances, np.maximum(upper, variances + margin)),
    )


def chosen_prior(quotes: QuoteSet, fallback: str) -> str:
    """Return the prior that the settings name, else the sheet's if it has one, else `fallback`."""
    name, given = quotes.settings.prior, quotes.market.prior is not None
    if name == "sheet" and not given:
        raise InputError("prior=sheet needs a Prior block. Add one, or use prior=smooth.")
    if name != "auto":
        return name
    return "sheet" if given else fallback


def build_prior(quotes: QuoteSet, targets: Targets, name: str, definite: bool = True) -> Prior:
    decay = quotes.settings.decorrelation
    if name == "sheet":
        assert quotes.market.prior is not None
        return sheet_prior(targets, quotes.market.prior, definite, decay)
    return smooth_prior(targets, quotes.reach, decay) if name == "smooth" else flat_prior(targets, decay)


def solve_within_limit(quotes: QuoteSet, program: Program) -> Solution:
    solver = quotes.settings.solver
    check_work(estimated_seconds(program, solver), "Use a longer grid, fewer quotes or the defaults")
    return solve(program, solver)
