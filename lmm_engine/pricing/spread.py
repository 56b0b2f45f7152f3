"""The spread option's pricers. Two normal rates have a normal spread, and any others are joined by a copula."""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from functools import cached_property, partial

import numpy as np

from lmm_engine.arrays import Array
from lmm_engine.market.curve_gradient import CurveGradient
from lmm_engine.market.instruments import CorrelationQuote, Instrument
from lmm_engine.market.vols import NORMAL, Greeks
from lmm_engine.model.gradient import Gradient
from lmm_engine.model.loadings import Underlyings, spread_sides
from lmm_engine.model.loadings_adjoint import through_rates
from lmm_engine.model.shapes import GRID, normal_deviations
from lmm_engine.notes import Note, Topic
from lmm_engine.pricing.copula import Gain, Marginal, SpreadCalls, correlation_gain, spread_calls
from lmm_engine.pricing.european import EuropeanPricer, LegValues, add_note
from lmm_engine.pricing.terminal_rate import LinearTerminalRate
from lmm_engine.pricing.vols import Vols
from lmm_engine.runtime.workload import check_work, watched
from lmm_engine.simulation.curve import PathCurves

_SIGNS = (1.0, -1.0)
_SPREAD, _VARIANCES, _SLOPES, _GAIN, _LEVELS = 0, (1, 2), (3, 4), 5, (6, 7)  # the rows of a copula's inputs
_STEP = 2e-3  # of an input, for derivatives: wide enough to step over the grid's kinks
_MODEL_TAIL = 0.5  # with no smile the marginal is the model's own, and is trusted this far: chosen against simulations
_ROUGH_VARIANCE = 0.5  # of either rate's log: past it, errors of over 6% of the vol were seen
_LEAST_SLOPE = 1.0
_MOST_CORRELATION = 1 - 1e-9
_NO_TIME_VALUE = 1e-9  # of a deviation: the grid's own rounding
_SECONDS_A_COPULA = 4e-4


class SpreadPricer(EuropeanPricer):
    """A pricer by Bachelier's formula, with each rate's convexity adjustment to first order."""

    kind = "spread"
    is_quotable = True

    def unit_annuities(self) -> Array:
        return self.payments[1]

    def through_annuities(self, prices: Array) -> CurveGradient:
        return CurveGradient.discounting(self.paid_at, prices)

    @cached_property
    def _swaps(self) -> tuple[list[Instrument], list[Instrument]]:
        spreads = self.legs.instruments
        return [spread.first for spread in spreads], [spread.subtracted for spread in spreads]

    @cached_property
    def _sides(self) -> list[LinearTerminalRate]:
        paid = np.zeros(len(self.legs.instruments))
        paid[self.legs.members] = self.payments[0]
        return [LinearTerminalRate.of(self.fit.forwards, swaps, paid) for swaps in self._swaps]

    @cached_property
    def _rates(self) -> list[Underlyings]:
        return spread_sides(self.fit.forwards, self.legs.instruments)

    def _convexities(self, vols: Vols) -> list[Array]:
        """Return each side's Cov(u, g), which grows with its rate's variance where that is marked."""
        ratios = map(vols.ratios, self._rates) if vols.fit.marks else (1.0, 1.0)
        return [side.covariances(self.fit.layout, vols.matrices) * ratio for side, ratio in zip(self._sides, ratios)]

    def expected_rates(self, vols: Vols) -> Array:
        first, subtracted = self._convexities(vols)
        return self.legs.underlyings.forwards + first - subtracted

    def gradient(self, notionals: Array) -> Gradient:
        vols, total = Vols.of(self.fit), super().gradient(notionals)
        deltas = self.legs.by_instrument(self.leg_values(vols).deltas, notionals)
        for sign, side, rates, convexity in zip(_SIGNS, self._sides, self._rates, self._convexities(vols)):
            weights = sign * deltas * vols.ratios(rates)
            total += side.covariance_gradient(self.fit.layout, self.fit.matrices, weights)
            if marks := self.fit.marks:
                for marked, power in ((marks.of(rates), 1), (marks.modelled(rates), -1)):
                    total += marked.gradient(power * sign * deltas * convexity / marked.variances)
        return total

    def rates_on_paths(self, curves: PathCurves, legs: Array) -> tuple[Array, Array]:
        due, rows = np.unique(self.legs.members[legs], return_inverse=True)
        first, subtracted = (curves.swaps(side.rates, due)[0] for side in self._sides)
        return (first - subtracted)[rows], self.paid_on_paths(curves, legs)

    def hedge_notes(self, hedged: Array) -> list[Note]:
        return [Topic.CONVEXITY_HELD()] if hedged.any() else []

    def _inputs(self, vols: Vols) -> Array:
        """Return the copula's inputs, a column an instrument."""
        variances = list(map(Vols.of(vols.fit).variances, self._rates))
        slopes = [side.slopes(self.fit.layout, vols.matrices) for side in self._sides]
        gains = [gain.size for gain in self._gains(vols.matrices)] or np.zeros(len(self.legs.instruments))
        levels = [self.fit.forwards.dynamics.level(rates.forwards) for rates in self._rates]
        return np.array([vols.variances(self.legs.underlyings), *variances, *slopes, gains, *levels])

    @property
    def _moving_inputs(self) -> list[int]:
        if self.fit.forwards.dynamics.normal:
            return [_SPREAD, *_VARIANCES, *_SLOPES]
        return [_SPREAD, *_VARIANCES, *_SLOPES, *_LEVELS, *([] if self.smile else [_GAIN])]

    def _gains(self, matrices: list[Array]) -> Iterator[Gain]:
        """Yield each gain in correlation.

        Only lognormal rates have one, and a smile replaces their marginals.
        """
        is_lognormal = self.smile is None and not self.fit.forwards.dynamics.normal
        for index, time in enumerate(self.legs.underlyings.times.tolist() if is_lognormal else ()):
            weights = np.array([rates.loadings[0, :, index] for rates in self._rates])
            yield correlation_gain(weights, self.fit.layout.integral(matrices, 0.0, time))

    def _correlations(self, inputs: Array) -> Array:
        first, second = (inputs[row] * inputs[level] ** 2 for row, level in zip(_VARIANCES, _LEVELS))
        linear = (first + second - inputs[_SPREAD]) / np.maximum(2 * np.sqrt(first * second), 1e-300)
        return np.clip(linear + inputs[_GAIN], -_MOST_CORRELATION, _MOST_CORRELATION)

    def _through_inputs(self, slopes: Array) -> Gradient:
        """Return a gradient, from the derivatives in the inputs."""
        fit, layout = self.fit, self.fit.layout
        everything = (self.legs.underlyings, *self._rates)
        through_gains, in_loadings = layout.zeros(), np.zeros((len(_SIGNS), *self._rates[0].loadings.shape))
        for index, gain in enumerate(self._gains(fit.matrices)):
            slope, time = slopes[_GAIN, index], everything[0].times[index]
            layout.add_integral_gradient(through_gains, slope * gain.in_covariance, 0.0, time)
            in_loadings[:, 0, :, index] = slope * gain.in_weights
        total = sum(map(Vols.of(fit).gradient, everything, slopes), Gradient(blocks=through_gains))
        for side, row in zip(self._sides, _SLOPES):
            total += side.slope_gradient(layout, fit.matrices, slopes[row])
        for rates, row, of_side in () if fit.forwards.dynamics.normal else zip(self._rates, _LEVELS, in_loadings):
            total += Gradient.in_curves(partial(through_rates, fit.forwards, rates, slopes[row], loadings=of_side))
        return total

    def correlations(self) -> Array:
        return self._correlations(self._inputs(Vols.of(self.fit)))[self.legs.members]

    def quoted_figures(self) -> Array:
        inputs, legs = self._inputs(Vols.of(self.fit)), self.legs
        quotes = [self.fit.quotes.by_instrument.get(rate) for rate in legs.instruments]
        is_correlation = np.array([isinstance(quote, CorrelationQuote) for quote in quotes])[legs.members]
        rows = {one: index for index, one in enumerate(self.fit.quotes.all_underlyings.instruments)}
        times = self.fit.quotes.all_underlyings.vol_times[[rows.get(rate, 0) for rate in legs.instruments]]  # as scaled
        return np.where(is_correlation, self.correlations(), np.sqrt(inputs[_SPREAD] / times)[legs.members])

    def _price_scales(self, inputs: Array) -> Array:
        """Return the log of each leg's loading's vol over the vol of its price."""
        return np.zeros(len(self.legs.members))

    def _price_scale_slopes(self, inputs: Array) -> Array:
        return np.zeros((len(inputs), len(self.legs.members)))

    def _variances_at(self, correlations: Array, inputs: Array) -> tuple[Array, Array]:
        """Return the variance of each leg's loading at these correlations, and its derivative in each input."""
        members, slopes = self.legs.members, np.zeros((len(inputs), len(correlations)))
        levels = [inputs[row, members] for row in _LEVELS]
        first, second = (np.sqrt(inputs[row, members]) * level for row, level in zip(_VARIANCES, levels))
        linear = np.minimum(correlations - inputs[_GAIN, members], _MOST_CORRELATION)
        for row, level_row, level, ratio in zip(_VARIANCES, _LEVELS, levels, (second / first, first / second)):
            slopes[row] = level**2 * (1 - linear * ratio)
            slopes[level_row] = 2 * slopes[row] * inputs[row, members] / level
        slopes[_GAIN] = 2 * first * second
        return first**2 + second**2 - 2 * linear * first * second, slopes

    def log_scales(self, correlations: Array) -> Array:
        inputs, times = self._inputs(Vols.of(self.fit)), self.legs.vol_times
        by_correlation = np.log(self._variances_at(correlations, inputs)[0] / (CorrelationQuote.vol**2 * times)) / 2
        return np.where(np.isnan(correlations), self._price_scales(inputs), by_correlation)

    def log_scale_gradients(self, correlations: Array) -> tuple[list[Gradient], Array]:
        inputs = self._inputs(Vols.of(self.fit))
        variances, by_correlation = self._variances_at(correlations, inputs)
        slopes = np.where(np.isnan(correlations), self._price_scale_slopes(inputs), by_correlation / (2 * variances))
        own_columns = np.eye(inputs.shape[1])[self.legs.members]
        gradients = [self._through_inputs(np.outer(of_leg, own)) for of_leg, own in zip(slopes.T, own_columns)]
        return gradients, -slopes[_GAIN]


@dataclass(frozen=True, kw_only=True)
class _Priced:
    """Each leg's mean and call under the copula."""

    forwards: Array
    options: SpreadCalls


class CopulaSpreadPricer(SpreadPricer):
    """A pricer whose inputs are the variances of the spread and of each rate, Hagan's slopes, and a gain in
    correlation.
    """

    @staticmethod
    def shaped_rates(instruments: list[Instrument]) -> list[Instrument]:
        return [*(spread.first for spread in instruments), *(spread.subtracted for spread in instruments)]

    def leg_offsets(self) -> Array:
        return np.full(len(self.leg_strikes), np.nan)

    @cached_property
    def _legs_by_instrument(self) -> list[Array]:
        order = np.argsort(self.legs.members, kind="stable")
        return np.split(order, np.cumsum(np.bincount(self.legs.members))[:-1])

    def _moves(self, side: int, inputs: Array) -> Array:
        """Return each rate less its forward, at the scores of the grid."""
        dynamics, variances, levels = self.fit.forwards.dynamics, inputs[_VARIANCES[side]], inputs[_LEVELS[side]]
        if self.smile is None:
            return levels[:, None] * np.expm1(np.outer(np.sqrt(variances), GRID) - variances[:, None] / 2)
        deviations = normal_deviations(dynamics, levels - dynamics.shift, variances)
        return deviations[:, None] * self.smile.shapes.levels(self.smile.rows.reshape(2, -1)[side])

    def _priced(self, inputs: Array) -> _Priced:
        check_work(_SECONDS_A_COPULA * inputs.shape[1], "Price fewer spread options")
        tail = self.fit.quotes.settings.tail if self.smile else _MODEL_TAIL
        correlations = self._correlations(inputs)
        marginals = (
            Marginal.under_payment_measure(self._moves(side, inputs), inputs[row], tail)
            for side, row in enumerate(_SLOPES)
        )
        results = np.zeros((5, len(self.leg_strikes)))
        for index, (legs, one, other) in enumerate(watched(zip(self._legs_by_instrument, *marginals))):
            forward = self.legs.underlyings.forwards[index]
            found = spread_calls(one, other, correlations[index], self.leg_strikes[legs] - forward)
            results[0, legs] = forward + one.mean - other.mean
            results[1:, legs] = found.calls, found.time_values, found.exercised, found.densities
        forwards, calls, time_values, exercised, densities = results
        options = SpreadCalls(calls=calls, time_values=time_values, exercised=exercised, densities=densities)
        return _Priced(forwards=forwards, options=options)

    def _differences(self, inputs: Array, row: int) -> tuple[_Priced, _Priced, Array]:
        """Return the prices above and below one of the inputs, and how far apart those are for each leg."""
        step = np.zeros(inputs.shape)
        step[row] = _STEP * np.maximum(np.abs(inputs[row]), _LEAST_SLOPE if row in _SLOPES else 1e-14)
        if row == _GAIN:
            step[row] = _STEP * np.maximum(1 - np.abs(self._correlations(inputs)), _STEP)
        if row in _VARIANCES:  # it moves the correlation, which may be near 1
            levels = inputs[_LEVELS[_VARIANCES.index(row)]]
            step[row] = np.minimum(step[row], _STEP * np.maximum(inputs[_SPREAD], 1e-14) / levels**2)
        if row in _LEVELS:
            variances = np.maximum(inputs[_VARIANCES[_LEVELS.index(row)]] * inputs[row] ** 2, 1e-300)
            step[row] *= np.minimum(1.0, np.maximum(inputs[_SPREAD], 1e-14) / variances) / 2
        return self._priced(inputs + step), self._priced(inputs - step), 2 * step[row, self.legs.members]

    def _payoff_slopes(self, inputs: Array, row: int) -> Array:
        """Return the derivative of each leg's payoff in one of the inputs. A put is the call less the forward."""
        above, below, width = self._differences(inputs, row)
        calls, forwards = above.options.calls - below.options.calls, above.forwards - below.forwards
        return ((self.leg_calls + self.leg_puts) * calls - self.leg_puts * forwards) / width

    def _implied(self, priced: _Priced, inputs: Array) -> Array:
        """Return each leg's normal variance."""
        linear = inputs[_SPREAD, self.legs.members]
        time_values = priced.options.time_values
        time_values = np.where(time_values > _NO_TIME_VALUE * np.sqrt(linear), time_values, 0.0)
        implied = NORMAL.implied_variance(priced.forwards, self.leg_strikes, time_values)
        return np.where(np.isnan(implied), linear, implied)

    def leg_prices(self) -> Array:
        priced = self._priced(self._inputs(Vols.of(self.fit)))
        calls = priced.options.calls
        return self.annuities * (self.leg_calls * calls + self.leg_puts * (calls - priced.forwards + self.leg_strikes))

    def _leg_values(self, vols: Vols) -> LegValues:
        inputs = self._inputs(vols)
        priced = self._priced(inputs)
        options, variances = priced.options, self._implied(priced, inputs)
        call = Greeks(
            price=options.calls,
            delta=options.exercised,
            gamma=options.densities,
            slope=NORMAL.call(priced.forwards, self.leg_strikes, variances).slope,
            density=options.densities,
        )
        quoted = replace(vols.at_the_money(self.legs), variances=variances)
        values = self.values_of(self.of_payoffs(call, priced.forwards), call, priced.forwards, quoted)
        return replace(values, variance_slopes=self.annuities * self._payoff_slopes(inputs, _SPREAD))

    def notes(self) -> list[list[Note]]:
        notes = super().notes()
        if self.smile is None:
            is_rough = np.maximum(*(self.fit.variances(rates) for rates in self._rates)) > _ROUGH_VARIANCE
            add_note(notes, Topic.ROUGH_SPREAD(), self.legs.any_by_trade(is_rough))
        return notes

    def strike_vols(self, values: LegValues) -> Array:
        return np.sqrt(values.variances / self.legs.vol_times)

    def gradient(self, notionals: Array) -> Gradient:
        inputs = self._inputs(Vols.of(self.fit))
        slopes = np.zeros(inputs.shape)
        for row in self._moving_inputs:
            of_legs = (
                self._at_the_model.variance_slopes
                if row == _SPREAD
                else self.annuities * self._payoff_slopes(inputs, row)
            )
            slopes[row] = self.legs.by_instrument(of_legs, notionals)
        return self._through_inputs(slopes) + Gradient.in_curves(partial(self.curve_gradient, notionals))

    def side_slopes(self, vols: Vols, notionals: Array) -> dict[Instrument, float]:
        inputs, totals = self._inputs(vols), dict.fromkeys(self.shaped_rates(self.legs.instruments), 0.0)
        for rates, row in zip(self._rates, _VARIANCES):
            slopes = self.legs.by_instrument(self.annuities * self._payoff_slopes(inputs, row), notionals)
            for swap, slope in zip(rates.instruments, slopes * vols.ratios(rates)):
                totals[swap] += float(slope)
        return totals

    def _price_scales(self, inputs: Array) -> Array:
        return np.log(inputs[_SPREAD, self.legs.members] / self._implied(self._priced(inputs), inputs)) / 2

    def _price_scale_slopes(self, inputs: Array) -> Array:
        slopes = np.zeros((len(inputs), len(self.legs.members)))
        for row in self._moving_inputs:
            above, below, width = self._differences(inputs, row)
            slopes[row] = -np.log(self._implied(above, inputs) / self._implied(below, inputs)) / (2 * width)
        slopes[_SPREAD] += 1 / (2 * inputs[_SPREAD, self.legs.members])
        return slopes
