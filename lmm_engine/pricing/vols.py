"""The at-the-money vols that pricers ask for. A shape, where there is a smile, carries each to other strikes."""

from collections.abc import Mapping
from dataclasses import dataclass, field

import numpy as np

from lmm_engine.arrays import Array
from lmm_engine.errors import InputError
from lmm_engine.market.instruments import Instrument
from lmm_engine.market.vols import convert
from lmm_engine.model.fit import Fit
from lmm_engine.model.gradient import Gradient
from lmm_engine.model.loadings import Underlyings
from lmm_engine.model.loadings_adjoint import through_variances
from lmm_engine.model.marks import LEAST_VARIANCE
from lmm_engine.pricing.legs import Legs

_LEAST_DEVIATION = 1e-100


@dataclass(frozen=True, kw_only=True)
class QuotedVols:
    """Each leg's vol at the money, in the formula that its rate is quoted in."""

    variances: Array  # cumulative
    slopes: Array  # of their square roots, in the rate's cumulative variance under the model's dynamics


@dataclass(frozen=True, kw_only=True)
class Vols:
    """What a fit gives each rate: the covariance's variance, or the desk's mark.

    The rates in `held` have these cumulative variances in place of the covariance's. A mark keeps its ratio to them.
    """

    fit: Fit
    held: Mapping[Instrument, float] = field(default_factory=dict)

    @staticmethod
    def of(fit: Fit, held: Mapping[Instrument, float] | None = None) -> "Vols":
        return Vols(fit=fit, held=held or {})

    @property
    def matrices(self) -> list[Array]:
        return self.fit.matrices

    def variances(self, rates: Underlyings) -> Array:
        """Return each rate's cumulative variance, under the model's dynamics."""
        marks = self.fit.marks
        if marks and not self.held and self.fit.calibrated is None:
            return marks.of(rates).variances
        variances = self.fit.variances(rates)
        if self.held:
            variances = np.array([self.held.get(*pair) for pair in zip(rates.instruments, variances)])
        return variances * self.ratios(rates)

    def ratios(self, rates: Underlyings) -> Array:
        """Return each rate's marked variance over the calibrated covariance's."""
        if (marks := self.fit.marks) is None:
            return np.ones(len(rates.times))
        return marks.of(rates).variances / np.maximum(marks.modelled(rates).variances, LEAST_VARIANCE)

    def gradient(self, rates: Underlyings, slopes: Array) -> Gradient:
        """Return the gradient of a value that has these slopes in the rates' variances."""
        if self.fit.marks:
            return self.fit.marks.of(rates).gradient(slopes)
        return through_variances(self.fit.forwards, self.fit.layout, self.fit.matrices, rates, slopes)

    def at_the_money(self, legs: Legs) -> QuotedVols:
        variances = self.variances(legs.underlyings)[legs.members]
        modelled_as, quoted_as = self.fit.forwards.modelled_as(legs.kind), self.fit.market.quoted_as(legs.kind)
        quoted, slopes = convert(variances, legs.underlyings.forwards[legs.members], modelled_as, quoted_as)
        if not np.isfinite(quoted).all():
            raise InputError("The model prices an option above what any Black vol gives. Use lognormal dynamics.")
        return QuotedVols(variances=quoted, slopes=slopes / np.maximum(2 * np.sqrt(variances), _LEAST_DEVIATION))
