"""A market's quotes as constraints on the covariance."""

from collections.abc import Collection, Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from lmm_engine.arrays import Array
from lmm_engine.errors import InputError
from lmm_engine.market.caps import Strip
from lmm_engine.market.instruments import CapQuote, CorrelationQuote, Instrument, Quote
from lmm_engine.market.market import Market
from lmm_engine.market.terms import term_label
from lmm_engine.model.cap_surface import CapSurface
from lmm_engine.model.caplets import caplets_from
from lmm_engine.model.forwards import MAX_FORWARDS, Forwards, default_period, forward_count
from lmm_engine.model.layout import Layout
from lmm_engine.model.loadings import Underlyings, model_variances, spread_sides, underlyings_of
from lmm_engine.model.settings import Settings
from lmm_engine.model.surface import are_plain_swaptions, swaption_weights
from lmm_engine.solvers.program import Block


@dataclass(frozen=True, eq=False, kw_only=True)
class QuoteSet:
    """Arrays named `all_` have an entry for each of `quotes`. The others have one for each row of a program."""

    settings: Settings
    forwards: Forwards
    layout: Layout
    strip: Strip
    cap_surfaces: Sequence[CapSurface]
    quotes: list[Quote]  # the sheet's, then the caplets stripped from its caps
    all_underlyings: Underlyings
    all_bids: Array  # the vols between which the fit must stay
    all_asks: Array
    used: Array  # the quote in each row, in order of time
    underlyings: Underlyings
    mid: Array  # cumulative variances
    lower: Array
    upper: Array
    slopes: Array  # of lower, mid and upper in the quoted vol
    spread_scales: Array | None  # for each quoted spread option, its loading's vol over the vol of its price

    @property
    def market(self) -> Market:
        return self.forwards.market

    @cached_property
    def vols(self) -> Array:
        return np.array([self.quotes[index].vol for index in self.used])

    @cached_property
    def ends(self) -> Array:
        return np.array([self.quotes[index].instrument.end for index in self.used])

    @cached_property
    def reach(self) -> float:
        """Return the end of the longest rate that is used."""
        return float(self.ends.max())

    @cached_property
    def shortest_tenor(self) -> float:
        return min(self.quotes[index].instrument.shortest_tenor for index in self.used)

    @cached_property
    def level(self) -> float:
        """Return a typical variance a year."""
        return float(np.median(self.mid / _variances_at_unit_vols(self.underlyings)))

    def on(self, market: Market) -> "QuoteSet":
        """Return the same options' quotes in another market, with what has been solved for held."""
        return quote_set(market, self.settings, self.spread_scales, self.forwards.corrected_for, self.cap_surfaces)

    def usual_variances(self, underlyings: Underlyings) -> Array:
        """Return the size of these instruments' variances, for scaling, whatever the model gives them."""
        return self.level * _variances_at_unit_vols(underlyings)

    def quote(self, row: int) -> Quote:
        return self.quotes[self.used[row]]

    @cached_property
    def by_instrument(self) -> dict[Instrument, Quote]:
        return {quote.instrument: quote for quote in reversed(self.quotes)}

    @cached_property
    def blocks(self) -> list[Block]:
        return self.blocks_on(self.layout)

    def blocks_on(self, layout: Layout, rows: Array | slice = slice(None)) -> list[Block]:
        """Return the constraints on any layout with these rows' forwards, each scaled so that its mid is 1."""
        loadings = self.underlyings.loadings[:, : layout.count, rows] / np.sqrt(self.mid[rows])
        more_forwards = layout.count - self.layout.count
        if more_forwards > 0:
            loadings = np.pad(loadings, ((0, 0), (0, more_forwards), (0, 0)))
        return layout.blocks(loadings, self.underlyings.times[rows])


def _variances_at_unit_vols(underlyings: Underlyings) -> Array:
    return underlyings.times * np.abs(underlyings.loadings[0]).sum(axis=0) ** 2


def quote_set(
    market: Market,
    settings: Settings,
    spread_scales: Array | None = None,
    corrected_for: tuple[Layout, list[Array]] | None = None,
    cap_surfaces: Sequence[CapSurface] = (),
) -> QuoteSet:
    strip, cap_surfaces = caplets_from(market, settings.smile != "none", cap_surfaces)
    quotes = [*market.quotes, *strip.caplets]
    instruments = [quote.instrument for quote in quotes]
    apart = _marking_only(market, settings, quotes)
    forwards = replace(_forwards(market, settings, instruments, apart), corrected_for=corrected_for)
    all_underlyings, problems = underlyings_of(forwards, instruments)
    if problems:
        lowest = min(problems, key=lambda index: all_underlyings.forwards[index])
        raise InputError(f"{quotes[lowest].name}: {problems[lowest]}")
    if spread_scales is None and any(isinstance(quote, CorrelationQuote) for quote in quotes):
        spread_scales = _first_scales(forwards, quotes, all_underlyings)
    if spread_scales is not None:
        scaled = all_underlyings.vol_times.copy()
        scaled[all_underlyings.kinds == "spread"] *= spread_scales**2
        all_underlyings = replace(all_underlyings, vol_times=scaled)
    chosen = np.flatnonzero(named_among(market, quotes, settings.use, "use") & ~apart)
    used = chosen[np.argsort(all_underlyings.times[chosen], kind="stable")]
    underlyings = all_underlyings.take(used)
    bids, asks = np.array([_bid_and_ask(quote, settings) for quote in quotes]).T
    vols = np.array([quote.vol for quote in quotes])
    lower, lower_slopes = model_variances(forwards, underlyings, bids[used])
    mid, mid_slopes = model_variances(forwards, underlyings, vols[used])
    upper, upper_slopes = model_variances(forwards, underlyings, asks[used])
    unreachable = np.flatnonzero(~np.isfinite(upper) | ~(mid > 0))
    if unreachable.size:
        raise InputError(
            f"No vol under these dynamics gives the price of {quotes[used[unreachable[0]]].name}. "
            "Check the quote, or use dynamics=normal or a larger shift."
        )
    return QuoteSet(
        settings=settings,
        forwards=forwards,
        layout=Layout.of(settings.model == "stationary", forwards.period, forwards.count, underlyings.times),
        strip=strip,
        cap_surfaces=cap_surfaces,
        quotes=quotes,
        all_underlyings=all_underlyings,
        all_bids=bids,
        all_asks=asks,
        used=used,
        underlyings=underlyings,
        mid=mid,
        lower=lower,
        upper=upper,
        slopes=np.array([lower_slopes, mid_slopes, upper_slopes]),
        spread_scales=spread_scales,
    )


def _first_scales(forwards: Forwards, quotes: list[Quote], quoted: Underlyings) -> Array:
    """Return a first guess at the scales, with both rates of a quoted correlation at their neighbours' vols."""
    is_spread = quoted.kinds == "spread"
    variances, _ = model_variances(forwards, quoted, np.array([quote.vol for quote in quotes]))
    normal_vols = np.sqrt(variances / quoted.true_times) * forwards.dynamics.level(quoted.forwards)
    if is_spread.all():
        raise InputError("A correlation gives no vol. Add the swaptions on its two rates.")
    spreads = [quote for quote in quotes if quote.instrument.kind == "spread"]
    first = second = np.full(len(spreads), np.median(normal_vols[~is_spread]))
    if are_plain_swaptions(quoted).any():
        sides = spread_sides(forwards, [quote.instrument for quote in spreads])
        first, second = (swaption_weights(quoted, side).interpolated(normal_vols) for side in sides)
    correlations = correlations_of(spreads)
    vols = np.sqrt(first**2 + second**2 - 2 * correlations * first * second)
    return np.where(np.isnan(correlations), 1.0, vols / CorrelationQuote.vol)


def correlations_of(quotes: Sequence[Quote]) -> Array:
    """Return each quote's correlation, or NaN where it is a vol."""
    return np.array([quote.correlation if isinstance(quote, CorrelationQuote) else np.nan for quote in quotes])


def _marking_only(market: Market, settings: Settings, quotes: list[Quote]) -> Array:
    """Return the caplets that only mark others. In the program they would conflict with the swaptions."""
    is_caplet = np.array([quote.instrument.kind == "caplet" for quote in quotes])
    is_swaption = np.array([quote.instrument.kind == "swaption" for quote in quotes])
    return is_caplet & (
        settings.marks == "quotes" and (is_swaption & named_among(market, quotes, settings.use, "use")).any()
    )


def _forwards(market: Market, settings: Settings, instruments: list[Instrument], apart: Array) -> Forwards:
    period = settings.grid or default_period([one for one, is_apart in zip(instruments, apart) if not is_apart])
    horizon = max(settings.horizon or 0.0, *(instrument.end for instrument in instruments))
    count = forward_count(horizon, period)
    if count > MAX_FORWARDS:
        raise InputError(
            f"A grid of {term_label(period)} gives {count} forwards and the limit is {MAX_FORWARDS}. Use a longer grid."
        )
    only_caplets = all(instrument.kind == "caplet" for instrument in instruments)
    return Forwards(
        market=market,
        dynamics=settings.dynamics or market.quoted_as("caplet" if only_caplets else "swaption"),
        period=period,
        count=count,
        frozen=settings.weights == "frozen",
    )


def named_among(
    market: Market, quotes: Sequence[Quote | CapQuote], names: Collection[Instrument | str] | None, option: str
) -> list[bool]:
    """Return which quotes an option names, by their instruments or their kinds.

    A cap is named by the kind of its caplets.
    """
    if names is None:
        return [True] * len(quotes)
    placed = {name: name if isinstance(name, str) else market.convention.placed(name) for name in names}
    answers = [{q.instrument, q.instrument.kind} if isinstance(q, Quote) else {"caplet"} for q in quotes]
    known, wanted = set().union(*answers), set(placed.values())
    for name in names:
        if placed[name] not in known:
            label = f"{name}s" if isinstance(name, str) else name.labels.name(name.kind)
            raise InputError(f"'{option}' names {label}, which the market does not quote. Remove it or add the quote.")
    if not wanted:
        raise InputError(f"'{option}' names no quote. Name at least one, or leave it out.")
    return [not wanted.isdisjoint(of_quote) for of_quote in answers]


def _bid_and_ask(quote: Quote, settings: Settings) -> tuple[float, float]:
    if quote.bid is not None and quote.ask is not None and settings.quotes == "spread":
        return quote.bid, quote.ask
    tolerance = settings.tolerance_of(quote.instrument.kind)
    return max(quote.vol - tolerance, 0.0), quote.vol + tolerance
