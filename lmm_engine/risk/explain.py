"""A day's P&L by its causes: revaluation in steps, and beside it what the first day's risks predicted."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace

import numpy as np

from lmm_engine.arrays import Array
from lmm_engine.calibration.response import Response
from lmm_engine.errors import InputError
from lmm_engine.market.curve import Curve
from lmm_engine.market.instruments import CapQuote, Quote, SmileQuote, figure_of
from lmm_engine.market.market import Market, cap_rows, fixings_of
from lmm_engine.market.moves import rolled_market
from lmm_engine.market.terms import DAY, TINY
from lmm_engine.model.fit import Fit
from lmm_engine.notes import Note, Status, Topic
from lmm_engine.pricing.book import Book
from lmm_engine.pricing.inversion import with_spreads_inverted
from lmm_engine.products.resolve import LAPSED, unpaid_premium
from lmm_engine.products.trade import Trade
from lmm_engine.risk.delta import slope_along
from lmm_engine.risk.revaluation import Passage, calibrated, market_of, values_of
from lmm_engine.risk.vega import vegas
from lmm_engine.runtime.caches import Cache

STEPS = ("New", "Time", "Curve", "Vol", "Smile", "Model")
# When a vol is retyped, neither the first day's book nor the steps before the vols' are worked out again.
_PASSAGES: Cache[Passage] = Cache(most_entries=1)
_STEPS: Cache[Book] = Cache(most_entries=4)


@dataclass(frozen=True, kw_only=True)
class Explanation:
    columns: dict[str, Array]
    problems: dict[int, str]
    notes: list[list[Note]]
    passage: Passage  # of the trades that were held on the first day
    after: Fit


def days_between(before: Market, after: Market) -> int:
    first, second = before.convention.valuation_date, after.convention.valuation_date
    currencies = before.convention.currency, after.convention.currency
    if all(currencies) and currencies[0] != currencies[1]:
        raise InputError(
            f"The first market is in {currencies[0]} and the second in {currencies[1]}. Give one currency's."
        )
    if (first is None) != (second is None):
        raise InputError("Only one of the two markets has a valuation date. Give each its own.")
    if first and second and second < first:
        raise InputError(f"The first market is of {first}, after the second's {second}. Give the earlier one first.")
    return (second - first).days if first and second else 0


def explain(book: Book, after: Fit) -> Explanation:
    before, today = book.fit, book.fit.market.convention.valuation_date
    days = days_between(before.market, after.market)
    new = [index for index, trade in enumerate(book.trades) if today and trade.trade_date and trade.trade_date > today]
    not_yet = dict.fromkeys(new, LAPSED)
    passage = _PASSAGES.get((book, days), lambda: Passage.of(book.of(book.trades, not_yet) if new else book, days))
    books = _steps(passage, after)
    on_forwards = passage.gone(books["Time"])
    realised = passage.gone(books["Model"], _realised(before.market, after.market, days))
    last = values_of(passage.book)
    columns = {"Before": last, "New": np.zeros(len(last))}
    for name, step in books.items():
        total = values_of(step) + (on_forwards if name == "Time" else realised)
        columns[name], last = total - last, total
    events, closing = -realised, values_of(books["Model"])
    problems = {
        index: why for one in (*books.values(), passage.book) for index, why in one.problems.items() if why != LAPSED
    }
    notes = [[*first, *second] for first, second in zip(passage.book.notes_with_fit(), books["Model"].notes_with_fit())]
    dealt = Book(after, [book.trades[index] for index in new], book.sampling)
    for own, (index, value, of_trade) in enumerate(zip(new, values_of(dealt), dealt.notes_with_fit())):
        trade = book.trades[index]
        if trade.trade_date and after.market.convention.years_to(trade.trade_date) > 0:
            notes[index] = [Topic.NOT_YET_DEALT()]
            continue
        closing[index], events[index], notes[index] = value, _paid(trade, after.market), of_trade
        columns["New"][index] = value - events[index]
        problems |= {index: dealt.problems[own]} if np.isnan(value) else {}
    columns |= {"P&L": np.sum([columns[name] for name in STEPS], axis=0), "Events": events, "After": closing}
    return Explanation(columns=columns, problems=problems, notes=notes, passage=passage, after=after)


def _paid(trade: Trade, market: Market) -> float:
    return 0.0 if unpaid_premium(trade, market) else trade.premium * float(np.sign(trade.notional))


def _steps(passage: Passage, after: Fit) -> dict[str, Book]:
    """Return the book after each step. Steps that end at one market share its valuation."""
    before, new = passage.book.fit, market_of(after)
    final = passage.under(after, passage.book.kept)

    def refit(market: Market) -> Fit:
        if _is_of(before, market):
            return before
        try:
            return calibrated(market, before.quotes.settings)
        except InputError:  # the old settings may name a quote that has gone
            return calibrated(market, after.quotes.settings)

    def under(market: Market) -> Book:
        if _is_of(after, market) and after.quotes.settings == before.quotes.settings:
            return final
        key = passage.book, passage.days, market.at_the_money_key, tuple(market.smile), after.quotes.settings
        return _STEPS.get(key, lambda: passage.under(refit(market)))

    market = _with_terms_of(rolled_market(market_of(before), passage.days), new)
    books = {"Time": under(market)}
    market = replace(market, curve=new.curve, discount_curve=new.discount_curve, fixings=new.fixings)
    books["Curve"] = under(market)
    market = replace(market, quotes=new.quotes, caps=new.caps, vol_type=new.vol_type, cap_vol_type=new.cap_vol_type)
    if _figures(market.smile) == _figures(new.smile) and new.vol_type == before.market.vol_type:
        books["Vol"] = books["Smile"] = under(market)
    else:  # the shapes are held while the vols at the money move, as they are for vega
        held = replace(refit(replace(market, smile=())), smile=books["Curve"].fit.smile)
        books["Vol"] = passage.under(with_spreads_inverted(held))
        books["Smile"] = under(replace(market, smile=new.smile))
    return books | {"Model": final}


def _is_of(fit: Fit, market: Market) -> bool:
    has_its_smile = _figures(market_of(fit).smile) == _figures(market.smile)
    return has_its_smile and fit.market.at_the_money_key == market.at_the_money_key


def _figures(quotes: Sequence[SmileQuote]) -> list[tuple[object, ...]]:
    return sorted((quote.labels.name("").partition(" (")[0], quote.offset, quote.vol) for quote in quotes)


def _key(quote: Quote) -> tuple[object, ...]:
    return type(quote), quote.instrument.kind, replace(quote.labels, cell="")


def _with_terms_of(rolled: Market, new: Market) -> Market:
    """Return the market with each term in days or weeks on the date that it has in the new one."""
    placed = {_key(quote): quote.instrument for quote in new.quotes if quote.instrument.expiry_date}
    return replace(
        rolled, quotes=[replace(one, instrument=placed.get(_key(one), one.instrument)) for one in rolled.quotes]
    )


def _realised(before: Market, after: Market, days: int) -> Market:
    """Return the first day's market with hindsight: that day's own fixings, and the last day's curves beyond it."""
    if not days:
        return before
    years, calendar = days * DAY, before.convention
    growth = 1 / float(before.curve.discount(years))
    if (
        calendar.overnight
        and (accrued := fixings_of(after).accrued(-years, 0.0, years, is_compounded=True)).missing is None
    ):
        growth = accrued.growth

    def spliced(curve: Curve, spread: float) -> Curve:
        return Curve(np.append(0.0, curve.times) + years, np.append(1.0, curve.discounts) * spread / growth)

    spread = float(before.discounting.discount(years) / before.curve.discount(years))
    known = {
        (one.date, one.tenor): one for one in (*before.fixings, *after.fixings) if calendar.years_to(one.date) < TINY
    }
    return replace(
        before,
        curve=spliced(after.curve, 1.0),
        discount_curve=after.discount_curve and spliced(after.discount_curve, spread),
        fixings=list(known.values()),
    )


def predicted(explanation: Explanation, response: Callable[[], Response]) -> tuple[dict[str, float], Status]:
    """Return the first day's delta, gamma and vega times the moves.

    The curve's move is from its forwards. Gamma is (V(+move) + V(-move) - 2 V) / 2, with the covariance held.
    """
    book, after = explanation.passage.book, explanation.after
    fit, days = book.fit, explanation.passage.days
    rolled = rolled_market(fit.market, days)

    def moved(size: float) -> Market:
        curve = _moved(fit.market.curve, rolled.curve, after.market.curve, days * DAY, size)
        discount = _moved(fit.market.discounting, rolled.discounting, after.market.discounting, days * DAY, size)
        return replace(
            fit.market,
            curve=curve,
            discount_curve=discount if fit.market.discount_curve or after.market.discount_curve else None,
        )

    up, base, down = (book.value_on(replace(fit, quotes=fit.quotes.on(moved(size)))) for size in (1.0, 0.0, -1.0))
    delta, notes = slope_along(book, moved, response)
    vega = 0.0
    if book.instruments and fit.market.vol_type == after.market.vol_type:
        found = [one for one in vegas(book, response) if one.value]
        vega = sum(
            one.value * move for one, move in zip(found, _vol_moves([one.quote for one in found], fit.market, after))
        )
    elif book.instruments:
        notes = notes.plus([Topic.OTHER_VOL_TYPE()])
    return {"Delta": delta, "Gamma": (up + down) / 2 - base, "Vega": float(vega)}, notes


def _moved(first: Curve, rolled: Curve, new: Curve, years: float, size: float) -> Curve:
    times = np.unique(np.round([*first.times, years, *(np.array(new.times) + years)], 9))
    times = np.append(times[times > 0], times[-1] + 1.0)
    later = np.maximum(times - years, 0.0)
    return Curve(times, first.discount(times) * (new.discount(later) / rolled.discount(later)) ** size)


def _vol_moves(quotes: list[Quote | CapQuote], before: Market, after: Fit) -> list[float]:
    """A quote that has gone moves to the new market's vol for it. A cap's move is its strikes' mean."""
    figures = {
        key: figure_of(quote) for quote in after.market.quotes for key in (_key(quote), (type(quote), quote.instrument))
    }
    caps, rows = {(cap.maturity, cap.tenor, cap.strike): cap.vol for cap in after.market.caps}, cap_rows(before)
    moves = []
    for quote in quotes:
        if isinstance(quote, CapQuote):
            own = [caps[key] - cap.vol for cap in rows[quote] if (key := (cap.maturity, cap.tenor, cap.strike)) in caps]
            moves.append(float(np.mean(own or [0.0])))
        elif (figure := figures.get(_key(quote), figures.get((type(quote), quote.instrument)))) is not None:
            moves.append(figure - figure_of(quote))
        else:
            vol = after.vols([replace(quote.instrument, expiry_date=None)])[0] if type(quote) is Quote else np.nan
            moves.append(float(np.nan_to_num(vol - quote.vol)))
    return moves
