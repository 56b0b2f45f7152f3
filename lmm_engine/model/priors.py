"""The covariance that a calibration stays close to.

A prior is a correlation scaled by vols whose logs are linear in some parameters, and those are linear in the logs of
the target variances. That keeps its derivative in the quotes exact and cheap.
"""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from lmm_engine.arrays import Array
from lmm_engine.errors import InputError
from lmm_engine.market.market import PriorGrid
from lmm_engine.model.guides import Targets
from lmm_engine.model.layout import Layout
from lmm_engine.model.settings import Settings

_TIME_STEP, _MATURITY_STEP = 0.8, 0.5  # between the smooth prior's knots, in log(years + 0.5)
_ROUGHNESS, _TIME_SHARE, _SLOPE_SHARE = 3e-3, 0.3, 0.1  # its penalty, chosen on left-out quotes
_SAGGING_PERIOD = 1.0  # on a finer grid, the vol that is extrapolated to the running forward is near enough


@dataclass(frozen=True, kw_only=True)
class Prior:
    name: str
    matrices: list[Array]
    features: list[Array]  # the derivative of each block's log vols in the parameters
    response: Array  # the derivative of the parameters in each row's log target
    correlations: Sequence[Array] = ()  # that the vols scale
    penalty: Array | None = None


def built_in_correlation(left: Array, right: Array, decay: float = Settings.decorrelation) -> Array:
    """Return exp(-decay |sqrt(s) - sqrt(t)|), for forwards at times s and t to maturity."""
    return np.exp(-decay * np.abs(np.sqrt(left)[:, None] - np.sqrt(right)))


def flat_prior(targets: Targets, decay: float) -> Prior:
    return _fitted("flat", targets, _correlations(targets.layout, decay), *_one_level(targets.layout))


def smooth_prior(targets: Targets, reach: float, decay: float) -> Prior:
    """Return log vols that are bilinear between knots in time and time to maturity, fitted with a penalty on
    roughness.
    """
    layout = targets.layout
    time_knots = 1 if layout.stationary else _knot_count(sum(layout.lengths), _TIME_STEP)
    maturity_knots = _knot_count(reach, _MATURITY_STEP)
    features = []
    for head, length, block in zip(layout.heads, layout.lengths, targets.blocks):
        centres = layout.period * (np.arange(head.first, layout.count) + 0.5)
        mid_lives = (head.start + np.clip(centres, head.start, head.start + length)) / 2  # within the block
        times = np.zeros(len(centres)) if layout.stationary else mid_lives
        in_time = _hats(times, _TIME_STEP, time_knots)
        in_maturity = _hats(np.maximum(centres - times, 0.0), _MATURITY_STEP, maturity_knots)
        features.append((in_time[:, :, None] * in_maturity[:, None, :]).reshape(len(centres), -1))
        if layout.period >= _SAGGING_PERIOD and len(centres) > 1 and not block.factors[0].any():
            # Only options between grid points see the running forward. An extrapolated vol would make theirs sag.
            features[-1][0] = features[-1][1]
    time_slope, time_bend = _roughness(time_knots, _TIME_STEP)
    maturity_slope, maturity_bend = _roughness(maturity_knots, _MATURITY_STEP)
    penalty = (
        _TIME_SHARE * np.kron(time_bend + _SLOPE_SHARE * time_slope, np.eye(maturity_knots))
        + np.kron(np.eye(time_knots), maturity_bend + _SLOPE_SHARE * maturity_slope)
        + _TIME_SHARE * np.kron(time_slope, maturity_slope)
    )
    return _fitted(
        "smooth", targets, _correlations(layout, decay), features, _ROUGHNESS * _TIME_STEP * _MATURITY_STEP * penalty
    )


def sheet_prior(targets: Targets, grid: PriorGrid, definite: bool, decay: float) -> Prior:
    """Return the sheet's grid on each block's rows. A correlation is scaled by the one vol that the quotes need."""
    layout, times = targets.layout, np.asarray(grid.times, dtype=float)
    correlation, vols = _checked(grid, definite)
    rows = layout.period * np.arange(layout.count)
    # Off the grid's labels, a forward is the built-in correlation's best guess from those on it, plus what is left.
    ends, given_ends = rows + layout.period, times + layout.period
    cross = built_in_correlation(ends, given_ends, decay)
    guess = np.linalg.solve(built_in_correlation(given_ends, given_ends, decay), cross.T).T
    whole = guess @ correlation @ guess.T + built_in_correlation(ends, ends, decay)
    whole -= guess @ cross.T
    order = np.argsort(times)
    scales = np.interp(rows, times[order], vols[order]) / np.sqrt(np.diag(whole))
    whole = (whole + whole.T) / 2 * np.outer(scales, scales)
    matrices = [whole[:size, :size] for size in layout.sizes]
    if np.allclose(vols, 1.0, atol=1e-6):
        return _fitted("sheet", targets, matrices, *_one_level(layout))
    no_features = [np.zeros((size, 0)) for size in layout.sizes]
    return Prior(name="sheet", matrices=matrices, features=no_features, response=np.zeros((0, len(targets.softness))))


def _checked(grid: PriorGrid, definite: bool) -> tuple[Array, Array]:
    matrix, times = np.asarray(grid.matrix, dtype=float), np.asarray(grid.times, dtype=float)
    if matrix.shape != (len(times), len(times)) or len(set(times)) < len(times) or not (times >= 0).all():
        raise InputError("The Prior must be square, with a different time to fixing, of 0 or more, for each row.")
    if not np.isfinite(matrix).all() or not (np.diag(matrix) > 0).all():
        raise InputError("The Prior's diagonal must be positive. Give a correlation or a covariance.")
    vols = np.sqrt(np.diag(matrix))
    correlation = matrix / np.outer(vols, vols)
    if np.abs(correlation - correlation.T).max() > 1e-6:
        raise InputError("The Prior is not symmetric. Make each entry equal its mirror image.")
    if vols.max() > 3:
        raise InputError("The Prior has a variance above 9. Give correlations and covariances as decimals, not in %.")
    least = np.linalg.eigvalsh(correlation)[0]
    if least < (1e-9 if definite else -1e-9):
        raise InputError(
            f"The Prior is not positive definite: its correlation has an eigenvalue of {least:.2g}. "
            "Shrink its off-diagonal entries a little, or estimate it with lmm_engine.history_prior."
        )
    return correlation, vols


def _correlations(layout: Layout, decay: float) -> list[Array]:
    maturities = [layout.period * np.arange(head.first + 1, layout.count + 1) - head.start for head in layout.heads]
    return [built_in_correlation(times, times, decay) for times in maturities]


def _one_level(layout: Layout) -> tuple[list[Array], Array]:
    return [np.ones((size, 1)) for size in layout.sizes], np.zeros((1, 1))


def _fitted(name: str, targets: Targets, correlations: list[Array], features: list[Array], penalty: Array) -> Prior:
    """Take one Gauss-Newton step on the log vols, from unit vols. For a single level that is the geometric mean."""
    variances, jacobian = _at_unit_vols(targets, correlations, features)
    response = np.linalg.solve(jacobian.T @ jacobian + penalty, jacobian.T) / 2
    parameters = -response @ np.log(variances)
    vols_by_block = [np.exp(of_block @ parameters) for of_block in features]
    matrices = [np.outer(vols, vols) * correlation for vols, correlation in zip(vols_by_block, correlations)]
    return Prior(
        name=name, matrices=matrices, features=features, response=response, correlations=correlations, penalty=penalty
    )


def _at_unit_vols(targets: Targets, correlations: Sequence[Array], features: list[Array]) -> tuple[Array, Array]:
    """Return each row's variance over its target, and half the derivative of its log in the parameters."""
    variances, jacobian = np.zeros(len(targets.softness)), np.zeros((len(targets.softness), features[0].shape[1]))
    for block, correlation, of_block in zip(targets.blocks, correlations, features):
        shares = block.factors * (correlation @ block.factors)
        variances[block.rows] += block.collect(shares.sum(axis=0))
        jacobian[block.rows] += block.collect(shares.T @ of_block)
    return variances, jacobian / variances[:, None]


def factors_adjoints(prior: Prior, targets: Targets, log_vols_adjoints: list[Array]) -> list[Array]:
    """Return a value's derivative in each block's factors, from those in the prior's log vols."""
    if prior.penalty is None:
        return [np.zeros(block.factors.shape) for block in targets.blocks]
    variances, jacobian = _at_unit_vols(targets, prior.correlations, prior.features)
    parameters = -prior.response @ np.log(variances)
    in_parameters = np.sum([adjoint @ own for adjoint, own in zip(log_vols_adjoints, prior.features)], axis=0)
    multipliers = np.linalg.solve(jacobian.T @ jacobian + prior.penalty, in_parameters)
    misses, pushes = np.log(variances) / 2 + jacobian @ parameters, jacobian @ multipliers
    in_sums = -(np.outer(misses, multipliers) + np.outer(pushes, parameters)) / variances[:, None]
    in_variances = -pushes / (2 * variances) - (in_sums * jacobian).sum(axis=1)
    adjoints = []
    for block, correlation, features in zip(targets.blocks, prior.correlations, prior.features):
        in_shares = block.by_factor(in_variances) + features @ block.by_factor(in_sums).T
        adjoints.append(in_shares * (correlation @ block.factors) + correlation @ (in_shares * block.factors))
    return adjoints


def _knot_count(years: float, step: float) -> int:
    return max(2, round(np.log(2 * years + 1) / step) + 1)


def _hats(years: Array, step: float, count: int) -> Array:
    position = np.minimum(np.log(2 * years + 1) / step, count - 1)
    return np.maximum(1 - np.abs(position[:, None] - np.arange(count)), 0.0)


def _roughness(count: int, step: float) -> tuple[Array, Array]:
    """Return the quadratic forms of the squared first and second derivatives."""
    slope, bend = (np.diff(np.eye(count), order, axis=0) / step**order for order in (1, 2))
    return slope.T @ slope, bend.T @ bend
