"""Flat cap vols stripped to caplet vols.

Each cap is struck at its own swap rate. The caplets that it adds to the cap before it share one vol, the one that
reprices it. There is no smile, so a caplet keeps its vol from one strike to the next.
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass

import numpy as np

from lmm_engine.arrays import Array
from lmm_engine.errors import InputError
from lmm_engine.market.curve_gradient import CurveGradient
from lmm_engine.market.instruments import CapQuote, Instrument, Labels, Quote
from lmm_engine.market.market import Market, Rates, check_quote_count, too_low
from lmm_engine.market.vols import flat_vol

_STEP = 1e-7  # in a rate


@dataclass(frozen=True, kw_only=True)
class StrippedCap:
    quote: CapQuote
    members: Array  # its caplets' indices in the strip
    strike: float
    vol: float  # flat, at that strike


@dataclass(frozen=True, kw_only=True)
class Strip:
    caplets: list[Quote]
    caps: list[StrippedCap]
    jacobian: Array  # each caplet's vol in each cap's


def caplets_of(market: Market, caps: Sequence[CapQuote]) -> tuple[list[Instrument], list[Array], Rates]:
    """Return the caps' caplets, each cap's indices among them, and their rates."""
    indices: dict[Instrument, int] = {}
    members = []
    for cap in caps:
        try:
            caplets = market.caplets(0.0, cap.maturity, cap.tenor)
        except InputError as error:
            raise InputError(f"{cap.name}: {error}") from None
        members.append(np.array([indices.setdefault(caplet, len(indices)) for caplet in caplets]))
        check_quote_count(len(indices) + len(market.quotes))
    instruments, vol_type = list(indices), market.quoted_as("cap")
    rates = market.rates(instruments)
    lowest = int(np.argmin(rates.forwards))
    if vol_type.level(rates.forwards)[lowest] <= 0:
        raise InputError(
            too_low(f"The forward of {instruments[lowest].labels.name('caplet')}", rates.forwards[lowest], vol_type)
        )
    return instruments, members, rates


def caplet_quote(instrument: Instrument, vol: float, cap: CapQuote) -> Quote:
    labels = Labels(expiry=instrument.labels.expiry, tenor=cap.labels.tenor, cell=cap.labels.cell)
    return Quote(instrument, vol, written=labels)


def strip_caps(market: Market, at_the_money: Sequence[CapQuote]) -> Strip:
    if not at_the_money:
        return Strip(caplets=[], caps=[], jacobian=np.zeros((0, 0)))
    (instruments, members, rates), vol_type = caplets_of(market, at_the_money), market.quoted_as("cap")
    vols, jacobian = np.zeros(len(instruments)), np.zeros((len(instruments), len(at_the_money)))
    quotes, caps = [], []
    for column, (cap, in_cap) in enumerate(zip(at_the_money, members)):
        strike = float(np.average(rates.forwards[in_cap], weights=rates.annuities[in_cap]))
        old, new = in_cap[vols[in_cap] > 0], in_cap[vols[in_cap] == 0]
        if not new.size:
            raise InputError(f"{cap.name} is quoted twice. Remove one.")
        flat_value, flat_vegas = _value(market, rates, in_cap, strike, cap.vol)
        old_value, old_vegas = _value(market, rates, old, strike, vols[old])
        vols[new] = flat_vol(
            vol_type, rates.forwards[new], strike, rates.annuities[new], rates.vol_times[new], flat_value - old_value
        )
        if np.isnan(vols[new[0]]):
            raise InputError(
                f"No caplet vol reprices {cap.name} given the shorter caps. Check its vol and that of the cap before."
            )
        slope = -old_vegas @ jacobian[old]
        slope[column] += flat_vegas.sum()
        jacobian[new] = slope / _value(market, rates, new, strike, vols[new])[1].sum()
        quotes += [caplet_quote(instruments[index], float(vols[index]), cap) for index in new]
        caps.append(StrippedCap(quote=cap, members=in_cap, strike=strike, vol=cap.vol))
    return Strip(caplets=quotes, caps=caps, jacobian=jacobian)


def _value(market: Market, rates: Rates, caplets: Array, strike: float, vols: Array | float) -> tuple[float, Array]:
    """Return the value of some caplets, and each one's vega."""
    times, annuities = rates.vol_times[caplets], rates.annuities[caplets]
    greeks = market.quoted_as("cap").call(rates.forwards[caplets], np.asarray(strike), vols**2 * times)
    return float(annuities @ greeks.price), annuities * greeks.slope * np.sqrt(times)


def through_cap_values(
    rates: Rates, holds: Array, strikes: Array, is_at_the_money: Array, unit_values: Callable[[Array, Array], Array]
) -> CurveGradient:
    """Return the gradient of the sum of some caps' caplets, each worth its annuity times its entry in `unit_values`.

    That takes the forwards and a column of strikes. `holds` has a row for each cap, and marks its caplets.
    """
    forwards, strikes, annuities = rates.forwards, strikes[:, None], holds * rates.annuities
    in_forwards = (unit_values(forwards + _STEP, strikes) - unit_values(forwards - _STEP, strikes)) / (2 * _STEP)
    in_strikes = (unit_values(forwards, strikes + _STEP) - unit_values(forwards, strikes - _STEP)) / (2 * _STEP)
    following = (is_at_the_money * (annuities * in_strikes).sum(axis=1) / annuities.sum(axis=1))[:, None]
    return rates.flows.gradient(
        rates=(annuities * (in_forwards + following)).sum(axis=0),
        annuities=(holds * (unit_values(forwards, strikes) + following * (forwards - strikes))).sum(axis=0),
    )


def through_stripping(market: Market, strip: Strip, vols_adjoint: Array) -> CurveGradient:
    """Return a value's gradient through the stripped vols: each cap is worth as much at them as at its flat vol."""
    rates, vol_type = market.rates([quote.instrument for quote in strip.caplets]), market.quoted_as("cap")
    holds = np.array([np.isin(np.arange(len(strip.caplets)), cap.members) for cap in strip.caps])
    flat_vegas = [_value(market, rates, cap.members, cap.strike, cap.vol)[1].sum() for cap in strip.caps]
    multipliers = (vols_adjoint @ strip.jacobian / flat_vegas)[:, None]
    vols = np.array([[cap.vol] for cap in strip.caps]), np.array([quote.vol for quote in strip.caplets])

    def excess(forwards: Array, strikes: Array) -> Array:
        flat, stripped = (vol_type.call(forwards, strikes, own**2 * rates.vol_times).price for own in vols)
        return multipliers * (flat - stripped)

    strikes = np.array([cap.strike for cap in strip.caps])
    return through_cap_values(rates, holds, strikes, np.ones(len(strikes)), excess)
