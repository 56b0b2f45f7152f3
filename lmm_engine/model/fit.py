"""A calibrated model."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from lmm_engine.arrays import Array, correlation_of
from lmm_engine.market.instruments import Instrument, SmileQuote
from lmm_engine.market.market import Market
from lmm_engine.market.terms import TINY, term_label
from lmm_engine.model.cap_surface import CapSurface
from lmm_engine.model.forwards import Forwards, forward_count
from lmm_engine.model.guides import Targets
from lmm_engine.model.layout import Layout
from lmm_engine.model.loadings import Underlyings, quoted_vols, underlyings_of
from lmm_engine.model.marks import Marks
from lmm_engine.model.noise import MISS_DEVIATIONS, Noise
from lmm_engine.model.priors import Prior
from lmm_engine.model.quoteset import QuoteSet
from lmm_engine.model.smile import Smile, smile_of
from lmm_engine.model.surface import BEFORE, BEYOND, SHORTER
from lmm_engine.notes import Note, Status, Topic
from lmm_engine.solvers.program import Program, Solution

MISS_TOLERANCE = 1e-6  # a smaller relative miss in variance counts as a fit: it is the verifier's own gap
IMPLAUSIBLE = 0.3  # as a correlation of neighbouring forwards, which history puts above 0.8


@dataclass(frozen=True, order=True, kw_only=True)
class _OddPair:
    correlation: float
    time: float  # when its block starts
    forward: int  # the first of the two


@dataclass(frozen=True, eq=False, kw_only=True)
class Fit:
    """A covariance that passed verification, with the program that gave it."""

    quotes: QuoteSet
    targets: Targets
    prior: Prior | None
    program: Program
    solution: Solution
    matrices: list[Array]
    lower: Array  # the variances that later programs keep to: the quotes' own, widened to take in this model
    upper: Array
    duals: Array  # the objective's derivative in each quote's cumulative variance
    figures: dict[str, float]  # the objective's value, and its margin or confidence level
    kept_rows: list[slice] | None = None  # the rows of each block that the program had, where not all
    noise: Noise | None = None
    smile: Smile | None = None
    notes: tuple[Note, ...] = ()
    calibrated: "Fit | None" = (
        None  # where this is some other covariance that fits: the marks keep their ratios to that
    )
    is_marked: bool = True  # if the settings ask for the desk's marks

    @property
    def market(self) -> Market:
        return self.quotes.market

    @property
    def forwards(self) -> Forwards:
        return self.quotes.forwards

    @property
    def layout(self) -> Layout:
        return self.targets.layout

    @cached_property
    def marks(self) -> Marks | None:
        if self.calibrated is not None:
            return self.calibrated.marks
        is_marked = self.is_marked and self.quotes.settings.marks == "quotes"
        return Marks(self.quotes, self.layout, self.matrices) if is_marked else None

    @property
    def unmarked(self) -> "Fit":
        """Return the fit with every vol the covariance's own."""
        return self if self.marks is None else replace(self, is_marked=False)

    def variances(self, underlyings: Underlyings) -> Array:
        """Return the covariance's own cumulative variances."""
        return np.maximum(self.layout.variances(self.matrices, underlyings.loadings, underlyings.times), 0)

    def is_interpolated(self, instrument: Instrument) -> bool:
        return self.marks is not None and self.marks.interpolates(instrument)

    def vols(self, instruments: Sequence[Instrument]) -> Array:
        """Return the vols at the money, as quoted. NaN where the model gives none."""
        vols = np.full(len(instruments), np.nan)
        within = [
            index for index, one in enumerate(instruments) if self.is_interpolated(one) or not self.beyond_horizon(one)
        ]
        if within:
            rates, problems = underlyings_of(self.forwards, [instruments[index] for index in within])
            sound = [index for index in range(len(within)) if index not in problems]
            rates = rates.take(sound)
            variances = self.marks.of(rates).variances if self.marks else self.variances(rates)
            vols[np.array(within)[sound]] = quoted_vols(self.forwards, rates, variances)
        return vols

    def with_smile(self, quotes: Sequence[SmileQuote]) -> "Fit":
        """A smile is measured against its rate's quote, or else against this model's vol."""

        def vols_of(instruments: list[Instrument]) -> Array:
            quoted = self.quotes.by_instrument
            unquoted = [instrument for instrument in instruments if instrument not in quoted]
            modelled = dict(zip(unquoted, self.vols(unquoted)))
            return np.array([quoted[one].vol if one in quoted else modelled[one] for one in instruments])

        return replace(self, smile=smile_of(self.market, quotes, vols_of))

    @cached_property
    def fitted(self) -> Array:
        return self.variances(self.quotes.underlyings)

    @cached_property
    def missed(self) -> Array:
        quotes = self.quotes
        misses = np.maximum(quotes.lower - self.fitted, self.fitted - quotes.upper)
        return misses / quotes.mid > (MISS_TOLERANCE if self.noise is None else MISS_DEVIATIONS * self.noise.sizes)

    @cached_property
    def status(self) -> Status:
        if not self.missed.any():
            return Status(self.notes)
        return Status([Topic.MISSED_QUOTES(missed=int(self.missed.sum()), total=len(self.missed)), *self.notes])

    @property
    def shaping(self) -> Smile | None:
        """Return the smile, if any of its quotes can be used."""
        return self.smile if self.smile and self.smile.gives_shapes else None

    @property
    def cap_surfaces(self) -> Sequence[CapSurface]:
        """Return the surfaces that give caplets their smiles."""
        return () if self.quotes.settings.smile == "none" else self.quotes.cap_surfaces

    @property
    def joins_by_copula(self) -> bool:
        """Return whether a spread of two rates is other than normal."""
        return self.shaping is not None or not self.forwards.dynamics.normal

    @property
    def derivative_notes(self) -> Status:
        """Return the notes for a result that is the derivative of recalibrating."""
        noise = [Topic.NOISE_HELD()] if self.noise and self.noise.is_estimated else []
        return Status([*noise, *([Topic.CORRECTION_HELD()] if self.forwards.corrected_for else [])])

    @cached_property
    def _odd_pairs(self) -> list[_OddPair]:
        pairs: list[_OddPair] = []
        for head, matrix, block in zip(self.layout.heads, self.matrices, self.targets.blocks):
            correlations = correlation_of(matrix).diagonal(1)
            seen = np.abs(block.factors).sum(axis=1) > 0
            for row in np.flatnonzero((correlations < IMPLAUSIBLE) & seen[:-1] & seen[1:]).tolist():
                pairs.append(_OddPair(correlation=float(correlations[row]), time=head.start, forward=head.first + row))
        return sorted(pairs)

    def correlation_notes(
        self, until: float = np.inf, start: float = 0.0, end: float = np.inf, since: float = 0.0
    ) -> list[Note]:
        """Return the notes for a result that rests on the forwards from `start` to `end`, in the time from `since`
        to `until`.
        """
        period = self.layout.period
        for pair in self._odd_pairs:
            fixing = pair.forward * period
            is_under_it = self.layout.stationary or start - period + TINY < fixing < end - period - TINY
            if since <= pair.time < until - TINY and is_under_it:
                remedy = "a larger noise" if self.noise else "noise=auto"
                if self.quotes.settings.objective != "entropy":
                    remedy = "objective=entropy and noise=auto"
                return [Topic.ODD_CORRELATION(fixing=term_label(fixing), correlation=pair.correlation, remedy=remedy)]
        return []

    def beyond_horizon(self, instrument: Instrument) -> str | None:
        """Return what to say of an instrument that needs a forward which the model lacks."""
        layout = self.layout
        if forward_count(instrument.end, layout.period) <= layout.count:
            return None
        return (
            f"ends after the last forward, at {term_label(layout.period * layout.count)}: add a longer quote, "
            f"or extrapolate with horizon={term_label(np.ceil(instrument.end))}"
        )

    def extrapolated(self, instrument: Instrument, time: float) -> str | None:
        """Return where a rate that diffuses until `time` lies, if that is outside what the quotes cover."""
        quotes = self.quotes
        times = quotes.underlyings.times
        late = not self.layout.stationary and time > times[-1] + TINY
        if late or instrument.end > quotes.reach + TINY:
            return BEYOND
        if time < times[0] - TINY:
            return BEFORE
        if instrument.shortest_tenor < quotes.shortest_tenor - TINY:
            return SHORTER
        return None
