"""Trades in any mix of products, each handed to its pricer and put back in order."""

from collections import defaultdict
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, fields
from functools import cached_property, partial
from typing import Any

import numpy as np

from lmm_engine.arrays import Array, block_sums
from lmm_engine.errors import InputError, TradeError
from lmm_engine.market.curve_gradient import CurveGradient
from lmm_engine.market.instruments import Instrument
from lmm_engine.market.market import Market
from lmm_engine.model.fit import Fit
from lmm_engine.model.gradient import Gradient
from lmm_engine.model.loadings import Underlyings
from lmm_engine.model.surface import lies_next_to
from lmm_engine.notes import Note, Status, Topic
from lmm_engine.pricing.catalogue import pricer_of
from lmm_engine.pricing.pricer import FormulaPricer, Pricer, Quotation, SimulatedPricer, Span, Valuation
from lmm_engine.pricing.vols import Vols
from lmm_engine.products.periods import Product, curve_time
from lmm_engine.products.resolve import Resolver, unpaid_premium
from lmm_engine.products.trade import Trade
from lmm_engine.runtime.caches import Cache
from lmm_engine.runtime.workload import watched
from lmm_engine.simulation.sampling import Sampling

_NOT_TAKEN = (
    "A {name} has no formula, which this needs. "
    "Leave it out, and use Calibration.bermudans, or Calibration.hedge with method=vega."
)
_NOT_PASSED_ON = (Topic.NO_SMILE,)  # as released
_PASSED_ON_ONCE = (
    Topic.NO_FIXING,
    Topic.OFF_QUOTE,
    Topic.ODD_CORRELATION,
    Topic.DATES_PASSED,
    Topic.SMILE_MISSED,
    Topic.SMILE_BORROWED,
)


@dataclass(frozen=True, kw_only=True)
class Holding:
    """The trades that one pricer values."""

    pricer: Pricer
    indices: Array  # in the book
    instruments: slice  # of the book's


class Book:
    """Some trades, each with its pricer.

    `problems` says why a trade cannot be priced, by its index. Such a trade has no legs, and a value of 0.

    `instruments`, `owners` and `members` are those of every pricer's legs, end to end.
    """

    def __init__(
        self,
        fit: Fit,
        trades: Sequence[Trade],
        sampling: Sampling | None = None,
        refused: Mapping[int, str] | None = None,
        kept: Cache[Pricer] | None = None,
    ) -> None:
        """With no `sampling`, a product that needs simulating is a problem. `refused` are problems from the start.

        `kept` holds simulated pricers for other books that have the same such trades.
        """
        self.fit = fit
        self.sampling = sampling
        self.kept = kept
        self.trades = list(trades)
        self.notionals = np.array([trade.notional for trade in trades], dtype=float)
        self.problems = dict(refused or {})
        self._answers: Cache[Any] = Cache(most_entries=3)  # its value, gradient and notes
        self.holdings: list[Holding] = []
        self.products: dict[int, Product] = {}
        self.instruments: list[Instrument] = []
        owners, members = [np.zeros(0, dtype=int)], [np.zeros(0, dtype=int)]
        for pricer_type, products in self._products_by_pricer().items():
            if not issubclass(pricer_type, SimulatedPricer):
                pricer = pricer_type(fit, list(products.values()))
            elif sampling is not None:
                key = fit, tuple(self.trades[index] for index in products), sampling
                simulate = partial(pricer_type, fit, list(products.values()), sampling)
                pricer = simulate() if kept is None else kept.get(key, simulate)
            else:
                self.problems |= dict.fromkeys(products, _NOT_TAKEN.format(name=pricer_type.name))
                continue
            indices, first = np.array(list(products)), len(self.instruments)
            self.instruments += pricer.legs.instruments
            self.holdings.append(
                Holding(pricer=pricer, indices=indices, instruments=slice(first, len(self.instruments)))
            )
            self.problems |= {int(indices[index]): reason for index, reason in pricer.problems.items()}
            owners.append(indices[pricer.legs.owners])
            members.append(first + pricer.legs.members)
        self.owners = np.concatenate(owners)
        self.members = np.concatenate(members)

    @staticmethod
    def whole(fit: Fit, trades: Sequence[Trade]) -> "Book":
        return Book(fit, trades).checked_whole()

    def of(self, trades: Sequence[Trade], refused: Mapping[int, str] | None = None) -> "Book":
        """Return a book of other trades under the same fit, which repeats no simulation that is kept."""
        return Book(self.fit, trades, self.sampling, refused, self.kept)

    def within_horizon(self) -> "Book":
        """Return the book for a result that needs each rate's forwards, as a price at the desk's marks does not."""
        reasons = list(map(self.fit.beyond_horizon, self.instruments))
        legs = zip(self.owners.tolist(), self.members.tolist())
        refused = {owner: f"It {reasons[member]}." for owner, member in legs if reasons[member]}
        return self.of(self.trades, refused) if refused else self

    def checked_whole(self) -> "Book":
        """Return the book if every trade can be priced: leaving one out of a total would make it wrong."""
        if not self.trades:
            raise InputError("There are no trades. Give at least one.")
        if self.problems:
            first = min(self.problems)
            raise TradeError(first, self.problems[first])
        return self

    def _products_by_pricer(self) -> dict[type[Pricer], dict[int, Product]]:
        grouped: dict[type[Pricer], dict[int, Product]] = defaultdict(dict)
        resolver = Resolver(self.fit.market)
        for index, trade in enumerate(watched(self.trades)):
            if index in self.problems:
                continue
            try:
                product = resolver.product(trade)
            except InputError as error:
                self.problems[index] = str(error)
            else:
                grouped[pricer_of(product.schedule, self.fit)][index] = self.products[index] = product
        return grouped

    @property
    def formulas(self) -> list[tuple[FormulaPricer, Array]]:
        """Return each such pricer, with the indices of its trades."""
        return [(one.pricer, one.indices) for one in self.holdings if isinstance(one.pricer, FormulaPricer)]

    @property
    def simulated(self) -> list[tuple[SimulatedPricer, Array]]:
        return [(one.pricer, one.indices) for one in self.holdings if isinstance(one.pricer, SimulatedPricer)]

    def spans(self) -> list[Span]:
        """Return what the simulated trades' derivative has beside their legs' slopes, from paths other than their
        prices'.
        """
        return [
            span for pricer, indices in self.simulated for span in pricer.spans(self.notionals[indices], fresh=True)
        ]

    def gradient_noise(self) -> list[Array]:
        """Return one draw of the error in `gradient`, which is empty if nothing is simulated."""
        return block_sums(*(pricer.gradient_noise(self.notionals[indices]) for pricer, indices in self.simulated))

    @cached_property
    def underlyings(self) -> Underlyings:
        return Underlyings.joined([holding.pricer.legs.underlyings for holding in self.holdings])

    @cached_property
    def kinds(self) -> list[str]:
        """Return, for each trade, the kind of quote whose formula and unit its vol has."""
        kinds = np.full(len(self.trades), "swaption", dtype=object)
        for holding in self.holdings:
            kinds[holding.indices] = holding.pricer.legs.kind
        return kinds.tolist()

    def by_trade(self, per_leg: Array) -> Array:
        return np.bincount(self.owners, per_leg, len(self.trades)).astype(float, copy=False)

    def by_instrument(self, per_leg: Array) -> Array:
        """Return the legs' figures netted over the trades, with their notionals."""
        return np.bincount(self.members, per_leg * self.notionals[self.owners], len(self.instruments)).astype(
            float, copy=False
        )

    def in_order(self, by_holding: Iterable[Array]) -> Array:
        """Return each pricer's array, in the order of the trades."""
        whole = np.zeros(len(self.trades))
        for holding, part in zip(self.holdings, by_holding):
            whole[holding.indices] = part
        return whole

    def value(self, vols: Vols | None = None) -> Valuation:
        """Return the valuation on a notional of 1, and at the calibrated covariance unless other vols are given."""
        return self._value(vols) if vols else self._answers.get("value", lambda: self._value(Vols.of(self.fit)))

    def _value(self, vols: Vols) -> Valuation:
        parts = [holding.pricer.value(vols) for holding in self.holdings]
        return Valuation(
            prices=self.in_order(part.prices for part in parts),
            deltas=self.in_order(part.deltas for part in parts),
            variance_slopes=np.concatenate([np.zeros(0), *(part.variance_slopes for part in parts)]),
        )

    def prices(self, vols: Vols | None = None) -> Array:
        """Return the prices with the notionals."""
        return self.notionals * self.value(vols).prices

    @cached_property
    def _premiums(self) -> tuple[Array, Array]:
        """Return what each trade's holder has still to pay, and when on the curve's clock."""
        market, amounts, times = self.fit.market, *np.zeros((2, len(self.trades)))
        for index, trade in enumerate(self.trades):
            if (
                trade.premium_date is not None
                and index not in self.problems
                and (amount := unpaid_premium(trade, market))
            ):
                amounts[index], times[index] = amount, curve_time(market, trade.premium_date)
        return amounts, times

    def premiums(self, market: Market | None = None) -> Array:
        """Return the value of each unpaid premium, which a trade's value lacks of its price."""
        amounts, times = self._premiums
        return amounts * (market or self.fit.market).discounting.discount(times)

    @cached_property
    def has_options(self) -> Array:
        return np.bincount(self.owners, minlength=len(self.trades)) > 0

    def quotation(self, vols: Vols | None = None) -> Quotation:
        parts = [holding.pricer.quotation(vols or Vols.of(self.fit)) for holding in self.holdings]
        names = [column.name for column in fields(Quotation)]
        return Quotation(**{name: self.in_order([getattr(part, name) for part in parts]) for name in names})

    def gradient(self) -> Gradient:
        return self._answers.get("gradient", self._gradient)

    def _gradient(self) -> Gradient:
        parts = (holding.pricer.gradient(self.notionals[holding.indices]) for holding in self.holdings)
        unpaid = Gradient.in_curves(lambda: CurveGradient.discounting(self._premiums[1], -self.premiums()))
        return sum(parts, Gradient(blocks=self.fit.layout.zeros()) + unpaid)

    def gamma(self) -> Array:
        """Return second derivatives of the book's value in all the forwards, with annuities and loadings frozen."""
        return np.sum([pricer.gamma(self.notionals[indices]) for pricer, indices in self.formulas], axis=0)

    def rate_gammas(self) -> Array:
        """Return the gamma of each trade that is on one rate, in that rate, on a notional of 1."""
        return self.by_trade(np.concatenate([pricer.rate_gammas() for pricer, _ in self.formulas]))

    def point_vegas(self, quotation: Quotation | None = None) -> Array:
        """Return the vega of each trade on a notional of 1, for a vol point or a basis point of its own vol."""
        points = np.array([self.fit.market.quoted_as(kind).point for kind in self.kinds])
        return (quotation or self.quotation()).vegas * points

    def gross_vega(self) -> float:
        return float(np.abs(self.notionals) @ self.point_vegas())

    def vega_sign(self) -> float:
        """Return 1 or -1 if every trade gains, or every trade loses, from any vol that rises. Else 0."""
        slopes = self.value().variance_slopes * self.notionals[self.owners]  # a CMS floorlet's may be negative
        signs = set(np.sign(slopes).tolist()) - {0.0}
        is_plain = not any(holding.pricer.rests_on_correlation().any() for holding in self.holdings)
        return signs.pop() if len(signs) == 1 and is_plain else 0.0

    def value_on(self, fit: Fit) -> float:
        """Return the total under a fit to a curve that has moved a little, give or take a constant."""
        prices = sum(holding.pricer.total_on(fit, self.notionals[holding.indices]) for holding in self.holdings)
        return prices - float(self.premiums(fit.market).sum())

    @cached_property
    def rests_on_covariance(self) -> Array:
        return self.in_order(holding.pricer.rests_on_covariance() for holding in self.holdings) > 0

    @cached_property
    def rests_on_misses(self) -> Array:
        """Return which trades have a rate next to a quote that the fit misses. One stationary matrix serves all."""
        if self.fit.layout.stationary or not self.fit.missed.any() or not self.instruments:
            return np.ones(len(self.trades), dtype=bool)
        is_near = lies_next_to(self.fit.quotes.underlyings, self.fit.missed, self.underlyings)
        return self.by_trade(is_near[self.members].astype(float)) > 0

    def of_the_fit(self, notes: Status) -> Status:
        """Return these notes on the calibration, unless the quotes alone value the book."""
        return notes if self.rests_on_covariance.any() else Status()

    def side_slopes(self, vols: Vols) -> list[tuple[Instrument, float]]:
        parts = (holding.pricer.side_slopes(vols, self.notionals[holding.indices]) for holding in self.holdings)
        return [pair for part in parts for pair in part.items()]

    def expiry_discounts(self) -> Array:
        """Return the discount factor to each trade's first expiry."""
        discounts = np.ones(len(self.trades))
        if self.instruments:
            discounts[self.owners[::-1]] = self.underlyings.expiry_discounts[self.members[::-1]]
        return discounts

    def notes(self) -> list[list[Note]]:
        """Return what the holder of each trade must know of it, apart from the state of the fit."""
        by_holding = (holding.pricer.notes() for holding in self.holdings)
        return list(map(list, self._answers.get("notes", lambda: self._notes_in_order(by_holding))))

    def notes_with_fit(self, of_the_fit: Status | None = None) -> list[list[Note]]:
        """Return each trade's notes, and those on the calibration that it rests on."""
        shared = self.fit.status if of_the_fit is None else of_the_fit
        if not shared:
            return self.notes()
        far_from_misses = [note for note in shared if note.topic is not Topic.MISSED_QUOTES]
        return [
            [*own, *(shared if is_near else far_from_misses)] if rests else own
            for own, rests, is_near in zip(self.notes(), self.rests_on_covariance, self.rests_on_misses)
        ]

    def simulation_notes(self) -> list[list[Note]]:
        return self._notes_in_order(pricer.simulation_notes() for pricer, _ in self.formulas)

    def caveats(self) -> Status:
        """Return what a result that adds the trades up must pass on of their notes."""
        found = [note for of_trade in self.notes() for note in of_trade if note.topic not in _NOT_PASSED_ON]
        firsts: dict[object, Note] = {note.topic: note for note in reversed(found) if note.topic in _PASSED_ON_ONCE}
        notes = Status(firsts.get(note.topic, note) for note in found)
        return notes if len(self.trades) == 1 else Status(Topic.OF_A_TRADE(note=note) for note in notes)

    def _notes_in_order(self, by_holding: Iterable[list[list[Note]]]) -> list[list[Note]]:
        notes: list[list[Note]] = [[] for _ in self.trades]
        for holding, part in zip(self.holdings, by_holding):
            for index, of_trade in zip(holding.indices.tolist(), part):
                notes[index] = of_trade
        return notes

    def hedge_notes(self, hedged: Array) -> list[Note]:
        """`hedged` marks the instruments whose variances a hedge covers."""
        return [note for holding in self.holdings for note in holding.pricer.hedge_notes(hedged[holding.instruments])]
