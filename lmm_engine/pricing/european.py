"""What the pricers of European options on rates share. A leg is priced with the formula that its rate is quoted in."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property, partial
from typing import ClassVar, Self

import numpy as np

from lmm_engine.arrays import Array
from lmm_engine.market.curve_gradient import CurveGradient
from lmm_engine.market.flows import reaching_back
from lmm_engine.market.instruments import CorrelationQuote, Instrument, Kind, bullet_of, figure_of
from lmm_engine.market.market import Rates
from lmm_engine.market.terms import HOLIDAY_ROLL, SAME_STRIKE, term_label
from lmm_engine.market.vols import Greeks, VolType, conversion_drift
from lmm_engine.model.fit import Fit
from lmm_engine.model.gradient import Gradient
from lmm_engine.model.loadings import underlyings_of
from lmm_engine.model.loadings_adjoint import through_rates
from lmm_engine.model.shapes import Shaped
from lmm_engine.model.smile import RateShapes
from lmm_engine.notes import Note, Topic
from lmm_engine.pricing.known import KnownPeriods
from lmm_engine.pricing.legs import Legs, legs_of
from lmm_engine.pricing.pricer import FormulaPricer, PathPayoffs, Quotation, Valuation
from lmm_engine.pricing.vols import QuotedVols, Vols
from lmm_engine.products.periods import Known, Period, Product
from lmm_engine.simulation.curve import PathCurves

_STRIKE_STEPS = (-1e-6, 1e-6)
_VISIBLE_MISS = 0.005  # of a vol point or a basis point
_VISIBLE_DIP = 1e-3  # of the vol: a smaller one is lost in the simulation's noise


@dataclass(frozen=True, kw_only=True)
class LegValues:
    """Each leg's values for a notional of 1, annuity included."""

    forwards: Array  # with any convexity
    variances: Array  # at the money, as quoted
    calls: Array  # for unit annuity
    densities: Array
    prices: Array
    deltas: Array
    gammas: Array
    vegas: Array  # in the quoted vol
    variance_slopes: Array


@dataclass(frozen=True, kw_only=True)
class Resolved:
    """Some products as legs and known periods, with what stays put when the curve moves."""

    legs: Legs
    known: KnownPeriods
    problems: dict[int, str]
    smile: RateShapes | None
    at_the_money: Array | None = None  # each product's strike, were it at the money today


class EuropeanPricer(FormulaPricer):
    """A pricer of periods that each pay on one rate. Those whose rates are known need no formula."""

    kind: ClassVar[Kind] = "swaption"
    is_quotable: ClassVar[bool] = False  # whether a market quotes such options
    is_vanilla: ClassVar[bool] = False  # whether its rates' vols are all that its price takes from a fit

    def __init__(self, fit: Fit, products: Sequence[Product], resolved: Resolved | None = None) -> None:
        super().__init__(fit, products)
        resolved = resolved or self._resolve()
        self.legs, self.known, self.problems, self.smile = (
            resolved.legs,
            resolved.known,
            resolved.problems,
            resolved.smile,
        )
        self.known_values, pieces = self.known.on(fit.market), self.legs.pieces
        self._bases, self._gearings, self.growths = self._running_terms()
        self.at_the_money = self.at_the_money_strikes() if resolved.at_the_money is None else resolved.at_the_money
        self.resolved = replace(resolved, at_the_money=self.at_the_money)
        fixed = np.array([np.nan if product.strike is None else product.strike for product in products])
        offsets = np.array([product.offset for product in products])
        self.strikes = np.where(np.isnan(fixed), self.at_the_money + offsets, fixed)
        self.leg_calls, self.leg_puts = pieces.calls, pieces.puts
        self.leg_strikes = (pieces.strikes(self.strikes) + pieces.shifts - self._bases) / self._gearings

    def _resolve(self) -> Resolved:
        count, options, problems = len(self.products), {}, {}
        for index, product in enumerate(self.products):
            periods = [period for period in product.schedule.periods if not isinstance(period.rate, Known)]
            if periods and (reason := self._beyond_horizon(periods[-1])):
                problems[index] = reason
            else:
                options[index] = periods
        legs, faults = legs_of(self.fit.forwards, self.kind, count, options)
        known = {
            index: [period for period in self.products[index].schedule.periods if isinstance(period.rate, Known)]
            for index, periods in options.items()
            if index not in faults and len(periods) < len(self.products[index].schedule.periods)
        }
        return Resolved(
            legs=legs,
            known=KnownPeriods(count, known, np.array([product.schedule.is_par_yield for product in self.products])),
            problems=problems | faults,
            smile=self.shapes_of(legs) if legs.instruments else None,
        )

    def shapes_of(self, legs: Legs) -> RateShapes | None:
        return self.fit.shaping.shapes(self.shaped_rates(legs.instruments)) if self.fit.shaping else None

    def _beyond_horizon(self, last: Period) -> str | None:
        assert isinstance(last.rate, Instrument)
        if (beyond := self.fit.beyond_horizon(last.rate)) and not self._is_off_the_quotes(last.rate):
            return f"It {beyond}."
        if last.payment and last.payment.time > self.fit.layout.period * self.fit.layout.count + HOLIDAY_ROLL:
            return f"It is paid after the last forward ends. Set horizon={term_label(np.ceil(last.payment.time))}."
        return None

    def _running_terms(self) -> tuple[Array, Array, Array]:
        """Return a, b and G: a running period's rate is a + b R for that of its days left, and has grown by G."""
        bases, gearings, growths = np.zeros(len(self.legs.members)), *np.ones((2, len(self.legs.members)))
        for leg, running in self.legs.running.items():
            accrued = running.accrued
            earlier, later = reaching_back(self.fit.market.curve, np.array([accrued.start_time, accrued.next_time]))
            growths[leg] = accrued.growth * earlier / later
            bases[leg] = (growths[leg] - 1) / running.accrual
            gearings[leg] = growths[leg] * running.accrual_left / running.accrual
        return bases, gearings, growths

    def whole_annuities(self) -> Array:
        """Return each product's annuity, over all its periods."""
        return self.legs.by_trade(self.annuities / self._gearings) + self.known.pieces.by_trade(
            self.known_values.annuities
        )

    def mean_rates(self, of_legs: Array, of_known: Array) -> Array:
        """Return each product's mean over all its periods, by their annuities, of rates or strikes."""
        totals = self.legs.by_trade(self.annuities * (self._bases / self._gearings + of_legs))
        totals += self.known.pieces.by_trade(self.known_values.annuities * of_known)
        return totals / np.maximum(self.whole_annuities(), 1e-300)

    def at_the_money_strikes(self) -> Array:
        return self.mean_rates(self.legs.underlyings.forwards[self.legs.members], self.known_values.rates)

    def mean_strikes(self) -> Array:
        pieces, known = self.legs.pieces, self.known.pieces
        is_listed = (
            pieces.by_trade(np.isfinite(pieces.own_strikes)) + known.by_trade(np.isfinite(known.own_strikes)) > 0
        )
        means = self.mean_rates(self.leg_strikes - pieces.shifts / self._gearings, known.strikes(self.strikes))
        return np.where(is_listed, means, self.strikes)

    def known_prices_and_deltas(self) -> tuple[Array, Array]:
        return self.known.prices_and_deltas(self.known_values, self.strikes)

    @staticmethod
    def shaped_rates(instruments: list[Instrument]) -> list[Instrument]:
        """Return the rates whose smiles are needed: one for each instrument, or several such lists end to end."""
        return list(map(bullet_of, instruments))

    def exercise_probabilities(self) -> Array:
        """Return each leg's probability of exercise under its own annuity, from its price's slope in the strike."""
        calls = self._call_probabilities()
        return np.clip(self.leg_calls * calls + self.leg_puts * (1 - calls), 0.0, 1.0)

    def _call_probabilities(self) -> Array:
        quoted, forwards = Vols.of(self.fit).at_the_money(self.legs), self.legs.underlyings.forwards[self.legs.members]
        below, above = (
            self.formula().call(forwards, self.leg_strikes + by, quoted.variances).price for by in _STRIKE_STEPS
        )
        return (below - above) / np.ptp(_STRIKE_STEPS)

    def formula(self, legs: Array | slice = slice(None)) -> VolType | Shaped:
        vol_type = self.fit.market.quoted_as(self.kind)
        if self.smile is None:
            return vol_type
        return Shaped(vol_type=vol_type, shapes=self.smile.shapes, rows=self.smile.rows[self.legs.members[legs]])

    @cached_property
    def annuities(self) -> Array:
        """Return what a unit of each leg's payoff is worth today."""
        return self.unit_annuities() * self.legs.pieces.sizes * self.growths

    def unit_annuities(self) -> Array:
        return self.legs.underlyings.annuities[self.legs.members]

    @cached_property
    def payments(self) -> tuple[Array, Array]:
        """Return for each leg that pays cash when it does, on the model's clock, and the discount factor to then."""
        rates, later = self.legs.underlyings, self.legs.payments
        times = rates.times[self.legs.members]
        times[list(later)] = [payment.time for payment in later.values()]
        return times, self.fit.market.discounting.discount(self.paid_at)

    @cached_property
    def paid_at(self) -> Array:
        """Return the same times on the curve's clock."""
        times = self.fit.market.convention.expiry_times(self.legs.instruments)[self.legs.members]
        times[list(self.legs.payments)] = [payment.curve_time for payment in self.legs.payments.values()]
        return times

    def paid_on_paths(self, curves: PathCurves, legs: Array) -> Array:
        times, discounts = self.payments
        return discounts[legs, None] * curves.bonds(times[legs]).T

    def expected_rates(self, vols: Vols) -> Array:
        """Return each instrument's mean under the measure of its payment."""
        return self.legs.underlyings.forwards

    def rates_on_paths(self, curves: PathCurves, legs: Array) -> tuple[Array, Array]:
        """Return the rates of these legs, which are due, and what a unit of payoff is worth over the numeraire."""
        due, rows = np.unique(self.legs.members[legs], return_inverse=True)
        rates, annuities = curves.swaps(self._today, due)
        return rates[rows], annuities[rows]

    def _is_off_the_quotes(self, instrument: Instrument) -> bool:
        return self.is_vanilla and self.fit.is_interpolated(instrument)

    def rests_on_covariance(self) -> Array:
        return self.legs.any_by_trade(~np.array(list(map(self._is_off_the_quotes, self.legs.instruments)), dtype=bool))

    @cached_property
    def _today(self) -> Rates:
        return self.fit.market.rates(self.legs.instruments)

    def of_payoffs(self, call: Greeks, forwards: Array) -> Greeks:
        """Return the Greeks of each leg's payoff, for unit annuity. Puts follow from calls by parity."""
        options = self.leg_calls + self.leg_puts
        put = np.maximum(call.price - (forwards - self.leg_strikes), 0.0)
        return Greeks(
            price=self.leg_calls * np.maximum(call.price, 0.0) + self.leg_puts * put,
            delta=options * call.delta - self.leg_puts,
            gamma=options * call.gamma,
            slope=options * call.slope,
            density=call.density,
        )

    def leg_values(self, vols: Vols) -> LegValues:
        return self._at_the_model if vols.fit is self.fit and not vols.held else self._leg_values(vols)

    @cached_property
    def _at_the_model(self) -> LegValues:
        return self._leg_values(Vols.of(self.fit))

    def _leg_values(self, vols: Vols) -> LegValues:
        forwards, quoted = self.expected_rates(vols)[self.legs.members], vols.at_the_money(self.legs)
        call = self.formula().call(forwards, self.leg_strikes, quoted.variances)
        return self.values_of(self.of_payoffs(call, forwards), call, forwards, quoted)

    def values_of(self, greeks: Greeks, call: Greeks, forwards: Array, quoted: QuotedVols) -> LegValues:
        annuities = self.annuities
        return LegValues(
            forwards=forwards,
            variances=quoted.variances,
            calls=call.price,
            densities=call.density,
            prices=annuities * greeks.price,
            deltas=annuities * greeks.delta,
            gammas=annuities * greeks.gamma,
            vegas=annuities * greeks.slope * np.sqrt(self.legs.vol_times),
            variance_slopes=annuities * greeks.slope * quoted.slopes,
        )

    def strike_vols(self, values: LegValues) -> Array:
        """Return each leg's vol at its own strike.

        Where its option has no time value left, any vol will do, and it gets that at the money.
        """
        formula, variances = self.formula(), values.variances
        if isinstance(formula, Shaped):
            forwards = self.legs.underlyings.forwards[self.legs.members]
            implied = formula.implied_variance(forwards, self.leg_strikes, variances)
            variances = np.where(np.isnan(implied), variances, implied)
        return np.sqrt(variances / self.legs.vol_times)

    def value(self, vols: Vols) -> Valuation:
        values, (known_prices, known_deltas) = self.leg_values(vols), self.known_prices_and_deltas()
        return Valuation(
            prices=self.legs.by_trade(values.prices) + known_prices,
            deltas=self.legs.by_trade(values.deltas) + known_deltas,
            variance_slopes=values.variance_slopes * vols.ratios(self.legs.underlyings)[self.legs.members],
        )

    def quotation(self, vols: Vols) -> Quotation:
        values = self.leg_values(vols)
        trade_vols, vegas = self.vols_and_vegas(values)
        return Quotation(
            forwards=self.mean_rates(values.forwards, self.known_values.rates),
            strikes=self.mean_strikes(),
            annuities=self.whole_annuities(),
            vols=trade_vols,
            vegas=vegas,
            densities=self.legs.averaged(values.densities),
        )

    def vols_and_vegas(self, values: LegValues) -> tuple[Array, Array]:
        return self.legs.averaged(self.strike_vols(values)), self.legs.by_trade(values.vegas)

    def gradient(self, notionals: Array) -> Gradient:
        vols = Vols.of(self.fit)
        slopes = self.legs.by_instrument(self.leg_values(vols).variance_slopes, notionals)
        return vols.gradient(self.legs.underlyings, slopes) + Gradient.in_curves(
            partial(self.curve_gradient, notionals)
        )

    def curve_gradient(
        self, notionals: Array, weights: Array | float = 1.0, known: Array | float = 1.0
    ) -> CurveGradient:
        """Return the total's gradient with each rate's variance held. `weights` are of legs, and `known` of trades."""
        total = self.known.gradient(self.fit.market, self.strikes, notionals * known)
        if not self.legs.instruments:
            return total
        legs, values, grid = self.legs, self._at_the_model, self.fit.forwards
        forwards, sizes = legs.underlyings.forwards[legs.members], notionals[legs.owners] * weights
        drifts = conversion_drift(
            values.variances, forwards, grid.modelled_as(self.kind), grid.market.quoted_as(self.kind)
        )
        in_forwards = sizes * (values.deltas + values.vegas / np.sqrt(legs.vol_times) * drifts)
        total += through_rates(grid, legs.underlyings, forwards=np.bincount(legs.members, in_forwards))
        return total + self.through_annuities(sizes * values.prices) + self._through_running(sizes)

    def through_annuities(self, prices: Array) -> CurveGradient:
        """Return the gradient of these values of the legs, through what a unit of each payoff is worth."""
        rates = self.legs.underlyings
        return through_rates(
            self.fit.forwards, rates, annuities=np.bincount(self.legs.members, prices) / rates.annuities
        )

    def _through_running(self, sizes: Array) -> CurveGradient:
        """Days that have no fixing grow as the curve says, which scales a running option and moves its strike."""
        if not (running := self.legs.running):
            return CurveGradient()
        in_strikes = self.annuities * (self.leg_puts - (self.leg_calls + self.leg_puts) * self._call_probabilities())
        legs, left = list(running), np.array([one.accrual_left for one in running.values()])
        in_logs = sizes[legs] * (
            self._at_the_model.prices[legs] - in_strikes[legs] * (self.leg_strikes[legs] + 1 / left)
        )
        earlier, later = np.array([(one.accrued.start_time, one.accrued.next_time) for one in running.values()]).T
        return CurveGradient.projecting(earlier, in_logs) + CurveGradient.projecting(later, -in_logs)

    def gamma(self, notionals: Array) -> Array:
        deltas = self.legs.underlyings.deltas
        return (deltas * self.legs.by_instrument(self.rate_gammas(), notionals)) @ deltas.T

    def rate_gammas(self) -> Array:
        return self.leg_values(Vols.of(self.fit)).gammas

    def total_on(self, fit: Fit, notionals: Array) -> float:
        return float(notionals @ self.on(fit).value(Vols.of(fit)).prices)

    def with_shapes(self, smile: RateShapes) -> Self:
        return type(self)(self.fit, self.products, replace(self.resolved, smile=smile))

    def leg_prices(self) -> Array:
        return self.leg_values(Vols.of(self.fit)).prices

    def on(self, fit: Fit) -> Self:
        """Return a pricer of the same legs, strikes and shapes, under a fit to another curve."""
        legs = replace(self.legs, underlyings=underlyings_of(fit.forwards, self.legs.instruments)[0])
        return type(self)(fit, self.products, replace(self.resolved, legs=legs))

    def rests_on_correlation(self) -> Array:
        rates = self.legs.instruments
        return self.legs.any_by_trade(np.array([bool(rate.start or rate.tenor2) for rate in rates], dtype=bool))

    def notes(self) -> list[list[Note]]:
        legs = self.legs
        outside = list(map(self.fit.extrapolated, legs.instruments, legs.underlyings.times.tolist()))
        if marks := self.fit.marks:
            pairs = zip(legs.instruments, marks.outside(legs.underlyings), outside)
            outside = [by_marks if marks.interpolates(rate) else by_model for rate, by_marks, by_model in pairs]
        for leg in legs.running:  # what is left of a period is shorter than any quote
            outside[legs.members[leg]] = None
        notes = [list(product.schedule.notes) for product in self.products]
        if self.smile is None:
            add_note(notes, Topic.NO_SMILE(), self.needs_smile() & (legs.by_trade(legs.pieces.sizes) > 0))
        else:
            self._add_smile_notes(notes, self.smile)
        for where in sorted(set(filter(None, outside))):
            add_note(notes, Topic.EXTRAPOLATED(where=where), legs.any_by_trade(np.array(outside) == where))
        if self.is_quotable:
            self._add_off_quote_notes(notes)
        for leg in np.flatnonzero(self.rests_on_correlation()[legs.owners]).tolist():
            rate = legs.instruments[legs.members[leg]]
            notes[legs.owners[leg]] += self.fit.correlation_notes(rate.expiry, rate.swap_start, rate.end)
        return notes

    def _add_off_quote_notes(self, notes: list[list[Note]]) -> None:
        """Say how far a noisy fit puts each option that is quoted from its quote."""
        fit, legs = self.fit, self.legs
        quotes = [fit.quotes.by_instrument.get(rate) for rate in legs.instruments]
        if fit.noise is None or fit.marks or not any(quotes):
            return
        quoted = np.array([np.nan if quote is None else figure_of(quote) for quote in quotes])[legs.members]
        misses, vol_type = legs.averaged(self.quoted_figures() - quoted), fit.market.quoted_as(self.kind)
        for index, member in dict(zip(legs.owners.tolist(), legs.members.tolist())).items():
            unit, size = ("bp" if vol_type.normal else "points", vol_type.point)
            if isinstance(quotes[member], CorrelationQuote):
                unit, size = "points of correlation", 0.01
            miss = float(misses[index]) / size
            if abs(miss) >= _VISIBLE_MISS:
                notes[index].append(Topic.OFF_QUOTE(miss=f"{abs(miss):.2f} {unit} {'above' if miss > 0 else 'below'}"))

    def quoted_figures(self) -> Array:
        """Return each leg's figure in the terms of its quote."""
        return np.sqrt(self.leg_values(Vols.of(self.fit)).variances / self.legs.vol_times)

    def needs_smile(self) -> Array:
        """Return which products' prices a smile would change much."""
        return np.abs(self.mean_strikes() - self.at_the_money) > SAME_STRIKE

    def leg_offsets(self) -> Array:
        """Return the distance of each leg's strike from its forward, or NaN where its price rests on every strike."""
        return self.leg_strikes - self.legs.underlyings.forwards[self.legs.members]

    def _add_smile_notes(self, notes: list[list[Note]], smile: RateShapes) -> None:
        legs, offsets = self.legs, self.leg_offsets()
        offsets[list(legs.running)] = 0.0
        off_the_money = np.flatnonzero(~(np.abs(offsets) <= SAME_STRIKE))
        for rows in smile.rows.reshape(-1, len(legs.instruments)):
            for leg in off_the_money.tolist():
                found, of_trade = smile.blends[rows[legs.members[leg]]].notes(offsets[leg]), notes[legs.owners[leg]]
                of_trade += [note for note in found if all(note.topic is not said.topic for said in of_trade)]
        formula = self.formula()
        if isinstance(formula, Shaped) and not formula.vol_type.normal:
            forwards = legs.underlyings.forwards[legs.members]
            variances = Vols.of(self.fit).at_the_money(legs).variances
            has_none = np.isnan(formula.implied_variance(forwards, self.leg_strikes, variances))
            is_low = self.leg_strikes < forwards
            add_note(notes, Topic.NO_VOL_AT_STRIKE(), legs.by_trade((has_none & is_low).astype(float)) > 0)

    def simulation_notes(self) -> list[list[Note]]:
        rates, layout = self.legs.underlyings, self.fit.layout
        on_paths = layout.covariances(self.fit.matrices, rates.loadings[0], rates.loadings[0], rates.times)
        shortfalls = 1 - np.sqrt(np.maximum(on_paths, 0.0) / np.maximum(self.fit.variances(rates), 1e-300))
        shortfalls = self.legs.averaged(np.where(rates.off_grid, shortfalls, 0.0)[self.legs.members])
        notes = [[Topic.PATHS_DIP(share=share)] if share > _VISIBLE_DIP else [] for share in shortfalls.tolist()]
        add_note(notes, Topic.NO_SMILE_ON_PATHS(), np.full(len(notes), self.smile is not None))
        return notes

    def known_prices(self) -> Array:
        return self.known_prices_and_deltas()[0]

    def intrinsic_values(self) -> Array:
        excess = self.legs.underlyings.forwards[self.legs.members] - self.leg_strikes
        return self.legs.by_trade(self.annuities * self.legs.pieces.payoffs(excess)) + self.known_prices()

    def weighted_legs(self) -> tuple["EuropeanPricer", Array]:
        return self, np.ones(len(self.legs.members))

    def path_payoffs(self) -> PathPayoffs:
        return _Payoffs(self)


def add_note(notes: list[list[Note]], note: Note, where: Array) -> None:
    for index in np.flatnonzero(where).tolist():
        notes[index].append(note)


class _Payoffs:
    """The control variate is the same option on the formula's rate, driven by the same shocks, less its known mean."""

    def __init__(self, pricer: EuropeanPricer) -> None:
        self.pricer = pricer
        self.rates = pricer.legs.underlyings
        self.dynamics = pricer.fit.forwards.modelled_as(pricer.kind)
        self.loadings = self.rates.loadings[0]  # paths move whole forwards, and know nothing of the second layer
        self.variances = pricer.fit.layout.covariances(
            pricer.fit.matrices, self.loadings, self.loadings, self.rates.times
        )
        members = pricer.legs.members
        forwards = self.rates.forwards[members]
        call = self.dynamics.call(forwards, pricer.leg_strikes, self.variances[members])
        self.means = pricer.of_payoffs(call, forwards).price

    def add(self, curves: PathCurves, payoffs: Array, control_variates: Array) -> None:
        due = np.flatnonzero(curves.is_at(self.rates.times))
        if not due.size:
            return
        legs = self.pricer.legs
        expiring = np.flatnonzero(np.isin(legs.members, due))
        rows = np.searchsorted(due, legs.members[expiring])
        owners = legs.owners[expiring]
        rates, annuities = self.pricer.rates_on_paths(curves, expiring)
        sizes = (legs.pieces.sizes * self.pricer.growths)[expiring, None]
        np.add.at(payoffs, owners, sizes * annuities * self._payoff(expiring, rates))
        by_formula = self._payoff(expiring, self._formula_rates(curves, due)[rows])
        np.add.at(
            control_variates, owners, self.pricer.annuities[expiring, None] * (by_formula - self.means[expiring, None])
        )

    def _formula_rates(self, curves: PathCurves, due: Array) -> Array:
        forwards = self.rates.forwards[due, None]
        moves = (curves.shocks @ self.loadings[: curves.shocks.shape[1], due]).T
        if self.dynamics.normal:
            return forwards + moves
        return forwards + self.dynamics.level(forwards) * np.expm1(moves - self.variances[due, None] / 2)

    def _payoff(self, legs: Array, rates: Array) -> Array:
        return self.pricer.legs.pieces.payoffs(rates - self.pricer.leg_strikes[legs, None], legs)
