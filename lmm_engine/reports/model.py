"""What is shown of the calibrated model itself."""

import numpy as np

from lmm_engine.arrays import Array
from lmm_engine.calibration.factors import Factors
from lmm_engine.errors import InputError
from lmm_engine.market.instruments import kind_of
from lmm_engine.market.terms import TINY, term_label
from lmm_engine.model.fit import MISS_TOLERANCE, Fit
from lmm_engine.model.loadings import quoted_vols
from lmm_engine.notes import Status, Topic
from lmm_engine.reports.table import Matrix, Row, Table, quote_columns

_RANK_CUTOFF = 1e-6  # of the largest eigenvalue: the solver leaves this much where the optimum has none


def solve_summary(fit: Fit) -> Row:
    solution, quotes = fit.solution, fit.quotes
    spectrum = np.linalg.eigvalsh(solution.matrices[0])
    rank = len(spectrum) if fit.kept_rows is None else int((spectrum > _RANK_CUTOFF * spectrum[-1]).sum())
    errors = quoted_vols(fit.forwards, quotes.underlyings, fit.fitted) / quotes.vols - 1
    forward_count = fit.layout.count - first_shown(fit, 0.0)
    figures = {"Objective value" if name == "value" else name.capitalize(): float(x) for name, x in fit.figures.items()}
    return {
        "Quotes": len(quotes.mid),
        "Missed": int(fit.missed.sum()),
        "Rms relative error": float(np.sqrt(np.mean(errors**2))),
        "Worst relative error": float(np.abs(errors).max()),
        "Forwards": forward_count,
        "Blocks": len(fit.matrices),
        "Solved by": solution.solver,
        "Iterations": solution.iterations,
        **figures,
        "Duality gap": solution.gap,
        "Primal residual": solution.primal_residual,
        "Dual residual": solution.dual_residual,
        "Rank": min(rank, forward_count),
        "Status": fit.status.plus(fit.correlation_notes()),
        **({} if fit.noise is None else {"Noise as a share of the vol": float(np.median(fit.noise.sizes)) / 2}),
    }


def fixing_labels(fit: Fit) -> list[str]:
    return [term_label(start) for start in fit.forwards.starts]


def first_shown(fit: Fit, time: float) -> int:
    """Return the first forward in the grids of a period: the one that has fixed is shown only if a quote loads on
    it.
    """
    layout, quoted = fit.layout, fit.quotes.underlyings
    current = int(time / layout.period + TINY)
    if layout.stationary:
        needed = fit.quotes.blocks[0].factors[0].any()
    else:
        needed = quoted.deltas[current, quoted.times > time + TINY].any()
    return current if needed or current + 1 == layout.count else current + 1


def _period_rows(fit: Fit, time: float) -> tuple[int, slice, list[str]]:
    """Return the block in force just after `time`, its rows for the forwards shown, and their labels."""
    layout = fit.layout
    horizon = layout.period * layout.count
    if not 0 <= time < horizon - TINY:
        raise InputError(f"The time must be from 0 to before the last forward ends, at {term_label(horizon)}.")
    segment, first = layout.at(time), first_shown(fit, time)
    return segment.block, slice(first - segment.first, layout.count - segment.first), fixing_labels(fit)[first:]


def covariance_matrix(fit: Fit, matrices: list[Array], time: float, status: Status) -> Matrix:
    block, rows, labels = _period_rows(fit, time)
    notes = fit.correlation_notes(since=fit.layout.heads[block].start, until=time + 2 * TINY)
    return Matrix(down=labels, across=labels, values=matrices[block][rows, rows].copy(), status=status.plus(notes))


def _factor_names(factors: Factors) -> list[str]:
    return [f"Factor {number}" for number in range(1, factors.loadings[0].shape[1] + 1)]


def _factors_fit(fit: Fit, factors: Factors) -> Array:
    quotes = fit.quotes
    above_bid = factors.vols >= quotes.all_bids[quotes.used] * (1 - MISS_TOLERANCE)
    below_ask = factors.vols <= quotes.all_asks[quotes.used] * (1 + MISS_TOLERANCE)
    return above_bid & below_ask


def loadings_matrix(fit: Fit, factors: Factors, time: float) -> Matrix:
    block, rows, labels = _period_rows(fit, time)
    error = float(np.sqrt(np.mean((factors.vols / fit.quotes.vols - 1) ** 2)))
    misses = [] if _factors_fit(fit, factors).all() else [Topic.FACTORS_MISS(error=error)]
    return Matrix(
        down=labels,
        across=_factor_names(factors),
        values=factors.loadings[block][rows].copy(),
        status=Status([*misses, *fit.correlation_notes(since=fit.layout.heads[block].start, until=time + 2 * TINY)]),
    )


def loadings_table(fit: Fit, factors: Factors) -> Table:
    """Return the loadings for every period."""
    layout, names, rows = fit.layout, _factor_names(factors), []
    for segment in layout.segments:
        alive = factors.loadings[segment.block][: layout.count - segment.first]
        for forward, loadings in enumerate(alive.tolist(), segment.first):
            rows.append({"From": segment.start, "Forward": layout.period * forward, **dict(zip(names, loadings))})
    return Table(columns=("From", "Forward", *names), rows=rows)


def factor_fit_table(fit: Fit, factors: Factors) -> Table:
    fits, rows = _factors_fit(fit, factors), []
    for row in np.argsort(fit.quotes.used):
        quote, model = fit.quotes.quote(row), float(factors.vols[row])
        figures = {
            "Market": quote.vol,
            "Model": model,
            "Error": model - quote.vol,
            "Truncated": float(factors.truncated_vols[row]),
            "Status": Status() if fits[row] else Status([Topic.MISSED()]),
        }
        if kind_of(quote) != "correlation":
            rows.append(quote_columns(quote) | figures)
    vols = ("Market", "Model", "Error", "Truncated")
    return Table(columns=("Type", "Expiry", "Tenor", *vols, "Status"), rows=rows, vol_columns=vols)
