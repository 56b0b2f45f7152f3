"""Periods whose rates have no vol left: swaps, coupons that have fixed, and options that expire today."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass

import numpy as np

from lmm_engine.arrays import Array
from lmm_engine.market.curve_gradient import CurveGradient
from lmm_engine.market.flows import Periods, joined_legs, swap_flows
from lmm_engine.market.market import Market
from lmm_engine.pricing.legs import Pieces
from lmm_engine.products.periods import Known, Period

_STEP = 1e-6  # in a rate


@dataclass(frozen=True, kw_only=True)
class KnownValues:
    """Each piece's figures, on a trade's notional of 1."""

    rates: Array
    annuities: Array


class KnownPeriods:
    def __init__(self, trade_count: int, periods: Mapping[int, Sequence[Period]], par_yields: Array) -> None:
        """`par_yields` marks the trades that settle so."""
        self.pieces = Pieces.of(trade_count, periods)
        rates = [period.rate for period in self.pieces.periods if isinstance(period.rate, Known)]
        swaps = [(index, *swap) for index, rate in enumerate(rates) for swap in rate.swaps]
        self._fixings = np.array([rate.fixing for rate in rates], dtype=float)
        self._members = np.array([index for index, *_ in swaps], dtype=int)
        self._signs = np.array([sign for *_, sign in swaps], dtype=float)
        self._fixed = joined_legs([fixed for _, fixed, _, _ in swaps])
        self._floating = joined_legs([floating for _, _, floating, _ in swaps])
        self._paid = np.array(
            [period.payment.curve_time if period.payment else np.nan for period in self.pieces.periods]
        )
        self._is_par_yield = par_yields[self.pieces.owners[self._members]]

    def on(self, market: Market) -> KnownValues:
        count = len(self._fixings)
        if not count:
            return KnownValues(rates=np.zeros(0), annuities=np.zeros(0))
        flows = swap_flows(len(self._members), self._fixed, self._floating, market.curve, market.discounting)
        annuities = flows.annuities
        if self._is_par_yield.any():
            in_cash = par_yield_annuities(self._fixed, flows.rates, market) * settlement_discounts(self._fixed, market)
            annuities = np.where(self._is_par_yield, in_cash, annuities)
        of_swaps = np.bincount(self._members, annuities, count)
        of_payments = market.discounting.discount(np.nan_to_num(self._paid))
        return KnownValues(
            rates=self._fixings + np.bincount(self._members, self._signs * flows.rates, count),
            annuities=self.pieces.sizes * np.where(np.isnan(self._paid), of_swaps, of_payments),
        )

    def prices_and_deltas(self, values: KnownValues, strikes: Array) -> tuple[Array, Array]:
        """Return each trade's value at these strikes, and its derivative in the rates that the curve still moves."""
        pieces = self.pieces
        excess = values.rates - pieces.strikes(strikes) - pieces.shifts
        is_open = np.array([self._is_open(period) for period in pieces.periods], dtype=bool)
        slopes = np.where(excess > 0, pieces.calls, -pieces.puts) * is_open
        return pieces.by_trade(values.annuities * pieces.payoffs(excess)), pieces.by_trade(values.annuities * slopes)

    def gradient(self, market: Market, strikes: Array, notionals: Array) -> CurveGradient:
        """Return the gradient of the trades' total. Each exposure's owner is its swap."""
        if not len(self._fixings):
            return CurveGradient()
        pieces, values, is_cash = self.pieces, self.on(market), ~np.isnan(self._paid)
        excess, sizes = values.rates - pieces.strikes(strikes) - pieces.shifts, notionals[pieces.owners]
        in_rates = (sizes * values.annuities * np.where(excess > 0, pieces.calls, -pieces.puts))[
            self._members
        ] * self._signs
        prices = sizes * values.annuities * pieces.payoffs(excess)
        total = CurveGradient.discounting(self._paid[is_cash], prices[is_cash])
        flows = swap_flows(len(self._members), self._fixed, self._floating, market.curve, market.discounting)
        on_annuities = np.where(is_cash, 0.0, prices)[self._members]
        if self._is_par_yield.any():
            by_par_yield = on_annuities * self._is_par_yield
            in_rates += by_par_yield * par_yield_log_slopes(self._fixed, flows.rates, market)
            total += CurveGradient.discounting(settlement_times(self._fixed), by_par_yield)
        return total + flows.gradient(rates=in_rates, annuities=on_annuities * ~self._is_par_yield / flows.annuities)

    @staticmethod
    def _is_open(period: Period) -> bool:
        assert isinstance(period.rate, Known)
        return any((floating.start_time < floating.end_time).any() for _, floating, _ in period.rate.swaps)


def par_yield_annuities(fixed: Periods, rates: Array, market: Market) -> Array:
    """Return each swap's annuity at its start, discounted at its own rate. `rates` may have a column a path."""
    period = market.convention.fixed_period
    firsts = np.searchsorted(fixed.owner, np.arange(len(rates)))
    elapsed = np.cumsum(fixed.accrual)
    elapsed -= (elapsed - fixed.accrual)[firsts][fixed.owner]
    factors = np.maximum(1 + period * rates[fixed.owner].T, 0.01) ** (-elapsed / period)
    return np.add.reduceat((fixed.notional * fixed.accrual * factors).T, firsts)


def par_yield_log_slopes(fixed: Periods, rates: Array, market: Market) -> Array:
    above, below = (par_yield_annuities(fixed, rates + move, market) for move in (_STEP, -_STEP))
    return np.log(above / below) / (2 * _STEP)


def settlement_times(fixed: Periods) -> Array:
    """Return each swap's start."""
    return fixed.start_time[np.diff(fixed.owner, prepend=-1) != 0]


def settlement_discounts(fixed: Periods, market: Market) -> Array:
    return market.discounting.discount(settlement_times(fixed))
