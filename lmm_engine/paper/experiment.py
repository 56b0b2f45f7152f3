"""The paper's delta-hedging experiment: a short basket call, hedged with a covariance recalibrated to noisy quotes.

The six quotes fix the five variances and the first two assets' covariance, and nothing else. So two of the paper's
programs have closed forms, which lets every path be calibrated at once. The tests check them against the solver.
"""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from lmm_engine.arrays import Array, correlation_of
from lmm_engine.errors import InputError
from lmm_engine.market.vols import VolType
from lmm_engine.runtime.workload import tracked

# The figures printed in the paper.
COVARIANCE = 1e-4 * np.array([
    [144, 133, 74, 29, 13], [133, 225, 151, 63, 32], [74, 151, 144, 65, 32], [29, 63, 65, 81, 27], [13, 32, 32, 27, 36],
])  # fmt: skip
TARGET = np.array([0, 0, 0.4, 0.1, 0.5])
SPOT, REBALANCES = 0.1, 33
MAX_PATHS = 200_000
_BLACK = VolType("black")


def robust(vols: Array, correlation: Array) -> Array:
    """Return the least Frobenius norm: whatever no quote fixes is zero."""
    return _covariances(vols, correlation, np.eye(5))


def super_hedging(vols: Array, correlation: Array) -> Array:
    """Return the greatest variance of the target: its assets move as one. What it does not hold stays uncorrelated."""
    held = TARGET > 0
    return _covariances(vols, correlation, np.maximum(np.eye(5), np.outer(held, held)))


def two_factor(vols: Array, correlation: Array) -> Array:
    """Return Rebonato's form cos(a_i - a_j), fitted by least squares to the true correlations and the one implied."""
    wanted = _covariances(np.ones_like(vols), correlation, correlation_of(COVARIANCE))
    values, vectors = np.linalg.eigh(wanted)
    angles = np.arctan2(vectors[:, :, -2] * np.sqrt(values[:, -2:-1]), vectors[:, :, -1] * np.sqrt(values[:, -1:]))
    loadings = np.stack([np.cos(angles), np.sin(angles)], axis=2)
    for _ in range(30):  # gradient steps: the curvature is below 8, so these are stable
        gradients = (loadings @ loadings.transpose(0, 2, 1) - wanted) @ loadings
        angles += 0.25 * (loadings[:, :, 1] * gradients[:, :, 0] - loadings[:, :, 0] * gradients[:, :, 1])
        loadings = np.stack([np.cos(angles), np.sin(angles)], axis=2)
    return loadings @ loadings.transpose(0, 2, 1) * vols[:, :, None] * vols[:, None, :]


def _covariances(vols: Array, correlation: Array, others: Array) -> Array:
    matrices = np.tile(others, (len(vols), 1, 1))
    matrices[:, 0, 1] = matrices[:, 1, 0] = correlation
    return matrices * vols[:, :, None] * vols[:, None, :]


TECHNIQUES: dict[str, Callable[[Array, Array], Array]] = {
    "true covariance": lambda vols, _: np.broadcast_to(COVARIANCE, (len(vols), 5, 5)),
    "robust": robust,
    "super-hedging": super_hedging,
    "two-factor": two_factor,
}


@dataclass(frozen=True, kw_only=True)
class Trial:
    paths: int = 5_000
    seed: int = 0
    noise: float = 0.1  # the quotes' largest relative error

    def __post_init__(self) -> None:
        if not 2 <= self.paths <= MAX_PATHS or not 0 <= self.noise < 1 or self.seed < 0:
            raise InputError(f"Use 2 to {MAX_PATHS:,} paths, a noise from 0 to below 1, and a seed of 0 or more.")


@dataclass(frozen=True, kw_only=True)
class Experiment:
    profits: dict[str, Array]  # on each path, as a share of the premium received
    changes: dict[str, Array]  # on each path, the mean Frobenius norm of the covariance's change in a step
    infeasible: float  # the share of steps whose basket quote no correlation could meet

    def rows(self) -> list[dict[str, str | float]]:
        rows: list[dict[str, str | float]] = []
        for name, profits in self.profits.items():
            root, deviation = np.sqrt(len(profits)), profits.std(ddof=1)
            rows.append({
                "Technique": name,
                "Mean P&L": float(profits.mean()),
                "Mean s.e.": float(deviation / root),
                "Deviation": float(deviation),
                "Deviation s.e.": float(((profits - profits.mean()) ** 2).std() / (2 * deviation * root)),
                "Positive": float((profits > 0).mean()),
                "Mean change": float(self.changes[name].mean()),
                "Change s.e.": float(self.changes[name].std(ddof=1) / root),
            })  # fmt: skip
        return rows


def hedging_experiment(trial: Trial) -> Experiment:
    """Each technique sells the call at its own first price, and hedges with its own deltas on the same paths."""
    paths, noise, generator = trial.paths, trial.noise, np.random.default_rng(trial.seed)
    step, root = 1 / REBALANCES, np.linalg.cholesky(COVARIANCE)
    assets, strike = np.full((paths, 5), SPOT), np.asarray(SPOT * TARGET.sum())
    gains, premiums, changes = ({name: np.zeros(paths) for name in TECHNIQUES} for _ in range(3))
    previous: dict[str, Array] = {}
    infeasible = 0.0
    for index in tracked(range(REBALANCES), REBALANCES):
        vols, correlation = _noisy_quotes(assets, 1 + noise * generator.uniform(-1, 1, (paths, 6)))
        infeasible += (np.abs(correlation) > 1).mean() / REBALANCES
        basket = assets @ TARGET
        weights = assets * TARGET / basket[:, None]
        assets = assets * np.exp(
            np.sqrt(step) * generator.standard_normal((paths, 5)) @ root.T - step * COVARIANCE.diagonal() / 2
        )
        for name, calibrate in TECHNIQUES.items():
            covariance = calibrate(vols, np.clip(correlation, -1, 1))
            greeks = _BLACK.call(
                basket, strike, np.einsum("pi,pij,pj->p", weights, covariance, weights) * (1 - index * step)
            )
            gains[name] += greeks.delta * (assets @ TARGET - basket)
            if index == 0:
                premiums[name] = greeks.price
            else:
                changes[name] += np.linalg.norm(covariance - previous[name], axis=(1, 2)) / (REBALANCES - 1)
            previous[name] = covariance
    payoff = np.maximum(assets @ TARGET - strike, 0.0)
    profits = {name: 1 + (gains[name] - payoff) / premiums[name] for name in TECHNIQUES}
    return Experiment(profits=profits, changes=changes, infeasible=infeasible)


def _noisy_quotes(assets: Array, errors: Array) -> tuple[Array, Array]:
    """Return the five quoted vols, and the first two assets' correlation that the quoted basket then implies."""
    weights = assets[:, :2] / assets[:, :2].sum(axis=1, keepdims=True)
    variance = np.einsum("pi,ij,pj->p", weights, COVARIANCE[:2, :2], weights) * errors[:, 5] ** 2
    vols = np.sqrt(COVARIANCE.diagonal()) * errors[:, :5]
    parts = weights * vols[:, :2]
    return vols, (variance - (parts**2).sum(axis=1)) / (2 * parts.prod(axis=1))
