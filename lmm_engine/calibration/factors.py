"""A covariance of low rank, refitted to the quotes by Levenberg-Marquardt from the truncated one."""

from dataclasses import dataclass

import numpy as np

from lmm_engine.arrays import Array, psd_root
from lmm_engine.errors import InputError
from lmm_engine.model.fit import Fit
from lmm_engine.model.loadings import model_variances, quoted_vols
from lmm_engine.runtime.threads import one_blas_thread

MAX_STEPS = 100
_DAMPING_RANGE = (1e-9, 1e6)  # from a plain Gauss-Newton step to one too short to matter
_LEAST_GAIN = 1e-3  # a step that removes less of the cost ends the search
_EXACT = 1e-14  # a cost that is rounding


@dataclass(frozen=True, kw_only=True)
class Factors:
    loadings: list[Array]  # for each block, a column a factor
    vols: Array  # of each quote used
    truncated_vols: Array


def low_rank(fit: Fit, count: int) -> Factors:
    """Return `count` factors for each block that minimise the mean squared miss in vol, by Levenberg and Marquardt's
    method.
    """
    if not 1 <= count <= fit.layout.count:
        raise InputError(f"The number of factors must be a whole number from 1 to {fit.layout.count}, the forwards.")
    with one_blas_thread():
        return _Refit(fit).run(count)


class _Refit:
    def __init__(self, fit: Fit) -> None:
        self.fit, self.quotes = fit, fit.quotes
        self.blocks = self.quotes.blocks_on(fit.layout)
        self.market = self.quotes.vols
        # Errors count in vol, each kind of quote against its own mean, so that normal and Black ones can be mixed.
        kinds = self.quotes.underlyings.kinds
        self.units = np.array([self.market[kinds == kind].mean() for kind in kinds])

    def vols(self, roots: list[Array]) -> Array:
        quoted = self.quotes.underlyings
        return quoted_vols(
            self.fit.forwards, quoted, self.fit.layout.root_variances(roots, quoted.loadings, quoted.times)
        )

    def run(self, count: int) -> Factors:
        roots = [_padded(psd_root(matrix)[:, :count], count) for matrix in self.fit.matrices]
        vols = truncated = self.vols(roots)
        damping = 1.0
        for _ in range(MAX_STEPS):
            cost = self._cost(vols)
            if (step := self._descend(roots, vols, damping)) is None:
                break
            roots, vols, damping = step
            damping = max(damping / 3, _DAMPING_RANGE[0])
            if self._cost(vols) > (1 - _LEAST_GAIN) * cost or self._cost(vols) < _EXACT:
                break
        return Factors(loadings=[_principal(root) for root in roots], vols=vols, truncated_vols=truncated)

    def _descend(self, roots: list[Array], vols: Array, damping: float) -> tuple[list[Array], Array, float] | None:
        """Return the first step that lowers the cost as the damping rises, with its vols and that damping."""
        jacobians, lengths = self._jacobians(roots, vols), self.fit.layout.lengths
        # Each block's move is weighed by its length, as in the calibration, so that no short block absorbs the fit.
        normal = np.zeros((len(vols), len(vols)))
        for block, jacobian, length in zip(self.blocks, jacobians, lengths):
            normal[block.rows, block.rows] += jacobian @ jacobian.T / length
        while True:
            ridge = damping * np.trace(normal) / len(vols)
            multipliers = np.linalg.solve(normal + ridge * np.eye(len(vols)), (self.market - vols) / self.units)
            trial = [
                root + (multipliers[block.rows] @ jacobian).reshape(root.shape) / length
                for root, block, jacobian, length in zip(roots, self.blocks, jacobians, lengths)
            ]
            trial_vols = self.vols(trial)
            if self._cost(trial_vols) < self._cost(vols):
                return trial, trial_vols, damping
            if damping >= _DAMPING_RANGE[1]:
                return None
            damping *= 4

    def _cost(self, vols: Array) -> float:
        return float(np.mean(((vols - self.market) / self.units) ** 2))

    def _jacobians(self, roots: list[Array], vols: Array) -> list[Array]:
        """Return the derivatives of the scaled vols in each block's loadings."""
        quotes = self.quotes
        slopes = model_variances(quotes.forwards, quotes.underlyings, np.maximum(vols, 1e-3 * self.market))[1]
        rates = 2 * quotes.mid / slopes / self.units
        found = []
        for block, root in zip(self.blocks, roots):
            products = np.einsum("ik,rk->kir", block.factors, root.T @ block.factors).reshape(-1, root.size)
            found.append(block.collect(products) * rates[block.rows, None])
        return found


def _padded(root: Array, count: int) -> Array:
    return np.hstack([root, np.zeros((len(root), count - root.shape[1]))])


def _principal(root: Array) -> Array:
    """Return the same covariance with orthogonal factors, the largest first, each with a positive sum."""
    left, values, _ = np.linalg.svd(root, full_matrices=False)
    return _padded(left * values * np.where(left.sum(axis=0) < 0, -1.0, 1.0), root.shape[1])
