"""When to exercise into one of a ladder of swaps, by regression on other paths.

What is regressed is the value of waiting less that of exercising, over the annuity. On a path that is minus the coupons
that pass before the holder does exercise, which is far less noisy than the payoff. The rule gives a chance of exercise
that rises from 0 to 1 over a thin strip, so that a price moves smoothly with its inputs.
"""

from dataclasses import dataclass

import numpy as np

from lmm_engine.arrays import Array

_STRIP = 0.03  # its half-width, as a share of the spread of what decides. It costs about 0.02% of a price.
_NEAR = 0.5  # the second fit's reach from the boundary, as a share of the same
_RIDGE = 1e-8
_FEW_PATHS = 1e-3
_FARTHEST = 6.0  # in deviations: a quadratic is not trusted beyond
_ROWS, _COLUMNS = np.triu_indices(4)


@dataclass(frozen=True, kw_only=True)
class Outlook:
    """What the holder sees at one date, on the paths where the swap beats zero and every later swap."""

    paths: Array
    margins: Array  # by how much it does, over the annuity
    features: Array  # the swap, its first coupons and its back half, over the annuity
    annuities: Array

    @staticmethod
    def of(values: Array, annuities: Array) -> "Outlook":
        """`values` has a row for today's swap, and one for each later one."""
        margins = values[0] - np.maximum(values[1:].max(axis=0), 0.0)
        paths = np.flatnonzero(margins > 0)
        swap, following, back_half = (values[row, paths] for row in (0, 1, (len(values) + 1) // 2))
        annuities = annuities[paths]
        features = np.array([swap, swap - following, back_half]) / annuities
        return Outlook(paths=paths, margins=margins[paths] / annuities, features=features, annuities=annuities)

    def among(self, wanted: Array) -> "Outlook":
        kept = wanted[self.paths]
        return Outlook(
            paths=self.paths[kept],
            margins=self.margins[kept],
            features=self.features[:, kept],
            annuities=self.annuities[kept],
        )

    @staticmethod
    def joined(parts: list["Outlook"], sizes: list[int]) -> "Outlook":
        return Outlook(
            paths=np.concatenate([part.paths + offset for part, offset in zip(parts, np.cumsum([0, *sizes]))]),
            margins=np.concatenate([part.margins for part in parts]),
            features=np.hstack([part.features for part in parts]),
            annuities=np.concatenate([part.annuities for part in parts]),
        )


class Rule:
    """For one date."""

    def __init__(self, outlook: Outlook, waiting: Array, coupon_spread: float) -> None:
        """`waiting` is what waiting gained on each of the outlook's paths."""
        self.margin_strip = _STRIP * coupon_spread + 1e-300
        weights = np.minimum(outlook.margins / self.margin_strip, 1.0)
        total = weights.sum() + _FEW_PATHS
        self.centre = outlook.features @ weights[:, None] / total
        centred = outlook.features - self.centre
        covariance = (centred * weights) @ centred.T / total
        floor = _RIDGE * covariance.trace() + self.margin_strip**2 * _FEW_PATHS + 1e-200
        self.whitening = np.linalg.inv(np.linalg.cholesky(covariance + floor * np.eye(len(covariance))))
        terms, targets = self._terms(outlook), waiting / outlook.annuities
        self.broad = _least_squares(terms, targets, weights)
        broad = self.broad @ terms
        self.spread = np.sqrt(weights @ (broad - weights @ broad / total) ** 2 / total) + self.margin_strip
        self.close = _least_squares(terms, targets - broad, weights * self._nearness(broad))

    def _terms(self, outlook: Outlook) -> Array:
        scores = np.clip(self.whitening @ (outlook.features - self.centre), -_FARTHEST, _FARTHEST)
        linear = np.vstack([np.ones(len(outlook.paths)), scores])
        return linear[_ROWS] * linear[_COLUMNS]

    def _nearness(self, broad: Array) -> Array:
        return 1 / (1 + (broad / (_NEAR * self.spread)) ** 2) ** 2

    def chances(self, outlook: Outlook) -> Array:
        """Of exercise, on each of the outlook's paths."""
        terms = self._terms(outlook)
        broad = self.broad @ terms
        waiting = broad + np.minimum(2 * self._nearness(broad), 1.0) * (self.close @ terms)
        strip = np.clip(0.5 - waiting / (2 * _STRIP * self.spread), 0.0, 1.0)
        return strip * np.minimum(outlook.margins / self.margin_strip, 1.0)


def _least_squares(terms: Array, targets: Array, weights: Array) -> Array:
    weighted = terms * weights
    return np.linalg.solve(weighted @ terms.T + _FEW_PATHS * np.eye(len(terms)), weighted @ targets)


def trained_rules(outlooks: list[Outlook], coupons: list[Array], spreads: list[float]) -> list[Rule]:
    """For each date but the last. `coupons` has each swap's value less the next one's, and then the last swap's."""
    rules: list[Rule] = []
    passed_up = np.maximum(-coupons[-1], 0.0)  # what the choice from here on adds to entering the swap for certain
    for outlook, coupon, spread in zip(reversed(outlooks), reversed(coupons[:-1]), reversed(spreads)):
        passed_up = passed_up - coupon
        rules.insert(0, Rule(outlook, passed_up[outlook.paths], spread))
        passed_up[outlook.paths] *= 1 - rules[0].chances(outlook)
    return rules
