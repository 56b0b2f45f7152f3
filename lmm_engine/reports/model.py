"""What is shown of the calibrated model itself."""

import numpy as np

from lmm_engine.errors import InputError
from lmm_engine.market.terms import TINY, term_label
from lmm_engine.model.fit import Fit
from lmm_engine.reports.table import Row


def solve_summary(fit: Fit) -> Row:
    solution, quotes = fit.solution, fit.quotes
    spectra = [np.linalg.eigvalsh(matrix) for matrix in solution.matrices]
    ranks = [len(own) if fit.kept_rows is None else int((own > 1e-6 * own[-1]).sum()) for own in spectra]
    errors = (
        quotes.forwards.vols_of(quotes.underlyings, fit.fitted) / [quotes.quotes[place].vol for place in quotes.used]
        - 1
    )
    return {
        "Quotes": len(quotes.mid),
        "Missed": int(fit.missed.sum()),
        "Rms relative error": float(np.sqrt(np.mean(errors**2))),
        "Worst relative error": float(np.abs(errors).max()),
        "Forwards": fit.layout.count - first_shown(fit, 0.0),
        "Blocks": len(fit.matrices),
        "Solved by": solution.solver,
        "Iterations": solution.iterations,
        **{
            ("Objective value" if name == "value" else name.capitalize()): float(value)
            for name, value in fit.figures.items()
        },
        "Duality gap": solution.gap,
        "Primal residual": solution.primal_residual,
        "Dual residual": solution.dual_residual,
        "Rank": min(ranks[0], fit.layout.count - first_shown(fit, 0.0)),
        "Status": fit.status,
    }


def first_shown(fit: Fit, time: float) -> int:
    """The first forward in the grids of a period: the one that has fixed is shown only if a quote loads on it."""
    layout, own = fit.layout, fit.quotes.underlyings
    current = int(time / layout.period + TINY)
    if layout.stationary:
        needed = fit.quotes.blocks[0].factors[0].any()
    else:
        needed = own.loadings[current, own.times > time + TINY].any()
    return current if needed or current + 1 == layout.count else current + 1


def period_rows(fit: Fit, time: float) -> tuple[int, slice, list[str]]:
    """The block in force just after `time`, its rows for the forwards shown, and their fixing times from today."""
    layout = fit.layout
    if not 0 <= time < layout.period * layout.count - TINY:
        raise InputError(
            f"The time must be from 0 to before the last forward ends, at {term_label(layout.period * layout.count)}."
        )
    segment, first = layout.at(time), first_shown(fit, time)
    labels = [term_label(layout.period * index) for index in range(first, layout.count)]
    return segment.block, slice(first - segment.first, layout.count - segment.first), labels
