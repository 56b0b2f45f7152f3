"""A value's derivative in its paths' covariance and in today's forwards, by Giles and Glasserman's adjoint method."""

import numpy as np
from scipy.linalg import solve_triangular

from lmm_engine.arrays import Array
from lmm_engine.simulation.timeline import Moment, State, Stride, Timeline


def _by_pairs(adjoint: Array) -> Array:
    paths, mirrors = np.hsplit(adjoint, 2)
    return paths - mirrors


class StrideAdjoint:
    """What every date in one step adds to the derivatives in its two ends, its bridges and its numeraire."""

    def __init__(self, stride: Stride) -> None:
        self.stride = stride
        self.before, self.after = np.zeros((2, *stride.advance.state.shape))
        self.bridges: list[Array] = []
        self.numeraire = np.zeros(len(stride.before.log_numeraire))

    def add(self, moment: Moment, variables_adjoint: Array, numeraire_adjoint: Array) -> None:
        rows = slice(len(variables_adjoint))
        self.numeraire += numeraire_adjoint
        self.after[rows] += moment.share * variables_adjoint
        if moment.bridges:
            self.before[rows] += (1 - moment.share) * variables_adjoint
            self.bridges += [np.zeros(self.stride.normals.shape) for _ in moment.bridges[len(self.bridges) :]]
            pairs_adjoint = _by_pairs(variables_adjoint)
            for weight, bridge in zip(moment.bridges, self.bridges):
                bridge[rows] += weight * pairs_adjoint


class Adjoint:
    """A value's derivatives in each step's covariance and in today's forwards, summed over paths."""

    def __init__(self, timeline: Timeline) -> None:
        self.timeline = timeline
        self.start_adjoint = np.zeros(timeline.count)
        self.start_growth_adjoint = np.zeros(timeline.count)
        self._drifts_adjoint, self._roots_adjoint, self._spreads = (
            [np.zeros(step.root.shape) for step in timeline.steps] for _ in range(3)
        )

    def through_growth(self, state: State, growth_adjoint: Array) -> Array:
        """Return the adjoint of a state's first variables from that of their growth, and keep that of today's."""
        first, rows = state.first, len(growth_adjoint)
        self.start_growth_adjoint[first : first + rows] -= growth_adjoint.sum(axis=1)
        return growth_adjoint * self.timeline.dynamics.bond_vols(state.variables[:rows], first)

    def add(self, tape: list[StrideAdjoint]) -> None:
        """Run back through one batch's steps."""
        paths = len(tape[0].numeraire)
        state_adjoint, numeraire_adjoint = np.zeros((0, paths)), np.zeros(paths)
        for index, own in reversed(list(enumerate(tape))):
            stride = own.stride
            own.after[len(own.after) - len(state_adjoint) :] += state_adjoint
            numeraire_adjoint += own.numeraire
            state_adjoint, shocks_adjoint, drift_adjoint = self.timeline.dynamics.reverse(
                stride.advance, stride.step.covariance, own.after
            )
            state_adjoint += own.before
            if index and tape[index - 1].stride.step.ends_period:  # the numeraire rolled into this step's first forward
                state_adjoint[:1] += self.through_growth(stride.before, numeraire_adjoint[None])
            self._drifts_adjoint[index] += drift_adjoint
            adjoints, drawn = [_by_pairs(shocks_adjoint), *own.bridges], [stride.normals, *stride.bridge_normals]
            for pairs_adjoint, normals in zip(adjoints, drawn):
                self._roots_adjoint[index] += pairs_adjoint @ normals.T
                self._spreads[index] += pairs_adjoint @ pairs_adjoint.T
        self.start_adjoint += state_adjoint.sum(axis=1)

    def covariance_adjoints(self, exact: bool = False) -> list[Array]:
        """Return the derivative in each step's covariance.

        The `exact` derivative of these very paths is the noisier estimate of the model's.
        """
        estimate = _through_cholesky if exact else _by_stein
        parts = zip(self.timeline.steps, self._drifts_adjoint, self._roots_adjoint, self._spreads)
        return [
            drift_adjoint + estimate(step.root, root_adjoint, spread)
            for step, drift_adjoint, root_adjoint, spread in parts
        ]


def _through_cholesky(root: Array, root_adjoint: Array, _: Array) -> Array:
    """Return the adjoint of C from that of its Cholesky factor L: the symmetric part of L^-T tril(L' adjoint) L^-1."""
    middle = np.tril(root.T @ np.tril(root_adjoint))
    middle = (middle + np.tril(middle, -1).T) / 2
    half = solve_triangular(root, middle, trans="T", lower=True)
    return solve_triangular(root, half.T, trans="T", lower=True)


def _by_stein(root: Array, root_adjoint: Array, spread: Array) -> Array:
    """Return H / 2 by Stein's lemma: E[l e'] = H C, for shocks e of covariance C, their adjoints l and the mean Hessian
    H.

    In C's eigenvectors that gives each entry of H twice, and the two are weighted by their precision.
    """
    vectors, sizes, _ = np.linalg.svd(root)
    moments = vectors.T @ root_adjoint @ root.T @ vectors
    noises = np.maximum(np.einsum("ij,ij->j", vectors, spread @ vectors), 0.0)
    noises += 1e-12 * noises.max() + 1e-200
    weighted, weights = moments * noises, sizes**2 * noises
    return vectors @ ((weighted + weighted.T) / (weights + weights[:, None])) @ vectors.T / 2
