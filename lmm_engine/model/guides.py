"""Soft targets at the standard expiries that a matrix leaves out.

Left to itself, the time-dependent model bends just the forwards that quoted options load on, and vols at the expiries
in between come out in a sawtooth. A guide is the vol that a spline through each tenor's quotes gives at such an
expiry. The fit is pulled towards it, never held to it.
"""

from collections import defaultdict
from dataclasses import dataclass

import numpy as np

from lmm_engine.arrays import Array
from lmm_engine.market.instruments import Instrument, Kind
from lmm_engine.market.terms import TINY
from lmm_engine.model.layout import Layout
from lmm_engine.model.loadings import Underlyings, underlyings_of
from lmm_engine.model.quoteset import QuoteSet
from lmm_engine.runtime.caches import memoised
from lmm_engine.solvers.program import Block

STANDARD_EXPIRIES = np.array([1 / 12, 2 / 12, 0.25, 0.5, 0.75, 1, 1.5, *range(2, 11), 12, 15, 20, 25, 30])
MISS_PENALTY = 3e4  # for each unit of a quote's relative miss in variance; at 1e4 a real matrix missed 8 quotes, not 2
SOFTNESS = 3e-5  # a guide missed by a share e of its variance costs e^2 / (2 SOFTNESS)
GUIDE_PENALTY = 2e3  # beyond which that cost is linear, so that a guide never outweighs a quote
_SPLINE_OFFSET = 0.5  # the spline runs in log(years + this), which spaces the usual expiries about evenly
_MOST_MAGNIFICATION = 3  # of the quotes' noise, as next to two close quotes; past it a straight line is kept


@dataclass(frozen=True, kw_only=True)
class Targets:
    """The rows of a calibration, quotes and guides together, in order of time."""

    layout: Layout
    blocks: list[Block]  # scaled so that each row's target is 1
    underlyings: Underlyings
    variances: Array  # the targets
    quote_rows: Array
    softness: Array
    multiplier_caps: Array  # the multiplier beyond which a row's cost is linear in its miss
    exponents: Array  # the derivative of each row's log target in each quote's log mid variance


def quotes_alone(quotes: QuoteSet) -> Targets:
    count = len(quotes.mid)
    return Targets(
        layout=quotes.layout,
        blocks=quotes.blocks,
        underlyings=quotes.underlyings,
        variances=quotes.mid,
        quote_rows=np.arange(count),
        softness=np.zeros(count),
        multiplier_caps=np.full(count, MISS_PENALTY),
        exponents=np.eye(count),
    )


def with_guides(quotes: QuoteSet) -> Targets:
    if quotes.layout.stationary:
        return quotes_alone(quotes)
    instruments, exponents = _interpolate(quotes)
    if not instruments:
        return quotes_alone(quotes)
    guides, problems = underlyings_of(quotes.forwards, instruments)
    valid = [index for index in range(len(instruments)) if index not in problems]
    guides, exponents = guides.take(valid), exponents[valid]
    quoted, count = quotes.underlyings, len(quotes.mid)
    guide_variances = guides.true_times * np.exp(exponents @ np.log(quotes.mid / quoted.true_times))
    order = np.argsort(np.append(quoted.times, guides.times), kind="stable")
    rows, variances = Underlyings.joined([quoted, guides]).take(order), np.append(quotes.mid, guide_variances)[order]
    layout = Layout.of(False, quotes.layout.period, quotes.layout.count, rows.times)
    return Targets(
        layout=layout,
        blocks=layout.blocks(rows.loadings / np.sqrt(variances), rows.times),
        underlyings=rows,
        variances=variances,
        quote_rows=np.argsort(order)[:count],
        softness=np.where(order >= count, SOFTNESS, 0.0),
        multiplier_caps=np.where(order >= count, GUIDE_PENALTY, MISS_PENALTY),
        exponents=np.vstack([np.eye(count), exponents])[order],
    )


def _interpolate(quotes: QuoteSet) -> tuple[list[Instrument], Array]:
    """Return the guides, and each one's weight on each quote's log variance a year."""
    columns: dict[tuple[Kind, float], dict[float, list[int]]] = defaultdict(dict)
    for row in range(len(quotes.mid)):
        instrument = quotes.quote(row).instrument
        if instrument.tenor2 is None and instrument.start is None:
            columns[instrument.kind, instrument.tenor].setdefault(instrument.expiry, []).append(row)
    guides: list[Instrument] = []
    exponents = [np.zeros((0, len(quotes.mid)))]
    for (kind, tenor), rows_by_expiry in columns.items():
        expiries, weights = _spline(tuple(rows_by_expiry), tenor if kind == "caplet" else 0.0)
        guides += [Instrument(expiry, tenor, kind) for expiry in expiries]
        rows = [row for twins in rows_by_expiry.values() for row in twins]
        repeats = np.array([len(twins) for twins in rows_by_expiry.values()])  # quotes of one option share its weight
        column = np.zeros((len(expiries), len(quotes.mid)))
        column[:, rows] = np.repeat(weights / repeats, repeats, axis=1)
        exponents.append(column)
    return guides, np.vstack(exponents)


@memoised(64)
def _spline(quoted: tuple[float, ...], spacing: float) -> tuple[list[float], Array]:
    """Return the standard expiries in gaps wider than `spacing`, and each quote's weight there in a natural cubic
    spline.
    """
    known = np.array(quoted)
    within = STANDARD_EXPIRIES[(known[0] + TINY < STANDARD_EXPIRIES) & (known[-1] - TINY > STANDARD_EXPIRIES)]
    before = np.searchsorted(known, within + TINY) - 1
    unquoted = within - known[before] > TINY
    in_wide_gap = known[before + 1] - known[before] > spacing + TINY
    wanted = within[unquoted & in_wide_gap]
    if not wanted.size:
        return [], np.zeros((0, len(known)))
    from scipy.interpolate import CubicSpline  # on first use: it takes longer to import than a calibration to run

    knots, points = np.log(known + _SPLINE_OFFSET), np.log(wanted + _SPLINE_OFFSET)
    unit_quotes = np.eye(len(known))
    curved = CubicSpline(knots, unit_quotes, bc_type="natural")(points)
    straight = np.column_stack([np.interp(points, knots, unit) for unit in unit_quotes])
    calm = np.abs(curved).sum(axis=1, keepdims=True) < _MOST_MAGNIFICATION
    return wanted.tolist(), np.where(calm, curved, straight)
