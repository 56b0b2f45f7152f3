"""A Bermudan's price from its sample, with the co-terminal Europeans as control variates whose means are their prices.

That cuts the noise about tenfold. It also moves the price by each European's weight times whatever the paths lack of
its price: the formula's own error, the vol between grid points, and the smile.
"""

from dataclasses import dataclass

import numpy as np

from lmm_engine.arrays import Array
from lmm_engine.pricing.bermudan.simulation import Sample

_RIDGE = 1e-3  # of the controls' mean variance: neighbours move nearly as one, and their weights must not offset


@dataclass(frozen=True, kw_only=True)
class Estimate:
    price: float
    error: float
    on_paths: float  # 1, or 0 if the price is the best European's
    weights: Array  # of the Europeans

    @property
    def path_weights(self) -> Array:
        """Return the weights of the payoff and of each control variate in what the paths add to the weighted
        Europeans.
        """
        return self.on_paths * np.append(1.0, -self.weights)

    @staticmethod
    def best_of(europeans: Array, error: float = 0.0) -> "Estimate":
        best = int(np.argmax(europeans))
        return Estimate(price=float(europeans[best]), error=error, on_paths=0.0, weights=np.eye(len(europeans))[best])


def control_variate_estimate(sample: Sample, europeans: Array) -> Estimate:
    """Return mean(Y) + b' (E - mean(C)) with b = Cov(C)^-1 Cov(C, Y), for the payoff Y and variates C whose prices
    are E.
    """
    own, shared, of_variates = sample.covariance[0, 0], sample.covariance[0, 1:], sample.covariance[1:, 1:]
    ridge = _RIDGE * abs(of_variates.diagonal().mean()) + 1e-100
    steadied = of_variates + ridge * np.eye(len(of_variates))
    shortfalls = europeans - sample.means[1:]
    weights, leverage = np.linalg.solve(steadied, np.array([shared, shortfalls]).T).T
    unexplained = max(own - 2 * weights @ shared + weights @ of_variates @ weights, 0.0)
    error = float(np.sqrt(unexplained * (1 + shortfalls @ leverage) / max(sample.pairs - len(weights) - 1, 1)))
    price = float(sample.means[0] + weights @ shortfalls)
    if not price > europeans.max():
        return Estimate.best_of(europeans, error)
    return Estimate(price=price, error=error, on_paths=1.0, weights=weights)
