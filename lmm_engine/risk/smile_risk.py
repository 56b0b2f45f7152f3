"""A book's risk to the skew and the curvature of each quoted smile, with the vols at the money held."""

from collections import defaultdict
from collections.abc import Callable, Iterator

import numpy as np

from lmm_engine.arrays import Array
from lmm_engine.calibration.response import Response
from lmm_engine.market.instruments import CapQuote
from lmm_engine.market.vols import NORMAL
from lmm_engine.model.cap_surface import Quoted
from lmm_engine.model.shape_fit import shapes_of
from lmm_engine.model.smile import Blend, Node, RateShapes, smile_bumps
from lmm_engine.pricing.book import Book
from lmm_engine.pricing.inversion import ThroughScales, in_quotes
from lmm_engine.runtime.workload import watched

_STEP = 0.02  # of a bump


def node_risks(book: Book) -> dict[Node, Array]:
    """A rate's shape blends a few nodes. So the first node of every rate moves at once, then the second, and so on."""
    risks: dict[Node, Array] = defaultdict(lambda: np.zeros(2))
    moves: dict[Node, Array] = {}
    for holding in book.holdings:
        pricer, weights = holding.pricer.weighted_legs()
        if pricer.smile is None or not isinstance(pricer.smile.blends[0], Blend):
            continue
        blends = [blend for row in pricer.smile.rows if isinstance(blend := pricer.smile.blends[row], Blend)]
        moves |= {
            node: node.coefficient_moves()
            for node in {one for blend in blends for one, _ in blend.shares} - moves.keys()
        }
        base = np.array([sum(share * node.coefficients for node, share in blend.shares) for blend in blends])
        prices, count = pricer.leg_prices(), len(pricer.legs.instruments)
        for chosen in watched(_passes(blends, count)):
            changes = []
            for bump in (0, 1):
                moved = base.copy()
                moved[list(chosen)] += [_STEP * share * moves[node][:, bump] for node, share in chosen.values()]
                shapes = RateShapes(shapes=shapes_of(moved), rows=np.arange(len(blends)), blends=blends)
                by_leg = weights * (pricer.with_shapes(shapes).leg_prices() - prices) / _STEP
                changes.append(pricer.legs.by_instrument(by_leg, book.notionals[holding.indices]))
            for row, (node, _) in chosen.items():
                risks[node] += np.array(changes)[:, row % count]
    return risks


def _passes(blends: list[Blend], count: int) -> Iterator[dict[int, tuple[Node, float]]]:
    """Yield at most one node for each instrument. A spread has two rates, whose lists come end to end."""
    for first in range(0, len(blends), count):
        for place in range(max(len(blend.shares) for blend in blends[first : first + count])):
            rows = (row for row in range(first, first + count) if place < len(blends[row].shares))
            yield {row: blends[row].shares[place] for row in rows}


def cap_risks(book: Book, response: Callable[[], Response]) -> dict[CapQuote, Array]:
    """A maturity's offsets are from its own swap rate. The caplets' vols at the money follow the surface."""
    fit, risks = book.fit, dict[CapQuote, Array]()
    if not fit.cap_surfaces:
        return risks
    gradient = ThroughScales(fit, response, book.gradient()).gradient
    in_vols = in_quotes(fit, response, gradient)
    sizes = np.array([(len(one.problem.quoted.caplets), len(one.parameters)) for one in fit.cap_surfaces])
    of_vols = np.split(in_vols[-sizes[:, 0].sum() :], np.cumsum(sizes[:-1, 0]))
    of_smiles = np.split(np.zeros(sizes[:, 1].sum()) + gradient.cap_smiles, np.cumsum(sizes[:-1, 1]))
    for surface, through_vols, through_smiles in zip(fit.cap_surfaces, of_vols, of_smiles):
        quoted = surface.problem.quoted
        in_parameters = through_vols @ surface.through_vols()[1] + through_smiles
        by_bump = [
            in_parameters @ surface.moves(bump * _per_normal_vol(quoted)) for bump in smile_bumps(quoted.offsets)
        ]
        risks |= dict(zip(quoted.rows, np.transpose(by_bump)))
    return risks


def _per_normal_vol(quoted: Quoted) -> Array:
    """Return the move in each flat vol for a unit of normal vol: one over the log mean of its strike and its rate."""
    if quoted.vol_type == NORMAL:
        return np.ones(len(quoted.quotes))
    levels = (
        np.maximum(quoted.vol_type.level(quoted.strikes), 1e-6),
        quoted.vol_type.level(quoted.par_rates[quoted.row_of]),
    )
    return 1 / (np.sqrt(levels[0] * levels[1]) * 2 / 3 + (levels[0] + levels[1]) / 6)
