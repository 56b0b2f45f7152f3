"""The par swaps that flatten a delta ladder: one for each point of the curve, sized by least squares."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from lmm_engine.arrays import Array
from lmm_engine.market.curve_quotes import Pillar, in_curve_quotes, quotes_of
from lmm_engine.market.market import Market
from lmm_engine.market.terms import BASIS_POINT, DAY, SAME_DATE, whole_months
from lmm_engine.notes import Note, Topic
from lmm_engine.pricing.known import KnownPeriods
from lmm_engine.products.resolve import schedule_of
from lmm_engine.products.trade import Trade
from lmm_engine.risk.delta import CurvePoint

_SHORTEST = 1 / 12
_MOST_SWAPS = 150  # a denser curve gets one for each quarter that it has a point in
_NOT_WORTH_A_SWAP = 1e-3  # of the ladder's largest entry
_FLAT = 0.01  # of the same


@dataclass(frozen=True, kw_only=True)
class SwapHedge:
    swaps: list[Trade]
    notes: list[Note]


def swap_hedge(market: Market, points: Sequence[CurvePoint], ladder: Array) -> SwapHedge:
    """A par swap has next to no delta to a discount curve, so only the projection curve's is hedged."""
    pillars = quotes_of(market.curve).pillars
    tenors = sorted({_tenor(market, pillar) for pillar in pillars if pillar.time > _SHORTEST - SAME_DATE}) or [1.0]
    if len(tenors) > _MOST_SWAPS:
        tenors = sorted({max(round(4 * tenor) / 4, _SHORTEST) for tenor in tenors})
    periods = {
        index: schedule_of(Trade("payer swap", 0.0, tenor), market).periods for index, tenor in enumerate(tenors)
    }
    swaps = KnownPeriods(len(tenors), periods, np.zeros(len(tenors), dtype=bool))
    par_rates = swaps.on(market).rates
    gradient = swaps.gradient(market, par_rates, np.ones(len(tenors)))
    deltas = in_curve_quotes(market.curve, market.discount_curve, gradient, len(tenors)) * BASIS_POINT
    is_projection = np.array([not point.is_discount for point in points])
    largest, sizes = np.abs(ladder).max(), np.abs(deltas[is_projection]).max(axis=0)

    def solved(chosen: Array) -> Array:
        notionals = np.zeros(len(tenors))
        scaled = deltas[is_projection][:, chosen] / sizes[chosen]
        notionals[chosen] = np.linalg.lstsq(scaled, -ladder[is_projection], rcond=1e-6)[0] / sizes[chosen]
        return notionals

    notionals = solved(np.flatnonzero(np.abs(solved(np.flatnonzero(sizes))) * sizes > _NOT_WORTH_A_SWAP * largest))
    left = np.abs(ladder + deltas @ notionals)
    worst = points[int(np.argmax(left))]
    notes = []
    if left.max() > _FLAT * largest:
        curve = "discount curve" if worst.is_discount else "curve"
        notes.append(Topic.DELTA_LEFT(share=float(left.max() / largest), label=worst.label, curve=curve))
    traded = np.flatnonzero(notionals).tolist() or [len(tenors) - 1]  # a swap of no size keeps it a list of trades
    return SwapHedge(
        swaps=[
            Trade(
                "receiver swap" if notionals[index] < 0 else "payer swap",
                0.0,
                tenors[index],
                float(par_rates[index]),
                abs(float(notionals[index])),
            )
            for index in traded
        ],
        notes=notes,
    )


def _tenor(market: Market, pillar: Pillar) -> float:
    """Return the tenor of the swap from spot that ends at a point of the curve."""
    if pillar.term is not None and whole_months(pillar.term):
        return pillar.term
    months = round(12 * pillar.time / (1 if market.convention.currency is None else 365.25 / 365))
    is_near = months > 0 and abs(months / 12 - pillar.time) < SAME_DATE + pillar.time / 1461
    return months / 12 if is_near else round(pillar.time / DAY) * DAY
