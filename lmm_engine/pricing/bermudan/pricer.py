"""The Bermudan's pricer. Its legs are its co-terminal Europeans, which a swaption's pricer values."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from functools import cached_property, partial

import numpy as np

from lmm_engine.arrays import Array
from lmm_engine.market.curve_gradient import CurveGradient
from lmm_engine.model.fit import Fit
from lmm_engine.model.forwards import forward_count
from lmm_engine.model.gradient import Gradient
from lmm_engine.notes import Note, Topic
from lmm_engine.pricing.bermudan.coterminals import CoterminalSwaps
from lmm_engine.pricing.bermudan.duality import INNER_PAIRS, OUTER_PAIRS, duality_gap
from lmm_engine.pricing.bermudan.estimate import Estimate, control_variate_estimate
from lmm_engine.pricing.bermudan.risk import PathRisk
from lmm_engine.pricing.bermudan.simulation import Sample, Simulation, Stream
from lmm_engine.pricing.european import EuropeanPricer, add_note
from lmm_engine.pricing.pricer import Choices, Quotation, SimulatedPricer, Span, Valuation
from lmm_engine.pricing.vols import Vols
from lmm_engine.products.periods import Product
from lmm_engine.runtime.caches import Cache
from lmm_engine.runtime.threads import one_blas_thread
from lmm_engine.runtime.workload import check_work, watched
from lmm_engine.simulation.sampling import Sampling

_KEPT_RISKS = 4
_CHANGE_PAIRS = 2_500  # for each trade's own vega
_SECONDS_A_MOVE, _SECONDS_A_PRODUCT, _SECONDS_A_DATE, _SECONDS_A_SWAP = 3e-8, 3e-10, 1.2e-7, 1.5e-8  # on each path
_PASSES = {"price": 2.4, "risk": 3.0}  # over the paths, training included
_INNER_SHARE = 0.5  # of a whole path's work for each date, that its inner paths take
_REMEDY = "Use fewer paths or Bermudans, or a longer grid"


class CoterminalEuropeans(EuropeanPricer):
    """Every European of each Bermudan. One that expires today is a known period."""

    def at_the_money_strikes(self) -> Array:
        return self.legs.of_first(self.legs.underlyings.forwards[self.legs.members])

    def mean_strikes(self) -> Array:
        return self.legs.of_first(self.leg_strikes)


@dataclass(frozen=True, kw_only=True)
class _Run:
    """The simulation and estimates under one covariance."""

    simulation: Simulation | None  # if any trade has more than one date
    samples: dict[int, Sample]  # by the trade's index, for those with more than one date
    estimates: dict[int, Estimate]
    exercised: Array  # whether each is worth most if it is exercised today


class BermudanPricer(SimulatedPricer):
    name = "Bermudan"

    def __init__(self, fit: Fit, products: Sequence[Product], sampling: Sampling) -> None:
        super().__init__(fit, products, sampling)
        self.europeans = CoterminalEuropeans(fit, products)
        self.legs, self.problems = self.europeans.legs, self.europeans.problems
        self._legs_of = {int(owner): np.flatnonzero(self.legs.owners == owner) for owner in np.unique(self.legs.owners)}
        self._simulated = [index for index, legs in self._legs_of.items() if len(legs) > 1]
        self._runs: Cache[_Run] = Cache(most_entries=1)
        self._risks: Cache[list[PathRisk]] = Cache(_KEPT_RISKS)

    def coterminals(self, index: int, europeans: CoterminalEuropeans, matrices: list[Array]) -> CoterminalSwaps:
        fit, members = europeans.fit, self.legs.members[self._legs_of[index]]
        rates = europeans.legs.underlyings.take(members)
        flows = fit.market.rates([self.legs.instruments[member] for member in members]).flows
        maturities, floating, fixed = CoterminalSwaps.bonds_of(flows)
        legs = self._legs_of[index]
        sizes = self.legs.pieces.sizes[legs, None]
        spans, loadings = zip(rates.times[:-1], rates.times[1:]), rates.path_loadings
        by_span = [(fit.layout.integral(matrices, *span) @ loadings * loadings).sum(0) for span in spans]
        return CoterminalSwaps(
            times=rates.times,
            maturities=maturities,
            floating=sizes * floating,
            fixed=sizes * fixed,
            strikes=europeans.leg_strikes[legs, None],
            sign=1.0 if europeans.leg_calls[legs[0]] else -1.0,
            dynamics=fit.forwards.dynamics,
            remaining=np.cumsum(np.triu(by_span, 1)[::-1], axis=0)[::-1],
        )

    def _simulation(self, indices: list[int], matrices: list[Array], stops: Sequence[float] = ()) -> Simulation:
        bermudans = [self.coterminals(index, self.europeans, matrices) for index in watched(indices)]
        return Simulation(self.fit, matrices, bermudans, self.sampling, self.seconds(), stops)

    def _seconds_a_path(self, indices: list[int]) -> float:
        layout, dates = self.fit.layout, np.array([len(self._legs_of[index]) for index in indices])
        members = self.legs.members[np.concatenate([self._legs_of[index] for index in indices])]
        until = self.legs.underlyings.times[members].max()
        count = forward_count(max(self.legs.instruments[member].end for member in members), layout.period)
        changes = [segment.start / layout.period for segment in layout.segments if segment.start < until]
        sizes = count - np.union1d(np.arange(until / layout.period), changes)
        evolving = sizes @ (_SECONDS_A_MOVE + _SECONDS_A_PRODUCT * sizes)
        return float(evolving + dates @ (_SECONDS_A_DATE + _SECONDS_A_SWAP * dates / 2))

    def seconds(self, work: str = "price") -> float:
        return _PASSES[work] * self._seconds_a_pass

    @cached_property
    def _seconds_a_pass(self) -> float:
        return self.sampling.paths * self._seconds_a_path(self._simulated) if self._simulated else 0.0

    def _run(self, vols: Vols) -> _Run:
        self.sampling.check()
        check_work(self.seconds(), _REMEDY)
        prices = self.europeans.leg_values(vols).prices
        with one_blas_thread():
            simulation = self._simulation(self._simulated, vols.matrices) if self._simulated else None
            samples = dict(zip(self._simulated, simulation.samples() if simulation else ()))
        estimates = {
            index: control_variate_estimate(samples[index], prices[legs])
            if index in samples
            else Estimate.best_of(prices[legs])
            for index, legs in self._legs_of.items()
        }
        today, _ = self.europeans.known_prices_and_deltas()
        exercised = np.array(
            [index in estimates and worth > estimates[index].price for index, worth in enumerate(today)]
        )
        for index in np.flatnonzero(exercised).tolist():
            estimates[index] = Estimate(
                price=float(today[index]), error=0.0, on_paths=0.0, weights=0 * estimates[index].weights
            )
        return _Run(simulation=simulation, samples=samples, estimates=estimates, exercised=exercised)

    @property
    def _at_the_model(self) -> _Run:
        return self._runs.get("model", lambda: self._run(Vols.of(self.fit)))

    def _leg_weights(self, run: _Run) -> Array:
        return np.concatenate([np.zeros(0), *(estimate.weights for estimate in run.estimates.values())])

    def weighted_legs(self) -> tuple[EuropeanPricer, Array]:
        return self.europeans, self._leg_weights(self._at_the_model)

    def value(self, vols: Vols) -> Valuation:
        """Its slopes are those of the weighted Europeans. What the paths add is in `spans`."""
        vols = replace(vols, held={})  # a variance alone does not say what the paths would be
        run = self._at_the_model if vols.fit is self.fit else self._run(vols)
        europeans, weights = self.europeans.leg_values(vols), self._leg_weights(run)
        prices, deltas = np.zeros(len(self.products)), self.legs.by_trade(weights * europeans.deltas)
        deltas += run.exercised * self.europeans.known_prices_and_deltas()[1]
        for index, estimate in run.estimates.items():
            prices[index] = estimate.price
            deltas[index] += estimate.path_weights @ run.samples[index].deltas if index in run.samples else 0.0
        ratios = vols.ratios(self.legs.underlyings)[self.legs.members]
        return Valuation(prices=prices, deltas=deltas, variance_slopes=weights * ratios * europeans.variance_slopes)

    def quotation(self, vols: Vols) -> Quotation:
        """Return the quotation of its first European.

        The vega is only the weighted Europeans': `changes` has the paths' part too.
        """
        values, legs = self.europeans.leg_values(Vols.of(self.fit)), self.legs
        return Quotation(
            forwards=legs.of_first(values.forwards),
            strikes=self.europeans.mean_strikes(),
            annuities=legs.of_first(legs.annuities),
            vols=legs.of_first(self.europeans.strike_vols(values)),
            vegas=legs.by_trade(self._leg_weights(self._at_the_model) * values.vegas),
            densities=legs.of_first(values.densities),
        )

    def changes(self, vols: Vols) -> Array:
        run = self._at_the_model
        before, after = (self.europeans.leg_values(own).prices for own in (Vols.of(self.fit), vols))
        changes = self.legs.by_trade(self._leg_weights(run) * (after - before))
        pairs = min(_CHANGE_PAIRS, self.sampling.paths // 2)
        if run.simulation is not None:
            with one_blas_thread():
                on_paths = run.simulation.changes(self._simulation(self._simulated, vols.matrices), pairs)
            for index, change in zip(self._simulated, on_paths):
                changes[index] += run.estimates[index].path_weights @ change
        return changes

    def path_risks(self, notionals: Array, stream: Stream = Stream.PRICING) -> list[PathRisk]:
        """Return two risks, from two halves of the paths."""

        def compute() -> list[PathRisk]:
            check_work(self.seconds() + self.seconds("risk"), _REMEDY)
            with one_blas_thread():
                return list(self._path_risks(self._at_the_model, notionals, stream))

        return self._risks.get((notionals.tobytes(), stream), compute)

    def _path_risks(self, run: _Run, notionals: Array, stream: Stream) -> Iterator[PathRisk]:
        if run.simulation is None:
            return
        weights = [notionals[index] * run.estimates[index].path_weights for index in self._simulated]
        rates = [self.legs.underlyings.take(self.legs.members[self._legs_of[index]]) for index in self._simulated]
        sizes = [self.legs.pieces.sizes[self._legs_of[index]] for index in self._simulated]
        halves = run.simulation.sensitivities(weights, stream)
        paths = sum(half.paths for half in halves)
        for number, half in enumerate(halves):
            yield PathRisk(half=number, sums=half, paths=paths, rates=rates, sizes=sizes)

    def spans(self, notionals: Array, fresh: bool = False) -> list[Span]:
        risks = self.path_risks(notionals, Stream.FRESH if fresh else Stream.PRICING)
        return [span for risk in risks for span in risk.spans]

    def gradient(self, notionals: Array) -> Gradient:
        vols, on_paths = Vols.of(self.fit), self.fit.layout.zeros()
        for span in self.spans(notionals):
            self.fit.layout.add_integral_gradient(on_paths, span.gradient, span.start, span.end)
        slopes = self._leg_weights(self._at_the_model) * self.europeans.leg_values(vols).variance_slopes
        of_europeans = vols.gradient(self.legs.underlyings, self.legs.by_instrument(slopes, notionals))
        return Gradient(blocks=on_paths) + of_europeans + Gradient.in_curves(partial(self._curve_gradient, notionals))

    def _curve_gradient(self, notionals: Array) -> CurveGradient:
        run = self._at_the_model
        of_europeans = self.europeans.curve_gradient(notionals, self._leg_weights(run), run.exercised)
        return sum((risk.curve_gradient(self.fit) for risk in self.path_risks(notionals)), of_europeans)

    def gradient_noise(self, notionals: Array) -> list[Array]:
        totals = self.fit.layout.zeros()
        for risk in self.path_risks(notionals):
            for span in risk.spans:
                self.fit.layout.add_integral_gradient(totals, risk.contrast * span.gradient, span.start, span.end)
        return totals

    def total_on(self, fit: Fit, notionals: Array) -> float:
        """The Europeans are valued again, and the paths' part is linear in what the curve changes."""
        europeans, run = self.europeans.on(fit), self._at_the_model
        prices = europeans.leg_values(Vols.of(fit)).prices
        today = run.exercised * europeans.known_prices()
        total = float(notionals @ (today + self.legs.by_trade(self._leg_weights(run) * prices)))
        bermudans = [self.coterminals(index, europeans, fit.matrices) for index in self._simulated]
        return total + sum(risk.value_on(fit, bermudans) for risk in self.path_risks(notionals))

    def choices(self, upper: bool) -> dict[int, Choices]:
        run, prices = self._at_the_model, self.europeans.leg_values(Vols.of(self.fit)).prices
        if upper:
            inner = [len(self._legs_of[index]) * self._seconds_a_path([index]) for index in run.samples]
            check_work(self.seconds() + _INNER_SHARE * OUTER_PAIRS * INNER_PAIRS * sum(inner), "Leave out upper=yes")
        found, today = {}, self.europeans.known_prices()
        for index, estimate in run.estimates.items():
            legs, sample = self._legs_of[index], run.samples.get(index)
            stops = self.legs.underlyings.times[self.legs.members[legs]].tolist()
            with one_blas_thread():
                gap = duality_gap(self._simulation([index], self.fit.matrices, stops)) if upper and sample else 0.0
            dates = [period.date for period in self.products[index].schedule.periods if period.date is not None]
            probabilities = sample.probabilities if sample else self.europeans.exercise_probabilities()[legs]
            is_today, has_today = float(run.exercised[index]), len(dates) > len(legs)
            found[index] = Choices(
                price=estimate.price,
                error=estimate.error,
                upper=estimate.price + gap if upper else None,
                expiries=dates,
                europeans=np.append([today[index]] * has_today, prices[legs]),
                probabilities=np.append([is_today] * has_today, (1 - is_today) * probabilities),
            )
        return found

    def notes(self) -> list[list[Note]]:
        notes = self.europeans.notes()
        has_choice = np.bincount(self.legs.owners, minlength=len(notes)) > 1
        add_note(notes, Topic.SMILE_FIRST_ORDER(), has_choice & (self.europeans.smile is not None))
        for index, legs in self._legs_of.items():
            last = self.legs.instruments[self.legs.members[legs[-1]]]
            first = self.legs.instruments[self.legs.members[legs[0]]]
            notes[index] += (
                self.fit.correlation_notes(last.expiry, first.swap_start, last.end) if has_choice[index] else []
            )
        if self.europeans.known.pieces.periods:
            add_note(notes, Topic.EXERCISED_TODAY(), self._at_the_model.exercised)
        return notes
