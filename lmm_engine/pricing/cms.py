"""The CMS pricer: P(pay) E[payoff (1 + a (S - F))], by Hagan's static replication with swaptions on the same rate.

For a caplet that is (1 + a (K - F)) call(K) + 2 a times the integral of the calls above K, as far as the tail. The
convexity adjustment of the rate itself is a Var(S).
"""

from functools import cached_property

import numpy as np

from lmm_engine.arrays import Array
from lmm_engine.market.curve_gradient import CurveGradient
from lmm_engine.market.vols import Greeks, VolType
from lmm_engine.model.gradient import Gradient
from lmm_engine.model.shapes import Shaped, normal_deviations
from lmm_engine.notes import Note, Topic
from lmm_engine.pricing.european import EuropeanPricer, LegValues, add_note
from lmm_engine.pricing.terminal_rate import LinearTerminalRate
from lmm_engine.pricing.vols import Vols
from lmm_engine.simulation.curve import PathCurves

_NODES, _WEIGHTS = np.polynomial.legendre.leggauss(24)  # in the arc sinh of the strike in deviations
_FORWARD_STEP = 1e-3  # of a deviation
_ROUGH_VARIANCE = 1.0  # of the rate's log: past it, the convexity was seen to be 30% below a simulation's
_LEAST_DEVIATION = 1e-8  # which keeps that step above rounding


class CmsPricer(EuropeanPricer):
    def unit_annuities(self) -> Array:
        return self.payments[1]

    def through_annuities(self, prices: Array) -> CurveGradient:
        return CurveGradient.discounting(self.paid_at, prices)

    @cached_property
    def _terminal_rate(self) -> LinearTerminalRate:
        swaps = [self.legs.instruments[member] for member in self.legs.members]
        return LinearTerminalRate.of(self.fit.forwards, swaps, self.payments[0])

    def _replication(self, vols: Vols) -> "Replication":
        return Replication(self.formula(), vols.at_the_money(self.legs).variances, self.fit.quotes.settings.tail)

    def _leg_values(self, vols: Vols) -> LegValues:
        quoted, replication = vols.at_the_money(self.legs), self._replication(vols)
        forwards, slopes = (
            self.legs.underlyings.forwards[self.legs.members],
            self._terminal_rate.slopes(self.fit.layout, vols.matrices),
        )

        def price_and_slope(moved: Array) -> Array:
            plain, convexity = self._parts(replication, moved)
            return plain + slopes * convexity

        step = _FORWARD_STEP * replication.deviations(forwards)
        price, slope = price_and_slope(forwards)
        down, up = (price_and_slope(forwards + by)[0] for by in (-step, step))
        call = self.formula().call(forwards, self.leg_strikes, quoted.variances)
        greeks = Greeks(
            price=price,
            delta=(up - down) / (2 * step),
            gamma=(up - 2 * price + down) / step**2,
            slope=slope,
            density=call.density,
        )
        return self.values_of(greeks, call, forwards + slopes * replication.variance(forwards)[0], quoted)

    def _parts(self, replication: "Replication", forwards: Array) -> tuple[Array, Array]:
        """Return E[payoff] and E[payoff (S - F)] under the annuity, each over its derivative in the at-the-money
        deviation.
        """
        strikes, options = self.leg_strikes, self.leg_calls + self.leg_puts
        offsets = strikes - forwards
        out_of_the_money = replication.time_values(forwards, strikes)
        convexity = offsets * out_of_the_money + np.where(offsets >= 0, 2, -2) * replication.beyond(forwards, offsets)
        by_parity = np.where(offsets >= 0, -self.leg_puts, self.leg_calls)  # how many forwards it also holds
        intrinsic = np.array([-offsets, np.zeros(len(offsets))])
        return (
            options * out_of_the_money + by_parity * intrinsic,
            options * convexity + by_parity * replication.variance(forwards),
        )

    def gradient(self, notionals: Array) -> Gradient:
        forwards = self.legs.underlyings.forwards[self.legs.members]
        _, convexity = self._parts(self._replication(Vols.of(self.fit)), forwards)
        weights = notionals[self.legs.owners] * self.annuities * convexity[0]
        return super().gradient(notionals) + self._terminal_rate.slope_gradient(
            self.fit.layout, self.fit.matrices, weights
        )

    def notes(self) -> list[list[Note]]:
        notes, vols, legs = super().notes(), Vols.of(self.fit), self.legs
        of_logs = np.zeros(len(legs.members))
        if not self.fit.market.vol_type.normal:
            of_logs = vols.at_the_money(legs).variances
        elif not self.fit.forwards.dynamics.normal:
            of_logs = vols.variances(legs.underlyings)[legs.members]
        add_note(notes, Topic.ROUGH_CMS(), legs.by_trade(of_logs > _ROUGH_VARIANCE) > 0)
        return notes

    def needs_smile(self) -> Array:
        return np.ones(len(self.products), dtype=bool)

    def leg_offsets(self) -> Array:
        offsets = super().leg_offsets()
        return np.where((self.leg_puts < 0) | np.isclose(offsets, 0, atol=1e-6), np.nan, offsets)

    def rates_on_paths(self, curves: PathCurves, legs: Array) -> tuple[Array, Array]:
        return super().rates_on_paths(curves, legs)[0], self.paid_on_paths(curves, legs)


class Replication:
    """The swaptions out of the money that replicate a payoff, for unit annuity.

    Results have two rows: a value, and its slope in the deviation.
    """

    def __init__(self, formula: VolType | Shaped, variances: Array, tail: float) -> None:
        self.formula = formula
        self.vol_type = formula.vol_type if isinstance(formula, Shaped) else formula
        self.variances = variances
        self.tail = tail

    def deviations(self, forwards: Array) -> Array:
        return np.maximum(normal_deviations(self.vol_type, forwards, self.variances), _LEAST_DEVIATION)

    def time_values(self, forwards: Array, strikes: Array) -> Array:
        call = self.formula.call(forwards, strikes, self.variances)
        return np.array([call.price - np.maximum(forwards - strikes, 0.0), call.slope])

    def beyond(self, forwards: Array, offsets: Array, side: int = 0) -> Array:
        """Return their integral from each offset out to the tail, on the offset's own side unless one is given."""
        sides, deviations = side or np.where(offsets >= 0, 1, -1), self.deviations(forwards)
        reach = np.full(len(forwards), self.tail)
        if not isinstance(self.formula, Shaped) and not self.vol_type.normal:
            reach = np.where(sides < 0, np.minimum(reach, self.vol_type.level(forwards)), reach)
        first, last = np.arcsinh(np.minimum(np.abs(offsets), reach) / deviations), np.arcsinh(reach / deviations)
        points = first + np.outer((_NODES + 1) / 2, last - first)
        widths = np.outer(_WEIGHTS / 2, last - first) * deviations * np.cosh(points)
        return (self.time_values(forwards, forwards + sides * deviations * np.sinh(points)) * widths).sum(axis=1)

    def variance(self, forwards: Array) -> Array:
        """Return the rate's variance as far as the tails: twice the integral of the options out of the money."""
        above, below = (self.beyond(forwards, np.zeros(len(forwards)), side) for side in (1, -1))
        return 2 * (above + below)
