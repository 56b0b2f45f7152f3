"""Array types and the small dense linear algebra that every layer shares."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

from lmm_engine.errors import InputError

Array = NDArray[Any]


def psd_root(matrix: Array, cutoff: float = 0.0) -> Array:
    """Return R with R R' the positive part of `matrix`, largest column first, less eigenvalues under `cutoff` of the
    top.
    """
    values, vectors = np.linalg.eigh(matrix)
    keep = values > cutoff * values.max(initial=0.0)
    return (vectors[:, keep] * np.sqrt(values[keep]))[:, ::-1]


def column_dots(left: Array, right: Array) -> Array:
    """Return the inner product of each column of `left` with the same column of `right`."""
    return np.einsum("ij,ij->j", left, right)


def correlation_of(covariance: Array) -> Array:
    """Return the correlation. A variable with no variance is uncorrelated with the rest."""
    vols = np.sqrt(np.maximum(np.diag(covariance), 0.0))
    vols = np.where(vols > 1e-6 * vols.max(initial=0.0), vols, np.inf)
    correlation = np.clip(covariance / np.outer(vols, vols), -1.0, 1.0)
    np.fill_diagonal(correlation, 1.0)
    return correlation


def compressed(factors: Array) -> Array:
    """Return a matrix with no more columns than rows, and the same product with its own transpose."""
    return np.asarray(np.linalg.qr(factors.T, mode="r")).T if factors.shape[1] > len(factors) else factors


def symmetric(matrix: Array, name: str) -> Array:
    """Return a user's matrix, checked, and rid of the rounding between its two triangles."""
    if matrix.ndim != 2 or matrix.shape[0] != matrix.shape[1] or not matrix.size or not np.isfinite(matrix).all():
        raise InputError(f"The {name} must be a square matrix of numbers, not {' by '.join(map(str, matrix.shape))}.")
    if np.abs(matrix - matrix.T).max() > 1e-6 * np.abs(matrix).max():
        raise InputError(f"The {name} is not symmetric. Make each entry equal its mirror image.")
    return (matrix + matrix.T) / 2


def block_sums(*terms: list[Array]) -> list[Array]:
    """Return the sums of lists of matrices, block by block."""
    return [np.sum(blocks, axis=0) for blocks in zip(*terms)]
