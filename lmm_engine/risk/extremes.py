"""The least and greatest value of a linear function of the covariance, over all that fit the quotes."""

from collections.abc import Sequence
from contextlib import suppress
from dataclasses import dataclass, replace

import numpy as np

from lmm_engine.arrays import Array, psd_root
from lmm_engine.errors import InfeasibleError, InputError, NumericalError, UnboundedError
from lmm_engine.model.fit import Fit
from lmm_engine.model.layout import Layout
from lmm_engine.model.loadings import Underlyings
from lmm_engine.notes import Note, Topic
from lmm_engine.runtime.caches import Cache
from lmm_engine.solvers.program import Band, Form, Linear, Program, Solution, between
from lmm_engine.solvers.solve import estimated_seconds, solve
from lmm_engine.solvers.verify import GAP_TOLERANCE

SLACKS = (0.0, 1e-5, 1e-4)  # tried in turn, as shares of each quote's variance: the last is 0.005% of a vol
NEGLIGIBLE = 1e-7  # of a program's scale: the verifier's tolerance, so anything smaller is zero
_RANK_CUTOFF = 1e-13  # eigenvalues of the model under this share of its largest are rounding
_SAME_LOADING = 1e-12
_CENTRES: Cache[list[Array]] = Cache(most_entries=1)


@dataclass(frozen=True)
class Limits:
    """What narrows the covariances further: no vol beyond a factor 1 + `band` from the model's, and a floor."""

    band: float | None = None
    min_covariance: float | None = None

    def __post_init__(self) -> None:
        if self.band is not None and not 1e-4 <= self.band <= 10:
            raise InputError("The band must be between 0.01% and 1000%. Write it with its sign, as in band=25%.")


@dataclass(frozen=True, kw_only=True)
class Extreme:
    value: float
    duals: Array  # its derivative in each quote's cumulative variance
    layout: Layout
    solution: Solution
    slack: float  # the share of its variance by which each quote had to be loosened
    notes: tuple[Note, ...]


def exact_row(fit: Fit, underlying: Underlyings, limits: Limits) -> int | None:
    """Return the quote that pins this one instrument's variance, if one does.

    A floor must still be shown to be feasible.
    """
    if limits.min_covariance is not None:
        return None
    quoted, loading = fit.quotes.underlyings, underlying.loadings[..., 0]
    for row in np.flatnonzero((quoted.times == underlying.times[0]) & (fit.lower == fit.upper)):
        if np.abs(quoted.loadings[..., row] - loading).max() <= _SAME_LOADING * np.abs(loading).max():
            return int(row)
    return None


def split_layout(fit: Fit, times: Array | Sequence[float], count: int | None = None) -> Layout:
    """Return blocks that end at these times too.

    Without that, a constant covariance would make bounds falsely tight.
    """
    layout, expiries = fit.layout, np.append(fit.quotes.underlyings.times, times)
    return Layout.of(layout.stationary, layout.period, count or layout.count, expiries)


def extreme_program(
    fit: Fit, layout: Layout, costs: list[Form], limits: Limits, slack: float = 0.0, rows: Array | None = None
) -> Program:
    """With `rows`, only those quotes hold the covariance. A band stays around the calibration to all of them."""
    quotes = fit.quotes
    held = slice(None) if rows is None else rows
    blocks = quotes.blocks if layout == quotes.layout and rows is None else quotes.blocks_on(layout, held)
    lower, upper = ((edge / quotes.mid)[held] for edge in (fit.lower, fit.upper))
    program = between(blocks, Linear(costs), lower - slack, upper + slack)
    program = replace(program, floor=limits.min_covariance)
    if layout.count > fit.layout.count:  # there is no model to start from, or to put a band around
        return program
    if limits.band is None:
        return replace(program, interior=fit.layout.averages(fit.matrices, layout))
    return replace(program, band=Band(roots=centre_roots(fit, layout), ratio=(1 + limits.band) ** 2))


def centre_roots(fit: Fit, layout: Layout) -> list[Array]:
    """Return a root of the model's covariance over each block of a layout, which may have fewer forwards."""

    def roots() -> list[Array]:
        centres = fit.layout.averages(fit.matrices, replace(layout, count=fit.layout.count))
        return [_root(centre[:size, :size], fit) for centre, size in zip(centres, layout.sizes)]

    return _CENTRES.get((fit, layout), roots)


def _root(centre: Array, fit: Fit) -> Array:
    if fit.quotes.settings.objective == "entropy":
        with suppress(np.linalg.LinAlgError):
            return np.linalg.cholesky(centre)
    return psd_root(centre, _RANK_CUTOFF)


def extreme_seconds(fit: Fit, layout: Layout, limits: Limits) -> float:
    quotes = fit.quotes
    sketch = Program(
        blocks=quotes.blocks_on(layout),
        objective=Linear([]),
        rhs=quotes.mid,
        band=Band(roots=[], ratio=1.0) if limits.band else None,
        floor=limits.min_covariance,
    )
    return estimated_seconds(sketch, quotes.settings.solver)


def extreme(
    fit: Fit,
    layout: Layout,
    costs: list[Form],
    scale: float,
    upper: bool,
    limits: Limits,
    rows: Array | None = None,
    gap: float = GAP_TOLERANCE,
) -> Extreme | None:
    """Return the least or greatest value of these costs, or None if it is unbounded.

    `scale` is the function's usual size. The value is the dual's, so it errs on the safe side.
    """
    factor = (-1.0 if upper else 1.0) / scale
    scaled = [Form(cost.factors, factor * cost.weights) for cost in costs]
    try:
        solution, slack = _solve_loosening(fit, layout, scaled, limits, rows, gap)
    except UnboundedError:
        if limits.min_covariance is not None:  # a ray proves nothing unless some covariance meets the floor
            extreme(fit, layout, [Form.zero(size) for size in layout.sizes], scale=1.0, upper=False, limits=limits)
        return None
    except InfeasibleError:
        raise InfeasibleError(
            f"No covariance that fits the quotes stays above min covariance={limits.min_covariance or 0:g}. "
            "Lower it, or widen the band or the tolerance."
        ) from None
    notes = []
    if slack:
        notes.append(Topic.LOOSENED(share=slack / 2))
    if limits.band is not None and fit.quotes.settings.objective != "entropy":
        notes.append(Topic.NARROW_BAND())
    multipliers = np.zeros(len(fit.quotes.mid))
    multipliers[slice(None) if rows is None else rows] = solution.y
    return Extreme(
        value=solution.dual_value / factor,
        duals=multipliers / fit.quotes.mid / factor,
        layout=layout,
        solution=solution,
        slack=slack,
        notes=tuple(notes),
    )


def _solve_loosening(
    fit: Fit, layout: Layout, costs: list[Form], limits: Limits, rows: Array | None, gap: float
) -> tuple[Solution, float]:
    """Where quotes all but repeat each other, the extreme hangs on their last digits. Looser ones still bound it."""
    solver = fit.quotes.settings.solver
    for slack in SLACKS[:-1]:
        with suppress(NumericalError):
            return solve(extreme_program(fit, layout, costs, limits, slack, rows), solver, gap), slack
    return solve(extreme_program(fit, layout, costs, limits, SLACKS[-1], rows), solver, gap), SLACKS[-1]


def unbounded_remedy(fit: Fit) -> str:
    return "set band=25%, or add quotes" if fit.layout.stationary else "set band=25% or model=stationary, or add quotes"
