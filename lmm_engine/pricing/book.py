"""Trades as arrays of option legs, priced together.

A leg is priced with the formula of its quotes, at the at-the-money vol that the model gives its rate.
There is no smile.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from itertools import compress

import numpy as np

from lmm_engine.arrays import Array
from lmm_engine.errors import InputError
from lmm_engine.market.conventions import Convention
from lmm_engine.market.instruments import Instrument, Kind, Trade
from lmm_engine.market.market import Market
from lmm_engine.market.vols import convert, flat_vol
from lmm_engine.model.fit import Fit
from lmm_engine.risk.bounds import beyond_horizon, extrapolated

_KINDS: dict[str, Kind] = {
    "caplet": "caplet",
    "floorlet": "caplet",
    "cap": "caplet",
    "floor": "caplet",
    "spread": "spread",
}
_ROUGH_VARIANCE = 0.15
ROUGH_SPREAD = "rough for a spread at these lognormal vols: use dynamics=normal or LMM_MONTECARLO"
_PUTS = {"receiver", "floorlet", "floor"}


class TradeError(InputError):
    def __init__(self, place: int, reason: str) -> None:
        super().__init__(f"Trade {place + 1}: {reason}")
        self.place, self.reason = place, reason


@dataclass(frozen=True)
class LegValues:
    """For a notional of 1, annuity included."""

    forwards: Array  # with any convexity
    vols: Array
    prices: Array
    deltas: Array
    gammas: Array
    vegas: Array  # in the quoted vol
    variance_slopes: Array  # in the model's cumulative variance


def instrument_kind(trade: Trade) -> Kind:
    return _KINDS.get(trade.type, "swaption")


def cap_period(market: Market) -> float:
    """The caplets' period in a cap that does not state its own."""
    quoted = [cap.tenor for cap in market.caps] + [
        q.instrument.tenor for q in market.quotes if q.instrument.kind == "caplet"
    ]
    return quoted[0] if quoted else market.convention.cap_period


def legs_of(trade: Trade, market: Market) -> list[Instrument]:
    if trade.type in ("cap", "floor"):
        if trade.start is not None or trade.tenor2 is not None or trade.expiry_date is not None:
            raise InputError("A cap takes terms for Expiry and Tenor, and no Start or Tenor 2.")
        if not 0 <= trade.expiry + trade.tenor <= 300:
            raise InputError("A cap must end within 300 years.")
        return market.caplets(trade.expiry, trade.tenor, trade.period or cap_period(market))
    instrument = Instrument(trade.expiry, trade.tenor, instrument_kind(trade), trade.start, trade.tenor2)
    if instrument.expiry == 0 and not market.in_arrears:
        raise InputError("The expiry is today or in the past. Give one in the future.")
    if trade.expiry_date is not None and isinstance(market.convention, Convention):
        instrument = market.convention.dated(instrument, trade.expiry_date)
    return [instrument]


class Book:
    """`problems` says why a trade cannot be priced, by its place. Such a trade has no legs."""

    def __init__(self, fit: Fit, trades: Sequence[Trade]) -> None:
        self.fit, self.trades, self.market = fit, list(trades), fit.quotes.market
        self.problems: dict[int, str] = {}
        legs = self._legs()
        self.instruments = list({instrument: None for own in legs.values() for instrument in own})
        self.underlyings, faults = fit.quotes.forwards.underlyings(self.instruments)
        if faults:
            faulty = {self.instruments[place]: reason for place, reason in faults.items()}
            for place, own in list(legs.items()):
                if reason := next((faulty[one] for one in own if one in faulty), None):
                    self.problems[place] = reason
                    del legs[place]
            self.instruments = list({instrument: None for own in legs.values() for instrument in own})
            self.underlyings, _ = fit.quotes.forwards.underlyings(self.instruments)
        places = {instrument: place for place, instrument in enumerate(self.instruments)}
        self.owners = np.array([place for place, own in legs.items() for _ in own], dtype=int)
        self.members = np.array([places[one] for own in legs.values() for one in own], dtype=int)
        self.notionals = np.array([trade.notional for trade in trades])
        self.annuities = self.by_trade(self.underlyings.annuities[self.members])
        self.at_the_money = self.weighted(self.underlyings.forwards[self.members])
        fixed = np.array([np.nan if trade.strike is None else trade.strike for trade in trades])
        self.strikes = np.where(np.isnan(fixed), self.at_the_money + [trade.offset for trade in trades], fixed)
        self.calls = np.array([trade.type not in _PUTS for trade in trades], dtype=float)[self.owners]
        self.puts = np.array([trade.type in _PUTS or trade.type == "straddle" for trade in trades], dtype=float)[
            self.owners
        ]

    def _legs(self) -> dict[int, list[Instrument]]:
        legs: dict[int, list[Instrument]] = {}
        for place, trade in enumerate(self.trades):
            try:
                own = legs_of(trade, self.market)
                if beyond := beyond_horizon(self.fit, own[-1]):
                    raise InputError(f"It {beyond}.")
                legs[place] = own
            except InputError as error:
                self.problems[place] = str(error)
        return legs

    def require_all(self) -> None:
        """For results that add the trades up, where leaving one out would give a wrong total."""
        if not self.trades:
            raise InputError("There are no trades. Give at least one.")
        for place, reason in sorted(self.problems.items()):
            raise TradeError(place, reason)

    def by_trade(self, per_leg: Array) -> Array:
        return np.bincount(self.owners, per_leg, len(self.trades))

    def by_instrument(self, per_leg: Array) -> Array:
        """Netted over the trades, with their notionals."""
        return np.bincount(self.members, per_leg * self.notionals[self.owners], len(self.instruments))

    def weighted(self, per_leg: Array) -> Array:
        return self.by_trade(per_leg * self.underlyings.annuities[self.members]) / np.maximum(self.annuities, 1e-300)

    def convexities(self, matrices: list[Array] | None = None) -> Array:
        """What each spread's mean gains, to first order, from being paid at its expiry."""
        own, layout = self.underlyings, self.fit.layout
        spreads, found = np.flatnonzero(own.drift_places >= 0), np.zeros(len(self.instruments))
        first, tilt, second, other_tilt = own.drifts
        matrices, times = matrices or self.fit.matrices, own.times[spreads]
        found[spreads] = layout.covariances(matrices, first, tilt, times) - layout.covariances(
            matrices, second, other_tilt, times
        )
        return found

    def values(self, matrices: list[Array] | None = None, variances: Array | None = None) -> LegValues:
        """At the calibrated covariance unless another is given. `variances` replaces each instrument's."""
        own, members = self.underlyings, self.members
        variances = (self.fit.variances(own, matrices) if variances is None else variances)[members]
        forwards, strikes = (own.forwards + self.convexities(matrices))[members], self.strikes[self.owners]
        vol_times, results = own.vol_times[members], np.zeros((6, len(members)))
        for kind in set(own.kinds):
            legs, quoted_as = own.kinds[members] == kind, self.market.quoted_as(kind)
            quoted, slopes = convert(
                variances[legs], forwards[legs], self.fit.quotes.forwards.modelled_as(kind), quoted_as
            )
            if not np.isfinite(quoted).all():
                raise InputError("The model prices an option above what any Black vol gives. Use lognormal dynamics.")
            greeks = quoted_as.call(forwards[legs], strikes[legs], quoted)
            options, puts = self.calls[legs] + self.puts[legs], self.puts[legs]
            results[:, legs] = (
                np.sqrt(quoted / vol_times[legs]),
                np.maximum(options * greeks.price - puts * (forwards[legs] - strikes[legs]), 0.0),
                options * greeks.delta - puts,
                options * greeks.gamma,
                options * greeks.slope * np.sqrt(vol_times[legs]),
                options * greeks.slope * slopes / np.maximum(2 * np.sqrt(variances[legs]), 1e-100),
            )
        results[1:] *= own.annuities[members]
        return LegValues(forwards, *results)

    def prices(self, values: LegValues) -> Array:
        return self.notionals * self.by_trade(values.prices)

    def gradients(self) -> list[Array]:
        """The derivative of the book's value in each block of the covariance."""
        own, layout, values = self.underlyings, self.fit.layout, self.values()
        totals = layout.gradients(own.loadings, own.loadings, own.times, self.by_instrument(values.variance_slopes))
        spreads = np.flatnonzero(own.drift_places >= 0)
        deltas = self.by_instrument(values.deltas)[spreads]
        for rate, tilt, sign in zip(own.drifts[::2], own.drifts[1::2], (1.0, -1.0)):
            for total, part in zip(totals, layout.gradients(rate, tilt, own.times[spreads], sign * deltas)):
                total += part
        return totals

    def vols_and_vegas(self, values: LegValues) -> tuple[Array, Array]:
        """Each trade's vol and its vega for a notional of 1. For a cap those are the flat vol's."""
        vols, vegas = self.weighted(values.vols), self.by_trade(values.vegas)
        counts = np.bincount(self.owners, minlength=len(self.trades))
        vol_type, own = self.market.quoted_as("cap"), self.underlyings
        for place, end in zip(np.flatnonzero(counts > 1), np.cumsum(counts)[counts > 1]):
            legs = slice(end - counts[place], end)
            forwards, strike = values.forwards[legs], self.strikes[place]
            annuities, times = own.annuities[self.members[legs]], own.vol_times[self.members[legs]]
            calls = annuities @ vol_type.call(forwards, strike, values.vols[legs] ** 2 * times).price
            flat = flat_vol(vol_type, forwards, strike, annuities, times, calls)
            if np.isfinite(flat):  # else no time value is left, and any vol gives the price
                vols[place] = flat
                vegas[place] = annuities @ (vol_type.call(forwards, strike, flat**2 * times).slope * np.sqrt(times))
        return vols, vegas

    def expiry_discounts(self) -> Array:
        """To each trade's first expiry."""
        discounts = np.ones(len(self.trades))
        discounts[self.owners[::-1]] = self.underlyings.expiry_discounts[self.members[::-1]]
        return discounts

    def rough_spreads(self) -> Array:
        """Which instruments are spreads of lognormal rates so volatile that a normal law misprices them by over 2%."""
        own, rough = self.underlyings, np.zeros(len(self.instruments), dtype=bool)
        spreads = own.drift_places >= 0
        if not self.fit.quotes.forwards.dynamics.normal:
            for rate in own.drifts[::2]:
                logs = rate / rate.sum(axis=0)
                rough[spreads] |= (
                    self.fit.layout.covariances(self.fit.matrices, logs, logs, own.times[spreads]) > _ROUGH_VARIANCE
                )
        return rough

    def notes(self) -> list[list[str]]:
        """What the holder of each trade must know."""
        beyond = [extrapolated(self.fit, one, time) for one, time in zip(self.instruments, self.underlyings.times)]
        guessed = self.by_trade(np.array(beyond, dtype=float)[self.members]) > 0
        off_money = np.abs(self.strikes - self.at_the_money) > 5e-7
        rough = self.by_trade(self.rough_spreads()[self.members].astype(float)) > 0
        texts = ("no smile: priced at the at-the-money vol", "extrapolated beyond the quotes", ROUGH_SPREAD)
        market_note = [] if self.fit.status == "ok" else [self.fit.status]
        return [[*compress(texts, flags), *market_note] for flags in zip(off_money, guessed, rough)]


def quote_trade(instrument: Instrument, notional: float = 1.0) -> Trade:
    """The at-the-money call on an instrument."""
    kind = "payer" if instrument.kind == "swaption" else instrument.kind
    trade = Trade(kind, instrument.expiry, instrument.tenor, notional=notional, start=instrument.start)
    return replace(trade, tenor2=instrument.tenor2, expiry_date=instrument.expiry_date)
