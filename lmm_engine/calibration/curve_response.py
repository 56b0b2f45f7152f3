"""How a curve moves a value through the calibration: by its loadings, its targets and its prior.

At the optimum the conditions of the entropy fit hold. With their multipliers w and M from the adjoint, the effect is
the change in

    sum_k y_k A_k(M) - w_k (A_k(X) - edge_k) - sum_b l_b Tr(P_b^-1 M_b)

with X, y, w and M held. That takes no new solve.
"""

import numpy as np

from lmm_engine.arrays import Array
from lmm_engine.calibration.response import Response
from lmm_engine.market.curve_gradient import CurveGradient
from lmm_engine.model.loadings import variance_drifts
from lmm_engine.model.loadings_adjoint import through_rates
from lmm_engine.model.priors import factors_adjoints


def through_calibration(response: Response, gradients: list[Array]) -> CurveGradient:
    """Return a value's gradient with the quoted vols held, from its derivative in the covariance."""
    fit, quotes, targets = response.fit, response.fit.quotes, response.fit.targets
    rows_adjoint, moves = response.adjoint(gradients)
    roots = np.sqrt(targets.variances)
    scaled = targets.underlyings.loadings / roots
    in_scaled = fit.layout.loadings_adjoint(
        scaled, targets.underlyings.times, _in_factors(response, rows_adjoint, moves)
    )
    in_log_mids = -(in_scaled * scaled).sum(axis=(0, 1)) / 2 @ targets.exponents
    edges, in_edges = (
        np.where(response.sides == 0, quotes.lower, quotes.upper),
        rows_adjoint[response.rows] / quotes.mid,
    )
    of_mids, of_edges = (variance_drifts(fit.forwards, quotes.underlyings, one) for one in (quotes.mid, edges))
    in_forwards = np.zeros(len(roots))
    in_forwards[response.rows] = (in_log_mids - in_edges * edges) * of_mids / quotes.mid + in_edges * of_edges
    return through_rates(fit.forwards, targets.underlyings, forwards=in_forwards, loadings=in_scaled / roots)


def _in_factors(response: Response, rows_adjoint: Array, moves: list[Array]) -> list[Array]:
    fit, blocks = response.fit, response.fit.targets.blocks
    assert fit.prior is not None
    moves = [basis @ move @ basis.T for basis, move in zip(response.bases, moves)]
    in_log_vols = [
        2 * length * np.linalg.solve(prior, move).diagonal()
        for length, prior, move in zip(fit.layout.lengths, fit.prior.matrices, moves)
    ]
    adjoints = factors_adjoints(fit.prior, fit.targets, in_log_vols)
    for adjoint, block, matrix, move in zip(adjoints, blocks, fit.matrices, moves):
        adjoint += 2 * block.by_factor(response.y) * (move @ block.factors)
        adjoint -= 2 * block.by_factor(rows_adjoint) * (matrix @ block.factors)
    return adjoints
