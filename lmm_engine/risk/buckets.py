"""Vega to each quote, shared linearly among a few expiries and tenors."""

from collections.abc import Sequence

import numpy as np

from lmm_engine.arrays import Array
from lmm_engine.errors import InputError
from lmm_engine.market.instruments import CapQuote, Quote
from lmm_engine.market.terms import MAX_YEARS

DEFAULT_BUCKETS = (1.0, 2.0, 5.0, 10.0, 30.0)
_MOST_BUCKETS = 100


def checked_buckets(terms: Sequence[float], name: str) -> list[float]:
    ordered = sorted(set(terms))
    if not 0 < len(ordered) <= _MOST_BUCKETS or not 0 < ordered[0] <= ordered[-1] <= MAX_YEARS:
        raise InputError(f"The {name} buckets must be terms in the future, such as 1Y, 5Y, 10Y.")
    return ordered


def in_buckets(quotes: Sequence[Quote | CapQuote], vegas: Array, expiries: list[float], tenors: list[float]) -> Array:
    """A quote beyond the first or last bucket falls wholly in it. A cap counts at its maturity."""
    terms = [
        (q.maturity, q.tenor) if isinstance(q, CapQuote) else (q.instrument.expiry, q.instrument.tenor) for q in quotes
    ]
    down, across = (_shares(years, buckets) for years, buckets in zip(zip(*terms), (expiries, tenors)))
    return (down * vegas) @ across.T


def _shares(years: Sequence[float], buckets: list[float]) -> Array:
    return np.array([np.interp(years, buckets, unit) for unit in np.eye(len(buckets))])
