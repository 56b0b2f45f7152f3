"""The paper's objectives. Each keeps to the edges that an entropy fit has met, so each has a feasible program.

They say nothing of a forward that no quote loads on. Such rows are left out of the program, and copy their nearest
neighbour afterwards.
"""

from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np
from scipy.special import ndtr, ndtri

from lmm_engine.arrays import Array
from lmm_engine.calibration.entropy import build_prior, chosen_prior, solve_within_limit, widened
from lmm_engine.errors import InfeasibleError, InputError
from lmm_engine.model.fit import MISS_TOLERANCE, Fit
from lmm_engine.model.guides import quotes_alone
from lmm_engine.model.quoteset import QuoteSet
from lmm_engine.solvers.program import (
    Block,
    Form,
    Frobenius,
    Linear,
    Program,
    Scalars,
    Solution,
    Spectral,
    between,
    least_stretch,
    no_cost,
)


@dataclass(frozen=True, kw_only=True)
class _Inputs:
    quotes: QuoteSet
    blocks: list[Block]
    lower: Array  # as multiples of the mid
    upper: Array
    anchors: list[Array] | None
    interior: list[Array]  # the entropy fit, which lies between those
    spreads: Array  # whether each quote has a spread that the fit can meet

    @property
    def lengths(self) -> Array:
        return np.array(self.quotes.layout.lengths)


@dataclass(frozen=True, kw_only=True)
class _Outcome:
    program: Program
    solution: Solution
    slope: float  # of the objective, in the program's value
    figures: dict[str, float]


def check_inputs(quotes: QuoteSet) -> None:
    objective = quotes.settings.objective
    if objective.startswith("centre") and not (quotes.upper > quotes.lower).any():
        raise InputError(f"objective={objective} needs spreads to centre in. Give bids and asks, or set a tolerance.")
    if objective == "confidence":
        _whitener(quotes)


def refit(base: Fit) -> Fit:
    quotes = base.quotes
    targets, objective = quotes_alone(quotes), quotes.settings.objective
    loaded = [np.flatnonzero(block.factors.any(axis=1)) for block in targets.blocks]
    kept = [slice(rows[0], rows[-1] + 1) for rows in loaded]
    prior = anchors = None
    if (name := chosen_prior(quotes, fallback="none")) != "none":
        prior = build_prior(quotes, targets, name, definite=objective not in ("frobenius", "spectral"))
        anchors = [matrix[rows, rows] for matrix, rows in zip(prior.matrices, kept)]
    inputs = _Inputs(
        quotes=quotes,
        blocks=[block.with_factors(block.factors[rows]) for block, rows in zip(targets.blocks, kept)],
        lower=base.lower / quotes.mid,
        upper=base.upper / quotes.mid,
        anchors=anchors,
        interior=[matrix[rows, rows] for matrix, rows in zip(base.matrices, kept)],
        spreads=(quotes.upper > quotes.lower) & ~base.missed,
    )
    outcome = _OBJECTIVES[objective](inputs)
    program, solution = outcome.program, outcome.solution
    copies = [nearest_kept(rows, size) for rows, size in zip(kept, quotes.layout.sizes)]
    fitted = program.entries(solution.roots) * quotes.mid
    clipped = np.clip(fitted, base.lower, base.upper)
    is_inside = np.abs(fitted - clipped) <= MISS_TOLERANCE * quotes.mid
    lower, upper = widened(base.lower, base.upper, quotes.mid, np.where(is_inside, clipped, fitted))
    return Fit(
        quotes=quotes,
        targets=targets,
        prior=prior,
        program=program,
        solution=solution,
        matrices=[matrix[np.ix_(rows, rows)] for matrix, rows in zip(solution.matrices, copies)],
        lower=lower,
        upper=upper,
        duals=outcome.slope * program.unmixed(solution.y) / quotes.mid,
        figures=outcome.figures,
        kept_rows=kept,
    )


def nearest_kept(kept: slice, size: int) -> Array:
    return np.clip(np.arange(size), kept.start, kept.stop - 1) - kept.start


def _anchors(inputs: _Inputs) -> list[Array]:
    return inputs.anchors or [np.zeros((block.size, block.size)) for block in inputs.blocks]


def _frobenius(inputs: _Inputs) -> _Outcome:
    """Return the least sqrt(sum_b l_b |X_b - P_b|^2)."""
    scale = inputs.quotes.level**2 * float(inputs.lengths @ [block.size for block in inputs.blocks])
    program = between(inputs.blocks, Frobenius(_anchors(inputs), inputs.lengths / scale), inputs.lower, inputs.upper)
    solution = solve_within_limit(inputs.quotes, program)
    norm = np.sqrt(2 * scale * solution.value)
    return _Outcome(
        program=program, solution=solution, slope=scale / max(norm, 1e-6 * inputs.quotes.level), figures={"value": norm}
    )


def _spectral(inputs: _Inputs) -> _Outcome:
    scale = inputs.quotes.level * np.sqrt(max(block.size for block in inputs.blocks))
    program = between(inputs.blocks, Spectral(_anchors(inputs), 1 / scale), inputs.lower, inputs.upper)
    solution = solve_within_limit(inputs.quotes, program)
    return _Outcome(program=program, solution=solution, slope=scale, figures={"value": scale * solution.value})


def _trace_cost(inputs: _Inputs) -> tuple[Linear, float]:
    """Return sum_b l_b Tr(C X_b), with C the prior's inverse or the identity, divided by a typical value."""
    anchors = inputs.anchors or [np.eye(block.size) for block in inputs.blocks]
    factors = [np.linalg.inv(np.linalg.cholesky(anchor)).T for anchor in anchors]
    unit_traces = [len(anchor) / np.diag(anchor).mean() for anchor in anchors]
    scale = inputs.quotes.level * float(inputs.lengths @ unit_traces) / 10  # low rank leaves about a tenth
    costs = [Form(roots, np.full(len(roots), length / scale)) for roots, length in zip(factors, inputs.lengths)]
    return Linear(costs), scale


def _linear(inputs: _Inputs) -> _Outcome:
    cost, scale = _trace_cost(inputs)
    program = replace(between(inputs.blocks, cost, inputs.lower, inputs.upper), interior=inputs.interior)
    solution = solve_within_limit(inputs.quotes, program)
    return _Outcome(program=program, solution=solution, slope=scale, figures={"value": scale * solution.value})


def _centre(inputs: _Inputs) -> _Outcome:
    """Return the greatest margin t with bid + t <= variance <= ask - t, over the quotes that have a spread."""
    mid, spreads = inputs.quotes.mid, inputs.spreads
    if not spreads.any():
        raise InputError("Every quote that has a spread is missed, so none can be centred. Widen the spreads.")
    widest = float(((inputs.upper - inputs.lower) * mid)[spreads].min()) / 2  # that a margin can be
    rates = spreads * widest / mid
    program = least_stretch(inputs.blocks, inputs.lower + rates, inputs.upper - rates, rates)
    solution = solve_within_limit(inputs.quotes, program)
    margin = widest * (1 - solution.value)
    return _Outcome(program=program, solution=solution, slope=-widest, figures={"value": margin, "margin": margin})


def _centre_l1(inputs: _Inputs) -> _Outcome:
    """Return the greatest sum of margins t_k >= 0, which is the least total distance from the spreads' centres."""
    mid, half = inputs.quotes.mid, (inputs.upper - inputs.lower) / 2
    rows = np.flatnonzero(half > 1e-12)
    scale = float(mid[rows].mean())
    scalars = Scalars().elastic(rows, mid[rows] / scale, half[rows])
    program = Program(blocks=inputs.blocks, objective=no_cost(inputs.blocks), rhs=inputs.lower + half, scalars=scalars)
    solution = solve_within_limit(inputs.quotes, program)
    margins = (half - np.abs(program.entries(solution.roots) - program.rhs)) * mid
    figures = {"value": float(half @ mid - scale * solution.value), "margin": max(0.0, float(margins[rows].min()))}
    return _Outcome(program=program, solution=solution, slope=-scale, figures=figures)


def _whitener(quotes: QuoteSet) -> Array:
    """Return V^-1/2, for V the covariance of the quotes' cumulative variances."""
    given = quotes.market.quote_covariance
    if given is None:
        raise InputError("objective=confidence needs a Quote covariance block, of daily moves in the vols. Add one.")
    indices = {instrument: index for index, instrument in enumerate(given.instruments)}
    order = []
    for row in range(len(quotes.mid)):
        quote = quotes.quote(row)
        twin = replace(quote.instrument, kind="swaption") if quote.instrument.kind == "caplet" else None
        index = indices.get(quote.instrument, indices.get(twin) if twin and twin not in quotes.by_instrument else None)
        if index is None:
            raise InputError(f"The Quote covariance has no row for {quote.name}. Add it, or leave it out with 'use'.")
        order.append(index)
    moves = np.asarray(given.matrix, dtype=float)[np.ix_(order, order)]
    vols = np.sqrt(np.maximum(np.diag(moves), 1e-300))
    correlation = moves / np.outer(vols, vols)
    if np.abs(correlation - correlation.T).max() > 1e-6 or np.linalg.eigvalsh(correlation)[0] < 1e-10:
        raise InputError("The Quote covariance must be symmetric and positive definite. Use more days, or shrink it.")
    left, values, _ = np.linalg.svd(np.linalg.cholesky(correlation) * (vols * quotes.slopes[1])[:, None])
    return (left / values) @ left.T


def _confidence(inputs: _Inputs) -> _Outcome:
    """Return the least t with |V^-1/2 (variance - mid)| <= t in every entry; or, at a given level, the least Tr(C
    X).
    """
    quotes, level = inputs.quotes, inputs.quotes.settings.level
    mix = _whitener(quotes) * quotes.mid
    sizes = np.abs(mix).max(axis=1)
    mix /= sizes[:, None]
    centre = mix.sum(axis=1)
    if level is not None:
        cost, scale = _trace_cost(inputs)
        width = -float(ndtri(level / 2))
        program = replace(between(inputs.blocks, cost, centre - width / sizes, centre + width / sizes), mix=mix)
        try:
            solution = solve_within_limit(quotes, program)
        except InfeasibleError:
            raise InfeasibleError(
                f"No covariance is within {width:.3g} deviations of the quotes, as level={level:g} asks. "
                "Lower the level, or leave it out to find the best one."
            ) from None
        return _Outcome(
            program=program,
            solution=solution,
            slope=scale,
            figures={"value": scale * solution.value, "confidence level": level},
        )
    program = least_stretch(inputs.blocks, centre, centre, 1 / sizes, mix)
    solution = solve_within_limit(quotes, program)
    figures = {"value": solution.value, "confidence level": 2 * float(ndtr(-solution.value))}
    return _Outcome(program=program, solution=solution, slope=1.0, figures=figures)


_OBJECTIVES: dict[str, Callable[[_Inputs], _Outcome]] = {
    "frobenius": _frobenius,
    "spectral": _spectral,
    "linear": _linear,
    "centre": _centre,
    "centre-l1": _centre_l1,
    "confidence": _confidence,
}
