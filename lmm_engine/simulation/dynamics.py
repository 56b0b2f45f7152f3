"""One predictor-corrector step of the full Libor Market Model under the spot measure, and its adjoint.

The numeraire holds the bond that matures at the end of the current period, and rolls into the next. So the current
forward has no drift, and a later one drifts by its covariance with each forward from the next one up to itself.

A state has a row for each forward from `first`, the current one, and a column a path. It holds the model's variable:
the forward itself, or the log of the shifted forward.
"""

from dataclasses import dataclass

import numpy as np

from lmm_engine.arrays import Array
from lmm_engine.model.forwards import Forwards

_LARGEST_LOG = 40.0  # lognormal forwards can explode under this measure, on paths whose deflator is then zero
_LEAST_GROWTH = 0.01  # of 1 + d L: a normal forward must leave its bond a positive price
_LEAST_LEVEL = 1e-30  # of a forward that no option rests on, and that lies below minus the shift


@dataclass(frozen=True, kw_only=True)
class Advance:
    state: Array
    vols_before: Array  # the move in the log of each period's bond, for a unit move in its forward's variable
    vols_predicted: Array


class Dynamics:
    def __init__(self, forwards: Forwards, count: int) -> None:
        self.period = forwards.period
        self.is_normal = forwards.dynamics.normal
        rates, levels = forwards.rates[:count], np.maximum(forwards.levels[:count], _LEAST_LEVEL)
        self.start = rates if self.is_normal else np.log(levels)
        self.start_growth = np.log1p(self.period * rates)
        self._start_discounts = 1 / (1 + self.period * rates[:, None])
        self._floors = (1 + self.period * (rates - levels))[:, None]

    def through_start(self, start_adjoint: Array, start_growth_adjoint: Array) -> Array:
        """Return the adjoint of today's forwards."""
        levels = 1.0 if self.is_normal else np.exp(self.start)
        return start_adjoint / levels + start_growth_adjoint * self.period * self._start_discounts[:, 0]

    def _accrued(self, state: Array, first: int) -> tuple[Array | float, Array]:
        """Return d times the level, and 1 + d L."""
        if self.is_normal:
            accrued = self.period * state
            accrued += 1
            return self.period, np.maximum(accrued, _LEAST_GROWTH, out=accrued)
        scaled = self.period * np.exp(np.minimum(state, _LARGEST_LOG))
        return scaled, scaled + self._floors[first : first + len(state)]

    def growth(self, state: Array, first: int) -> Array:
        """Return ln((1 + d L) / (1 + d L today))."""
        _, accrued = self._accrued(state, first)
        accrued *= self._start_discounts[first : first + len(state)]
        return np.log(accrued, out=accrued)

    def bond_vols(self, state: Array, first: int) -> Array:
        """Return d phi(L) / (1 + d L), which is also the derivative of `growth`."""
        scaled, accrued = self._accrued(state, first)
        return scaled / accrued

    def advance(self, state: Array, shocks: Array, covariance: Array, first: int) -> Advance:
        """Take one step, with the mean of the drifts at its start and at its predicted end, as Hunter, Jackel and Joshi
        do.

        `covariance` is that of the shocks.
        """
        coupling = _coupling(covariance)
        diffused = state + shocks
        if not self.is_normal:
            diffused -= covariance.diagonal()[:, None] / 2
        vols_before = self.bond_vols(state, first)
        predicted = diffused + coupling @ vols_before
        vols_predicted = self.bond_vols(predicted, first)
        corrected = diffused + coupling / 2 @ (vols_before + vols_predicted)
        return Advance(state=corrected, vols_before=vols_before, vols_predicted=vols_predicted)

    def reverse(self, step: Advance, covariance: Array, after_adjoint: Array) -> tuple[Array, Array, Array]:
        """Return the adjoints of the state before a step, of its shocks and of the drift's covariance, from that of
        the state after.
        """
        coupling = _coupling(covariance)
        either_vol_adjoint = coupling.T / 2 @ after_adjoint
        predicted_adjoint = either_vol_adjoint * self._vol_slopes(step.vols_predicted)
        shocks_adjoint = after_adjoint + predicted_adjoint
        before_adjoint = shocks_adjoint + (either_vol_adjoint + coupling.T @ predicted_adjoint) * self._vol_slopes(
            step.vols_before
        )
        coupling_adjoint = (
            after_adjoint @ step.vols_predicted.T / 2 + (after_adjoint / 2 + predicted_adjoint) @ step.vols_before.T
        )
        covariance_adjoint = _coupling(coupling_adjoint)
        if not self.is_normal:
            covariance_adjoint -= np.diag(shocks_adjoint.sum(axis=1)) / 2
        return before_adjoint, shocks_adjoint, (covariance_adjoint + covariance_adjoint.T) / 2

    def _vol_slopes(self, vols: Array) -> Array:
        return -vols * vols if self.is_normal else vols * (1 - vols)


def _coupling(covariance: Array) -> Array:
    coupling = np.tril(covariance)
    coupling[:, 0] = 0.0
    return coupling
