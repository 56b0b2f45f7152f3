"""What a market's caps say of its caplets: those at the money are stripped, and each period with strikes is fitted."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np
from scipy.linalg import block_diag

from lmm_engine.arrays import Array
from lmm_engine.market.caps import Strip, strip_caps, through_stripping
from lmm_engine.market.curve_gradient import CurveGradient
from lmm_engine.market.instruments import CapMaturity
from lmm_engine.market.market import Market, cap_rows
from lmm_engine.market.terms import SAME_DATE, SAME_STRIKE, term_label, whole_months
from lmm_engine.model.cap_surface import CapSurface
from lmm_engine.model.loadings import Underlyings
from lmm_engine.model.shape_fit import shapes_of
from lmm_engine.model.smile import RateShapes
from lmm_engine.model.surface import tenors_of
from lmm_engine.notes import Note, Topic

_BADLY_MISSED = 0.05  # of a vol


def caplets_from(
    market: Market, has_smile: bool, earlier: Sequence[CapSurface] = ()
) -> tuple[Strip, tuple[CapSurface, ...]]:
    """Return the caplets, and the surfaces whose caps come last among them. `earlier` ones are followed, not fitted."""
    rows = cap_rows(market)
    by_strike = {
        row.tenor for row, quotes in rows.items() if isinstance(row, CapMaturity) or (has_smile and len(quotes) > 1)
    }
    groups = [{row: quotes for row, quotes in rows.items() if row.tenor == period} for period in sorted(by_strike)]
    if earlier:
        surfaces = tuple(surface.following(market, group) for surface, group in zip(earlier, groups))
    else:
        surfaces = tuple(CapSurface.of(market, group) for group in groups)
    whole = strip_caps(market, [row for row in rows if row.tenor not in by_strike])
    for part in (surface.strip() for surface in surfaces):
        whole = Strip(
            caplets=[*whole.caplets, *part.caplets],
            caps=[*whole.caps, *(replace(cap, members=cap.members + len(whole.caplets)) for cap in part.caps)],
            jacobian=block_diag(whole.jacobian, part.jacobian) if whole.caps else part.jacobian,
        )
    return whole, surfaces


def through_caplets(
    market: Market, strip: Strip, surfaces: Sequence[CapSurface], vols_adjoint: Array, smiles_adjoint: Array | float
) -> CurveGradient:
    """Return a value's gradient through what `caplets_from` gives, with the caps' quotes held."""
    total, caplets, caps = CurveGradient(), len(strip.caplets), len(strip.caps)
    in_parameters = np.zeros(sum(len(surface.parameters) for surface in surfaces)) + smiles_adjoint
    for surface in reversed(surfaces):
        quoted, others = surface.problem.quoted, len(in_parameters) - len(surface.parameters)
        total += surface.curve_gradient(vols_adjoint[caplets - len(quoted.caplets) : caplets], in_parameters[others:])
        caplets, caps, in_parameters = caplets - len(quoted.caplets), caps - len(quoted.rows), in_parameters[:others]
    if not caps:
        return total
    stripped = Strip(caplets=strip.caplets[:caplets], caps=strip.caps[:caps], jacobian=strip.jacobian[:caplets, :caps])
    return total + through_stripping(market, stripped, vols_adjoint[:caplets])


def surface_of(surfaces: Sequence[CapSurface], rates: Underlyings) -> Array:
    """Return the surface that gives each caplet its smile: that of the nearest period which reaches it."""
    periods, reaches = np.array([(surface.period, surface.reach) for surface in surfaces]).T
    is_short = np.minimum(rates.true_times, reaches.max())[:, None] > reaches + SAME_DATE
    return np.lexsort((np.abs(np.log(tenors_of(rates)[:, None] / periods)), is_short))[:, 0]


@dataclass(frozen=True, kw_only=True)
class _Source:
    caveats: tuple[Note, ...]
    lowest: float  # quoted strike, less the caplet's forward
    highest: float

    def notes(self, offset: float) -> list[Note]:
        is_within = self.lowest - SAME_STRIKE <= offset <= self.highest + SAME_STRIKE
        return [*self.caveats, *([] if is_within else [Topic.BEYOND_STRIKES()])]


def caplet_shapes(surfaces: Sequence[CapSurface], rates: Underlyings) -> RateShapes:
    chosen = surface_of(surfaces, rates)
    by_surface = np.array([surface.coefficients(rates.true_times) for surface in surfaces])
    strikes = [surface.problem.quoted.strikes for surface in surfaces]
    caveats = [_missed(surface) for surface in surfaces]
    sources = []
    for caplet, forward, index in zip(rates.instruments, rates.forwards.tolist(), chosen.tolist()):
        period = surfaces[index].period
        is_borrowed = whole_months(caplet.tenor) is not None and abs(caplet.tenor - period) > SAME_DATE
        borrowed = [Topic.SMILE_BORROWED(name=f"the {term_label(period)} caps")] if is_borrowed else []
        lowest, highest = (float(strike) - forward for strike in (strikes[index].min(), strikes[index].max()))
        sources.append(_Source(caveats=(*borrowed, *caveats[index]), lowest=lowest, highest=highest))
    rows = np.arange(len(chosen))
    return RateShapes(shapes=shapes_of(by_surface[chosen, rows]), rows=rows, blends=sources)


def _missed(surface: CapSurface) -> list[Note]:
    quote, miss = (surface.fitted or surface).worst_miss
    return [Topic.SMILE_MISSED(name=quote.name)] if miss > _BADLY_MISSED else []
