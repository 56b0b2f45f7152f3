"""When to exercise into one of some co-terminal swaps: Longstaff and Schwartz's least-squares Monte Carlo.

What is regressed is the continuation value less the exercise value, over the annuity. On a path that is minus the
coupons that pass before the holder does exercise, which is far less noisy than the payoff. The strategy gives a
probability of exercise that rises from 0 to 1 over a thin strip, so that a price moves smoothly with its inputs.
"""

from dataclasses import dataclass

import numpy as np

from lmm_engine.arrays import Array

_RAMP = 0.03  # its half-width, as a share of the spread of what decides. It costs about 0.02% of a price.
_LOCAL_REACH = 0.5  # the second fit's reach from the boundary, as a share of the same
_RIDGE = 1e-8
_FEW_PATHS = 1e-3
_FARTHEST = 6.0  # in deviations: a quadratic is not trusted beyond
_ROWS, _COLUMNS = np.triu_indices(4)


@dataclass(frozen=True, kw_only=True)
class Regressors:
    """What the holder sees at one date, on the paths where the swap beats zero and every later swap."""

    paths: Array
    margins: Array  # by how much it does, over the annuity
    features: Array  # the swap, its first coupons and its back half, over the annuity
    annuities: Array

    @staticmethod
    def of(values: Array, annuities: Array) -> "Regressors":
        """`values` has a row for today's swap, and one for each later one."""
        margins = values[0] - np.maximum(values[1:].max(axis=0), 0.0)
        paths = np.flatnonzero(margins > 0)
        swap, following, back_half = (values[row, paths] for row in (0, 1, (len(values) + 1) // 2))
        annuities = annuities[paths]
        features = np.array([swap, swap - following, back_half]) / annuities
        return Regressors(paths=paths, margins=margins[paths] / annuities, features=features, annuities=annuities)

    def among(self, wanted: Array) -> "Regressors":
        kept = wanted[self.paths]
        return Regressors(
            paths=self.paths[kept],
            margins=self.margins[kept],
            features=self.features[:, kept],
            annuities=self.annuities[kept],
        )

    @staticmethod
    def joined(parts: list["Regressors"], sizes: list[int]) -> "Regressors":
        return Regressors(
            paths=np.concatenate([part.paths + offset for part, offset in zip(parts, np.cumsum([0, *sizes]))]),
            margins=np.concatenate([part.margins for part in parts]),
            features=np.hstack([part.features for part in parts]),
            annuities=np.concatenate([part.annuities for part in parts]),
        )


class ExerciseStrategy:
    """The fitted boundary of exercise at one date."""

    def __init__(self, regressors: Regressors, continuation_less_exercise: Array, coupon_spread: float) -> None:
        """Regress the continuation value less the exercise value, over all the regressors' paths and then near its
        zero.
        """
        self.margin_width = _RAMP * coupon_spread + 1e-300
        weights = np.minimum(regressors.margins / self.margin_width, 1.0)
        total = weights.sum() + _FEW_PATHS
        self.centre = regressors.features @ weights[:, None] / total
        centred = regressors.features - self.centre
        covariance = (centred * weights) @ centred.T / total
        floor = _RIDGE * covariance.trace() + self.margin_width**2 * _FEW_PATHS + 1e-200
        self.whitening = np.linalg.inv(np.linalg.cholesky(covariance + floor * np.eye(len(covariance))))
        basis, targets = self._basis_functions(regressors), continuation_less_exercise / regressors.annuities
        self.global_fit = _least_squares(basis, targets, weights)
        global_fit = self.global_fit @ basis
        self.spread = np.sqrt(weights @ (global_fit - weights @ global_fit / total) ** 2 / total) + self.margin_width
        self.local_fit = _least_squares(basis, targets - global_fit, weights * self._boundary_weights(global_fit))

    def _basis_functions(self, regressors: Regressors) -> Array:
        scores = np.clip(self.whitening @ (regressors.features - self.centre), -_FARTHEST, _FARTHEST)
        linear = np.vstack([np.ones(len(regressors.paths)), scores])
        return linear[_ROWS] * linear[_COLUMNS]

    def _boundary_weights(self, global_fit: Array) -> Array:
        return 1 / (1 + (global_fit / (_LOCAL_REACH * self.spread)) ** 2) ** 2

    def probabilities(self, regressors: Regressors) -> Array:
        """Return the probability of exercise on each of the regressors' paths."""
        basis = self._basis_functions(regressors)
        global_fit = self.global_fit @ basis
        local_share = np.minimum(2 * self._boundary_weights(global_fit), 1.0)
        continuation_less_exercise = global_fit + local_share * (self.local_fit @ basis)
        ramp = np.clip(0.5 - continuation_less_exercise / (2 * _RAMP * self.spread), 0.0, 1.0)
        return ramp * np.minimum(regressors.margins / self.margin_width, 1.0)


def _least_squares(basis: Array, targets: Array, weights: Array) -> Array:
    weighted = basis * weights
    return np.linalg.solve(weighted @ basis.T + _FEW_PATHS * np.eye(len(basis)), weighted @ targets)


def longstaff_schwartz(
    regressors_by_date: list[Regressors], coupons: list[Array], spreads: list[float]
) -> list[ExerciseStrategy]:
    """Return a strategy for each date but the last, by Longstaff and Schwartz's backward regression.

    `coupons` has each swap's value less the next one's, and then the last swap's.
    """
    strategies: list[ExerciseStrategy] = []
    continuation_less_exercise = np.maximum(-coupons[-1], 0.0)
    for regressors, coupon, spread in zip(reversed(regressors_by_date), reversed(coupons[:-1]), reversed(spreads)):
        continuation_less_exercise = continuation_less_exercise - coupon
        strategies.insert(0, ExerciseStrategy(regressors, continuation_less_exercise[regressors.paths], spread))
        continuation_less_exercise[regressors.paths] *= 1 - strategies[0].probabilities(regressors)
    return strategies
