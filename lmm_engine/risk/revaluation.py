"""One book valued in full under other markets and on later days."""

from dataclasses import dataclass, replace
from functools import partial

import numpy as np

from lmm_engine.arrays import Array
from lmm_engine.calibration.calibrate import fit_market
from lmm_engine.errors import InputError
from lmm_engine.market.flows import swap_flows
from lmm_engine.market.market import Market
from lmm_engine.market.moves import days_to_next_business_day, rolled_market
from lmm_engine.market.terms import BASIS_POINT, DAY, TINY
from lmm_engine.model.fit import Fit
from lmm_engine.model.settings import Settings
from lmm_engine.pricing.book import Book
from lmm_engine.pricing.catalogue import pricer_of
from lmm_engine.pricing.inversion import smiled, with_spreads_inverted
from lmm_engine.pricing.pricer import FormulaPricer, Pricer, SimulatedPricer
from lmm_engine.pricing.vols import Vols
from lmm_engine.products.ageing import aged
from lmm_engine.products.periods import Known, Product, years_to
from lmm_engine.products.resolve import LAPSED, schedule_of, unpaid_premium
from lmm_engine.products.trade import Trade
from lmm_engine.runtime.caches import Cache

_GAMMA_STEP = 25 * BASIS_POINT  # for a simulated trade: wide enough to step over its paths' noise
_THETAS: Cache[tuple[Array, dict[int, str]]] = Cache(most_entries=1)  # which a sheet shows by trade and in total
_GAMMAS: Cache[Array] = Cache(most_entries=1)


def calibrated(market: Market, settings: Settings) -> Fit:
    """Return the fit that retyping the sheet would give."""
    return smiled(with_spreads_inverted(fit_market(replace(market, smile=()), settings)), market.smile)


def struck(book: Book) -> list[Trade]:
    """Return the trades with each strike where today's curve puts it."""
    strikes = book.quotation().strikes.tolist() if any(trade.strike is None for trade in book.trades) else []
    return [
        trade
        if trade.strike is not None or trade.strikes or index in book.problems
        else replace(trade, strike=strikes[index], offset=0.0)
        for index, trade in enumerate(book.trades)
    ]


def values_of(book: Book) -> Array:
    """Return each trade's value: 0 if it has lapsed, and NaN if it cannot be priced."""
    values = book.prices() - book.premiums()
    values[[index for index, reason in book.problems.items() if reason != LAPSED]] = np.nan
    return values


@dataclass(frozen=True, kw_only=True)
class Passage:
    """A book that is held for some days. Its terms and strikes are fixed as of the first."""

    book: Book
    days: int
    later_trades: list[Trade]

    @staticmethod
    def of(book: Book, days: int) -> "Passage":
        trades, market = struck(book), book.fit.market
        if not days:
            return Passage(book=book, days=0, later_trades=trades)
        first, later = (
            [trade if index in book.problems else aged(trade, market, count) for index, trade in enumerate(trades)]
            for count in (0, days)
        )
        return Passage(
            book=book if first == book.trades else book.of(first, book.problems),
            days=days,
            later_trades=later,
        )

    def under(self, fit: Fit, kept: Cache[Pricer] | None = None) -> Book:
        return Book(fit, self.later_trades, self.book.sampling, self.book.problems, kept)

    def gone(self, later: Book, realised: Market | None = None) -> Array:
        """Return what left each trade on the way, as cash or as an exercised swap, in the last day's money.

        It is valued on the first day's forwards, or on those of `realised`, a market of that day.
        """
        fit, totals = self.book.fit, np.zeros(len(self.later_trades))
        if not self.days:
            return totals
        market = realised or fit.market
        plain = replace(fit, quotes=replace(fit.quotes, forwards=replace(fit.forwards, market=market)), smile=None)
        growth = 1 / float(market.discounting.discount(self.days * DAY))
        for index, (trade, older) in enumerate(zip(self.book.trades, self.later_trades)):
            if index in self.book.problems or later.problems.get(index, LAPSED) != LAPSED:
                continue
            totals[index] = unpaid_premium(older, later.fit.market) - unpaid_premium(trade, market)
            first, left = self.book.products[index], later.products.get(index)
            count = len(first.schedule.periods) - (len(left.schedule.periods) if left else 0)
            if first.schedule.pricer == "swap":
                totals[index] += trade.notional * growth * self._coupons(trade, market)
            elif count and left and left.schedule.periods and trade.exercise == "bermudan":
                totals[index] += self.book.prices()[index] - trade.notional * self._without_dates(first, count)
            elif count and years_to(market, trade.expiry) == 0 and first.schedule.pricer == "swaption":
                totals[index] += self.book.prices()[index]
            elif count:
                schedule = schedule_of(trade, market)
                periods = schedule.periods[-1:] if trade.exercise == "bermudan" else schedule.periods[:count]
                schedule = replace(schedule, periods=periods, pricer=schedule.pricer.replace("bermudan", "swaption"))
                pricer = pricer_of(schedule, plain)(plain, [replace(first, schedule=schedule)])
                assert isinstance(pricer, FormulaPricer)
                totals[index] += trade.notional * growth * pricer.intrinsic_values()[0]
        return totals

    def _coupons(self, trade: Trade, market: Market) -> float:
        total = 0.0
        for period in schedule_of(trade, market).periods:
            assert isinstance(period.rate, Known)
            ((fixed, floating, _),) = period.rate.swaps
            fixed, floating = (
                replace(leg, notional=leg.notional * (leg.end_time < self.days * DAY + TINY))
                for leg in (fixed, floating)
            )
            flows = swap_flows(1, fixed, floating, market.curve, market.discounting)
            strike = trade.strike if period.strike is None else period.strike
            total += period.payoff[0].calls * float(flows.floating.sum() - (strike or 0.0) * flows.fixed.sum())
        return total

    def _without_dates(self, product: Product, count: int) -> float:
        schedule = replace(product.schedule, periods=product.schedule.periods[count:])
        kind = pricer_of(schedule, self.book.fit)
        if not issubclass(kind, SimulatedPricer) or self.book.sampling is None:
            return 0.0
        pricer = kind(self.book.fit, [replace(product, schedule=schedule)], self.book.sampling)
        return float(pricer.value(Vols.of(self.book.fit)).prices[0])


def thetas(book: Book) -> tuple[Array, dict[int, str]]:
    """Return each trade's P&L to the next business day if its forwards come true, and why any has none."""
    return _THETAS.get(book, partial(_thetas, book))


def _thetas(book: Book) -> tuple[Array, dict[int, str]]:
    fit = book.fit
    passage = Passage.of(book, days := days_to_next_business_day(fit.market))
    try:
        later = passage.under(calibrated(rolled_market(market_of(fit), days), fit.quotes.settings))
    except InputError as error:
        return np.full(len(book.trades), np.nan), dict.fromkeys(range(len(book.trades)), str(error))
    return values_of(later) + passage.gone(later) - values_of(passage.book), later.problems


def market_of(fit: Fit) -> Market:
    """Return the market with its smile, which a calibration holds apart."""
    nodes = fit.smile.nodes.values() if fit.smile else ()
    return replace(fit.market, smile=[quote for node in nodes for quote in node.quotes])


def gammas(book: Book) -> Array:
    """Return the change in each trade's delta for 1 bp.

    For a simulated trade, it is a second difference in its strikes.
    """
    return _GAMMAS.get(book, partial(_gammas, book))


def _gammas(book: Book) -> Array:
    found = np.zeros(len(book.trades))
    for pricer, indices in book.formulas:
        found[indices] = pricer.legs.by_trade(pricer.rate_gammas())
    for _, indices in book.simulated:
        fixed = struck(book)
        down, up = (
            Book(book.fit, [_restruck(fixed[index], by) for index in indices], book.sampling).value().prices
            for by in (-_GAMMA_STEP, _GAMMA_STEP)
        )
        found[indices] = (down - 2 * book.value().prices[indices] + up) / _GAMMA_STEP**2
    return book.notionals * found * BASIS_POINT**2


def _restruck(trade: Trade, by: float) -> Trade:
    return replace(
        trade, strike=None if trade.strike is None else trade.strike + by, strikes=[one + by for one in trade.strikes]
    )
