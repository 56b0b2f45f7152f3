"""The at-the-money vols that pricers ask for. A shape, where there is a smile, carries each to other strikes."""

from collections.abc import Mapping
from dataclasses import dataclass, field

import numpy as np

from lmm_engine.arrays import Array
from lmm_engine.errors import InputError
from lmm_engine.market.instruments import Instrument
from lmm_engine.market.vols import convert
from lmm_engine.model.fit import Fit
from lmm_engine.pricing.legs import Legs

_LEAST_DEVIATION = 1e-100


@dataclass(frozen=True, kw_only=True)
class QuotedVols:
    """Each leg's vol at the money, in the formula that its rate is quoted in."""

    variances: Array  # cumulative
    slopes: Array  # of their square roots, in the model's cumulative variance of the rate


@dataclass(frozen=True, kw_only=True)
class Vols:
    """What a covariance gives each rate, but for the rates in `held`, whose cumulative variances are stated."""

    fit: Fit
    matrices: list[Array]
    held: Mapping[Instrument, float] = field(default_factory=dict)

    @staticmethod
    def of(fit: Fit, held: Mapping[Instrument, float] | None = None) -> "Vols":
        return Vols(fit=fit, matrices=fit.matrices, held=held or {})

    def model_variances(self, legs: Legs) -> Array:
        """Return the cumulative variance for each of the legs' instruments."""
        variances = self.fit.variances(legs.underlyings, self.matrices)
        if not self.held:
            return variances
        return np.array([self.held.get(*pair) for pair in zip(legs.instruments, variances)])

    def at_the_money(self, legs: Legs) -> QuotedVols:
        variances = self.model_variances(legs)[legs.members]
        modelled_as, quoted_as = self.fit.forwards.modelled_as(legs.kind), self.fit.market.quoted_as(legs.kind)
        quoted, slopes = convert(variances, legs.underlyings.forwards[legs.members], modelled_as, quoted_as)
        if not np.isfinite(quoted).all():
            raise InputError("The model prices an option above what any Black vol gives. Use lognormal dynamics.")
        return QuotedVols(variances=quoted, slopes=slopes / np.maximum(2 * np.sqrt(variances), _LEAST_DEVIATION))
