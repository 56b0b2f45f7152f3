"""The least and greatest value of a linear function of the covariance, over all that fit the quotes."""

from collections.abc import Sequence
from contextlib import suppress
from dataclasses import dataclass, replace

import numpy as np

from lmm_engine.arrays import Array, psd_root
from lmm_engine.errors import InfeasibleError, InputError, NumericalError, UnboundedError
from lmm_engine.model.fit import Fit
from lmm_engine.model.layout import Layout
from lmm_engine.solvers.program import Band, Form, Linear, Program, Solution, between
from lmm_engine.solvers.solve import estimated_seconds, solve

SLACKS = (0.0, 1e-5, 1e-4)


@dataclass(frozen=True)
class Limits:
    """What narrows the covariances further: no vol beyond a factor 1 + `band` from the model's, and a floor."""

    band: float | None = None
    min_covariance: float | None = None

    def __post_init__(self) -> None:
        if self.band is not None and not 1e-4 <= self.band <= 10:
            raise InputError("The band must be between 0.01% and 1000%. Write it with its sign, as in band=25%.")


@dataclass(frozen=True)
class Extreme:
    value: float
    duals: Array  # its derivative in each quote's cumulative variance
    layout: Layout
    solution: Solution
    slack: float  # the share of its variance by which each quote had to be loosened
    notes: list[str]


def split_layout(fit: Fit, times: Array | Sequence[float], count: int | None = None) -> Layout:
    """Blocks that end at these times too. Without that, a constant covariance would make bounds falsely tight."""
    layout = fit.layout
    return Layout.of(
        layout.stationary, layout.period, count or layout.count, np.append(fit.quotes.underlyings.times, times)
    )


def extreme_program(fit: Fit, layout: Layout, costs: list[Form], limits: Limits, slack: float = 0.0) -> Program:
    quotes = fit.quotes
    blocks = quotes.blocks if layout == quotes.layout else quotes.blocks_on(layout)
    program = between(blocks, Linear(costs), fit.lower / quotes.mid - slack, fit.upper / quotes.mid + slack)
    centres, band = fit.layout.averages(fit.matrices, layout) if layout.count == fit.layout.count else None, None
    if limits.band is not None and centres is not None:
        band = Band([psd_root(centre, 1e-13) for centre in centres], (1 + limits.band) ** 2)
    return replace(program, band=band, floor=limits.min_covariance, interior=centres)


def extreme_seconds(fit: Fit, layout: Layout, limits: Limits) -> float:
    quotes = fit.quotes
    sketch = Program(quotes.blocks_on(layout), Linear([]), quotes.mid, floor=limits.min_covariance)
    return estimated_seconds(replace(sketch, band=Band([], 1.0) if limits.band else None), quotes.settings.solver)


def extreme(fit: Fit, layout: Layout, costs: list[Form], scale: float, upper: bool, limits: Limits) -> Extreme | None:
    """None if unbounded. `scale` is the function's usual size. The value is the dual's, so it errs on the safe side."""
    factor = (-1.0 if upper else 1.0) / scale
    scaled = [Form(cost.factors, factor * cost.weights) for cost in costs]
    try:
        solution, slack = _solve_loosening(fit, layout, scaled, limits)
    except UnboundedError:
        if limits.min_covariance is not None:  # a ray proves nothing unless some covariance meets the floor
            extreme(fit, layout, [Form.zero(size) for size in layout.sizes], 1.0, False, limits)
        return None
    except InfeasibleError:
        raise InfeasibleError(
            f"No covariance that fits the quotes stays above min covariance={limits.min_covariance or 0:g}. "
            "Lower it, or widen the band or the tolerance."
        ) from None
    notes = [f"quotes nearly repeat each other, so each was loosened by {slack / 2:.4%} of its vol"] * bool(slack)
    if limits.band is not None and fit.quotes.settings.objective != "entropy":
        notes.append("a band around a covariance of low rank is falsely narrow: use objective=entropy")
    return Extreme(solution.dual_value / factor, solution.y / fit.quotes.mid / factor, layout, solution, slack, notes)


def _solve_loosening(fit: Fit, layout: Layout, costs: list[Form], limits: Limits) -> tuple[Solution, float]:
    """Where quotes all but repeat each other, the extreme hangs on their last digits. Looser ones still bound it."""
    solver = fit.quotes.settings.solver
    for slack in SLACKS[:-1]:
        with suppress(NumericalError):
            return solve(extreme_program(fit, layout, costs, limits, slack), solver), slack
    return solve(extreme_program(fit, layout, costs, limits, SLACKS[-1]), solver), SLACKS[-1]


def unbounded_remedy(fit: Fit) -> str:
    return "set band=25%" + ("" if fit.layout.stationary else " or model=stationary") + ", or add quotes"
