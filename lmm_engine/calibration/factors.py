"""A covariance of low rank, refitted to the quotes by Levenberg-Marquardt from the truncated one."""

from dataclasses import dataclass

import numpy as np

from lmm_engine.arrays import Array, psd_root
from lmm_engine.errors import InputError
from lmm_engine.model.fit import Fit
from lmm_engine.runtime.threads import one_blas_thread

MAX_STEPS = 100


@dataclass(frozen=True)
class Factors:
    loadings: list[Array]  # for each block, a column a factor
    vols: Array  # of each quote used
    truncated_vols: Array


def low_rank(fit: Fit, count: int) -> Factors:
    if not 1 <= count <= fit.layout.count:
        raise InputError(f"The number of factors must be a whole number from 1 to {fit.layout.count}, the forwards.")
    with one_blas_thread():
        factors = fit.memo["factors", count] = fit.memo.get(("factors", count)) or _Refit(fit).run(count)
    return factors


class _Refit:
    def __init__(self, fit: Fit) -> None:
        self.fit, self.quotes = fit, fit.quotes
        self.blocks = self.quotes.blocks_on(fit.layout)
        self.market = np.array([self.quotes.quotes[place].vol for place in self.quotes.used])
        # Errors count in vol, each kind of quote against its own mean, so that normal and Black ones can be mixed.
        kinds = self.quotes.underlyings.kinds
        self.units = np.array([self.market[kinds == kind].mean() for kind in kinds])

    def vols(self, roots: list[Array]) -> Array:
        own = self.quotes.underlyings
        return self.quotes.forwards.vols_of(own, self.fit.layout.root_variances(roots, own.loadings, own.times))

    def run(self, count: int) -> Factors:
        roots = [_padded(psd_root(matrix)[:, :count], count) for matrix in self.fit.matrices]
        vols = truncated = self.vols(roots)
        damping, cost = 1.0, self._cost(vols)
        for _ in range(MAX_STEPS):
            jacobians = self._jacobians(roots, vols)
            # Each block's move is weighed by its length, as in the calibration, so that no short block absorbs the fit.
            normal = np.zeros((len(vols), len(vols)))
            for block, jacobian, length in zip(self.blocks, jacobians, self.fit.layout.lengths):
                normal[block.rows, block.rows] += jacobian @ jacobian.T / length
            while damping > 0:
                ridge = damping * np.trace(normal) / len(vols)
                y = np.linalg.solve(normal + ridge * np.eye(len(vols)), (self.market - vols) / self.units)
                parts = zip(roots, self.blocks, jacobians, self.fit.layout.lengths)
                trial = [
                    root + (y[block.rows] @ own).reshape(root.shape) / length for root, block, own, length in parts
                ]
                trial_vols = self.vols(trial)
                if self._cost(trial_vols) < cost:
                    break
                damping = 4 * damping if damping < 1e6 else 0.0
            else:
                break
            roots, vols, gain = trial, trial_vols, 1 - self._cost(trial_vols) / cost
            damping, cost = max(damping / 3, 1e-9), self._cost(vols)
            if gain < 1e-3 or cost < 1e-14:
                break
        return Factors([_principal(root) for root in roots], vols, truncated)

    def _cost(self, vols: Array) -> float:
        return float(np.mean(((vols - self.market) / self.units) ** 2))

    def _jacobians(self, roots: list[Array], vols: Array) -> list[Array]:
        """Of the scaled vols, in each block's loadings."""
        quotes = self.quotes
        slopes = quotes.forwards.variances_of(quotes.underlyings, np.maximum(vols, 1e-3 * self.market))[1]
        rates = 2 * quotes.mid / slopes / self.units
        found = []
        for block, root in zip(self.blocks, roots):
            products = np.einsum("ik,rk->kir", block.factors, root.T @ block.factors).reshape(-1, root.size)
            if block.owners is not None:
                products = (block.owners == np.arange(block.count)[:, None]) @ products
            found.append(products * rates[block.rows, None])
        return found


def _padded(root: Array, count: int) -> Array:
    return np.hstack([root, np.zeros((len(root), count - root.shape[1]))])


def _principal(root: Array) -> Array:
    """The same covariance with orthogonal factors, the largest first, each with a positive sum."""
    left, values, _ = np.linalg.svd(root, full_matrices=False)
    return _padded(left * values * np.where(left.sum(axis=0) < 0, -1.0, 1.0), root.shape[1])
