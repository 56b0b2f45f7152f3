"""A banded bound from the quotes near its option, which are widened until the answer verifies on all of them."""

from dataclasses import replace

import numpy as np

from lmm_engine.arrays import Array
from lmm_engine.errors import NumericalError
from lmm_engine.market.terms import TINY
from lmm_engine.model.fit import Fit
from lmm_engine.model.layout import Layout
from lmm_engine.risk.extremes import Limits, extreme_program
from lmm_engine.solvers.extension import UnmetRowsError, solve_on_rows
from lmm_engine.solvers.program import Band, Form, Solution

BANDED_GAP = 1e-4  # of the variance: 0.005% of a vol
_PAST_THE_END = 5.0  # years: without them a bound was up to 5% of the variance too wide
_USUAL_LOWER = 0.75  # a lower bound, as a share of the model's variance, which is what a gap is measured against
_WIDENINGS, _ADDED = 2, 20  # how often the most violated quotes are added, and how many
_SHARE, _SHARE_IF_MISSED = 0.2, 0.4
_BUDGET, _BUDGET_IF_MISSED = 1.3, 0.3  # for all the attempts, in solves on every quote
_WORTH_TRYING = 0.85  # of the quotes


def takes_nearby_quotes(fit: Fit, limits: Limits) -> bool:
    settings = fit.quotes.settings
    is_plain = limits.min_covariance is None and (settings.objective, settings.solver) == ("entropy", "auto")
    return limits.band is not None and is_plain


def nearby_share(fit: Fit) -> float:
    """Return the share of a tight solve's time that one on nearby quotes takes. Near a conflict, more quotes bind."""
    return _SHARE_IF_MISSED if fit.missed.any() or fit.layout.stationary else _SHARE


def nearby_bound(
    fit: Fit, layout: Layout, costs: list[Form], limits: Limits, time: float, end: float
) -> Solution | None:
    """Its dual value is at most the least cost, and within the gap of it. None if that could not be shown."""
    assert limits.band is not None
    program = extreme_program(fit, layout, costs, Limits())
    assert program.interior is not None
    try:
        roots = [np.linalg.cholesky(centre) for centre in program.interior]
    except np.linalg.LinAlgError:
        return None
    program = replace(program, band=Band(roots=roots, ratio=(1 + limits.band) ** 2))
    is_kept = _nearby(fit, time, end)
    spent, budget = 0.0, _BUDGET_IF_MISSED if fit.missed.any() else _BUDGET
    for widening in range(_WIDENINGS + 2):
        spent += is_kept.mean() ** 2
        is_kept |= widening > _WIDENINGS or spent > budget or is_kept.mean() > _WORTH_TRYING
        try:
            solution = solve_on_rows(program, np.flatnonzero(is_kept), _USUAL_LOWER * BANDED_GAP)
            if abs(solution.value - solution.dual_value) <= BANDED_GAP * abs(solution.dual_value):
                return solution
            return None
        except NumericalError as error:
            if is_kept.all():
                return None
            if isinstance(error, UnmetRowsError):
                is_kept[np.argsort(-np.where(is_kept, 0.0, error.violations))[:_ADDED]] = True
            else:
                is_kept = _nearby(fit, time, end + (widening + 1) * _PAST_THE_END) | is_kept
    return None


def _nearby(fit: Fit, time: float, end: float) -> Array:
    """Return the quotes up to the next quoted expiry and, at each, the tenors up to the first that ends well past
    `end`.
    """
    times = fit.quotes.underlyings.times
    if fit.layout.stationary:
        return np.ones(len(times), dtype=bool)
    ends = np.array([fit.quotes.quote(row).instrument.end for row in range(len(times))])
    is_kept = times <= times[times > time - TINY].min(initial=np.inf)
    for expiry in np.unique(times[is_kept]):
        beyond = ends[(times == expiry) & (ends > end + _PAST_THE_END - TINY)]
        is_kept &= (times != expiry) | (ends <= beyond.min(initial=np.inf))
    return is_kept
