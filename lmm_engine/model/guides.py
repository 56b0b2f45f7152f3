"""Soft targets at the standard expiries that a matrix leaves out.

Left to itself, the time-dependent model bends just the forwards that quoted options load on, and vols at the expiries
in between come out in a sawtooth. A guide is the vol that a spline through each tenor's quotes gives at such an
expiry. The fit is pulled towards it, never held to it.
"""

from collections import defaultdict
from dataclasses import dataclass
from functools import lru_cache

import numpy as np

from lmm_engine.arrays import Array
from lmm_engine.market.instruments import Instrument, Kind
from lmm_engine.market.terms import TINY
from lmm_engine.model.layout import Layout
from lmm_engine.model.quoteset import QuoteSet
from lmm_engine.solvers.program import Block

STANDARD_EXPIRIES = np.array([1 / 12, 2 / 12, 0.25, 0.5, 0.75, 1, 1.5, *range(2, 11), 12, 15, 20, 25, 30])
SOFTNESS = 3e-5  # a guide missed by a share e of its variance costs e^2 / (2 SOFTNESS)
STRONGEST_PULL = 2e3  # beyond which that cost is linear, so that a guide never outweighs a quote


@dataclass(frozen=True)
class Targets:
    """The rows of a calibration, quotes and guides together, in order of time."""

    layout: Layout
    blocks: list[Block]  # scaled so that each row's target is 1
    quote_rows: Array
    softness: Array
    exponents: Array  # the derivative of each row's log target in each quote's log mid variance


def quotes_alone(quotes: QuoteSet) -> Targets:
    count = len(quotes.mid)
    return Targets(quotes.layout, quotes.blocks, np.arange(count), np.zeros(count), np.eye(count))


def with_guides(quotes: QuoteSet) -> Targets:
    guides, exponents = _interpolate(quotes) if not quotes.layout.stationary else ([], np.zeros(0))
    if not guides:
        return quotes_alone(quotes)
    extra, problems = quotes.forwards.underlyings(guides)
    valid = np.array([place for place in range(len(guides)) if place not in problems], dtype=int)
    count, own = len(quotes.mid), quotes.underlyings
    exponents = np.vstack([np.eye(count), exponents[valid]])
    times = np.append(own.times, extra.times[valid])
    variances = np.append(quotes.mid, times[count:] * np.exp(exponents[count:] @ np.log(quotes.mid / own.times)))
    loadings = np.hstack([own.loadings, extra.loadings[:, valid]]) / np.sqrt(variances)
    order = np.argsort(times, kind="stable")
    layout = Layout.of(False, quotes.layout.period, quotes.layout.count, times)
    blocks = layout.blocks(loadings[:, order], times[order])
    return Targets(layout, blocks, np.argsort(order)[:count], SOFTNESS * (order >= count), exponents[order])


def _interpolate(quotes: QuoteSet) -> tuple[list[Instrument], Array]:
    columns: dict[tuple[Kind, float], dict[float, list[int]]] = defaultdict(dict)
    for row in range(len(quotes.mid)):
        one = quotes.quote(row).instrument
        if one.kind != "spread" and one.start is None:
            columns[one.kind, one.tenor].setdefault(one.expiry, []).append(row)
    guides, exponents = [], [np.zeros((0, len(quotes.mid)))]
    for (kind, tenor), rows in columns.items():
        expiries, weights = _spline(tuple(rows), tenor if kind == "caplet" else 0.0)
        guides += [Instrument(expiry, tenor, kind) for expiry in expiries]
        exponents.append(np.zeros((len(expiries), len(quotes.mid))))
        repeats = np.array([len(own) for own in rows.values()])  # quotes of one option share its weight
        exponents[-1][:, [row for own in rows.values() for row in own]] = np.repeat(weights / repeats, repeats, axis=1)
    return guides, np.vstack(exponents)


@lru_cache(maxsize=64)
def _spline(quoted: tuple[float, ...], spacing: float) -> tuple[list[float], Array]:
    """The standard expiries in gaps wider than `spacing`, and each quote's weight there in a natural cubic spline."""
    known = np.array(quoted)
    wanted = STANDARD_EXPIRIES[(known[0] < STANDARD_EXPIRIES) & (known[-1] > STANDARD_EXPIRIES)]
    left = np.searchsorted(known, wanted + TINY) - 1
    missing = (wanted - known[left] > TINY) & (known[left + 1] - known[left] > spacing + TINY)
    wanted, left = wanted[missing], left[missing]
    if not wanted.size:
        return [], np.zeros((0, len(known)))
    knots, values = np.log(known + 0.5), np.eye(len(known))
    gaps = np.diff(knots)
    system = np.diag(2 * (gaps[:-1] + gaps[1:])) + (
        np.diag(gaps[1:-1], 1) + np.diag(gaps[1:-1], -1) if len(gaps) > 2 else 0
    )
    curvatures = np.zeros_like(values)
    curvatures[1:-1] = np.linalg.solve(system, 6 * np.diff(np.diff(values, axis=0) / gaps[:, None], axis=0))
    share = ((np.log(wanted + 0.5) - knots[left]) / gaps[left])[:, None]
    straight = (1 - share) * values[left] + share * values[left + 1]
    bend = ((1 - share) ** 3 - (1 - share)) * curvatures[left] + (share**3 - share) * curvatures[left + 1]
    curved = straight + bend * gaps[left, None] ** 2 / 6
    # Next to two close quotes a spline magnifies their noise, so there the line is kept.
    return wanted.tolist(), np.where(np.abs(curved).sum(axis=1, keepdims=True) < 3, curved, straight)
