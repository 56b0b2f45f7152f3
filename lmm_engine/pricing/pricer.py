"""What every product's pricer gives. The book, and so vega, hedges, bounds and scenarios, ask for nothing else."""

from abc import ABC, abstractmethod
from collections.abc import Sequence
from dataclasses import dataclass
from typing import ClassVar, Protocol, runtime_checkable

import numpy as np

from lmm_engine.arrays import Array
from lmm_engine.market.instruments import Instrument
from lmm_engine.market.terms import Term
from lmm_engine.model.fit import Fit
from lmm_engine.model.gradient import Gradient
from lmm_engine.model.smile import RateShapes
from lmm_engine.notes import Note
from lmm_engine.pricing.legs import Legs
from lmm_engine.pricing.vols import Vols
from lmm_engine.products.periods import Product
from lmm_engine.simulation.curve import PathCurves
from lmm_engine.simulation.sampling import Sampling


@dataclass(frozen=True, kw_only=True)
class Valuation:
    """Each trade's value, on a notional of 1."""

    prices: Array
    deltas: Array  # in the forward
    variance_slopes: Array  # for each leg, not each trade: in the model's cumulative variance of its rate


@dataclass(frozen=True, kw_only=True)
class Quotation:
    """Each trade's price in the market's terms, on a notional of 1."""

    forwards: Array  # with any convexity
    strikes: Array
    annuities: Array
    vols: Array
    vegas: Array  # in those vols; with a smile, in the vols at the money
    densities: Array  # of the rate, at the strike


class PathPayoffs(Protocol):
    def add(self, curves: PathCurves, payoffs: Array, control_variates: Array) -> None:
        """Add what is paid at the curves' time over the numeraire, a row a trade and a column a path.

        A control variate is anything of mean zero that moves with the payoff.
        """


class ShapedLegs(Protocol):
    """Options whose prices rest on their rates' shapes."""

    legs: Legs
    smile: RateShapes | None

    def leg_prices(self) -> Array: ...

    def with_shapes(self, smile: RateShapes) -> "ShapedLegs": ...


class Pricer(ABC):
    """A pricer values many trades in one product together. Arrays have an entry for each of `products`."""

    legs: Legs  # the rates whose variances the values rest on
    problems: dict[int, str]  # why a product cannot be priced, by its index; it then has no legs

    def __init__(self, fit: Fit, products: Sequence[Product]) -> None:
        self.fit = fit
        self.products = products

    @abstractmethod
    def value(self, vols: Vols) -> Valuation: ...

    @abstractmethod
    def quotation(self, vols: Vols) -> Quotation: ...

    @abstractmethod
    def gradient(self, notionals: Array) -> Gradient:
        """Return the gradient of the positions' total value."""

    @abstractmethod
    def total_on(self, fit: Fit, notionals: Array) -> float:
        """Return the total, give or take a constant, under a fit to a curve that has moved a little.

        Strikes and shapes stay put.
        """

    @abstractmethod
    def weighted_legs(self) -> tuple[ShapedLegs, Array]:
        """Return the options through which the smile reaches the values, and each one's weight in its trade."""

    def rests_on_covariance(self) -> Array:
        """Return which products' values the quotes alone do not give."""
        return np.ones(len(self.products), dtype=bool)

    def rests_on_correlation(self) -> Array:
        """Return which products' values rest on correlation, more than any quote's does."""
        return np.zeros(len(self.products), dtype=bool)

    @abstractmethod
    def notes(self) -> list[list[Note]]:
        """Return what the holder of each must know."""

    def side_slopes(self, vols: Vols, notionals: Array) -> dict[Instrument, float]:
        """Return the total's derivatives in the cumulative variances of any rates that it rests on beside its legs'."""
        return {}

    def hedge_notes(self, hedged: Array) -> list[Note]:
        """Return what a hedge of the variances of these instruments, given as a mask, leaves out."""
        return []


class FormulaPricer(Pricer):
    """A pricer of a product whose value rests on its legs' variances, and little else."""

    @abstractmethod
    def gamma(self, notionals: Array) -> Array:
        """Return the total's second derivatives in the forwards, with annuities and loadings frozen."""

    @abstractmethod
    def rate_gammas(self) -> Array:
        """Return each leg's second derivative in its own rate, on a notional of 1."""

    @abstractmethod
    def simulation_notes(self) -> list[list[Note]]:
        """Return why each one's simulated price may differ from its value."""

    @abstractmethod
    def known_prices(self) -> Array:
        """Return the value of each one's periods that need no simulating."""

    @abstractmethod
    def intrinsic_values(self) -> Array:
        """Return each one's value if every rate is set at its forward."""

    @abstractmethod
    def path_payoffs(self) -> PathPayoffs: ...


@runtime_checkable
class Inverted(Protocol):
    """A pricer whose quotes enter the calibration times a scale, since their vols are not their loadings'."""

    def correlations(self) -> Array:
        """Return the correlation of each leg's two rates."""

    def log_scales(self, correlations: Array) -> Array:
        """Return for each leg the log of its loading's vol over its quote's. A NaN correlation is a quoted vol."""

    def log_scale_gradients(self, correlations: Array) -> tuple[list[Gradient], Array]:
        """Return the gradient of each leg's log scale, and its derivative in the leg's quoted correlation."""


@dataclass(frozen=True, kw_only=True)
class Span:
    """A value's derivative in the covariance of every forward's move between two times."""

    start: float
    end: float
    gradient: Array


@dataclass(frozen=True, kw_only=True)
class Choices:
    """One trade's dates of exercise and what they are worth, on a notional of 1."""

    price: float
    error: float
    upper: float | None
    expiries: list[Term]
    europeans: Array
    probabilities: Array


class SimulatedPricer(Pricer):
    """A pricer of a product with a choice of dates, whose value rests on the whole covariance."""

    name: ClassVar[str]

    def __init__(self, fit: Fit, products: Sequence[Product], sampling: Sampling) -> None:
        super().__init__(fit, products)
        self.sampling = sampling

    @abstractmethod
    def seconds(self, work: str = "price") -> float:
        """Return an estimate of the time for its prices, or for their "risk"."""

    @abstractmethod
    def changes(self, vols: Vols) -> Array:
        """Return the change in each one's value, for a small move in the covariance, on fewer paths than its price."""

    @abstractmethod
    def spans(self, notionals: Array, fresh: bool = False) -> list[Span]:
        """Return what the total's derivative has beside its legs' slopes. `fresh` uses paths other than the price's."""

    @abstractmethod
    def gradient_noise(self, notionals: Array) -> list[Array]:
        """Return one draw of the error in `gradient`."""

    @abstractmethod
    def choices(self, upper: bool) -> dict[int, Choices]:
        """Return each trade's choices, by its index. `upper` asks for an estimate from above too."""
