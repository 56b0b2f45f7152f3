"""Quotes that disagree with the rest, by two witnesses: the model, and a smooth surface through the neighbours.

Each predicts every quote from all the others. They err in different places, so the mean of their scores finds more
wrong quotes than either does, and names fewer right ones.
"""

from dataclasses import dataclass

import numpy as np

from lmm_engine.arrays import Array
from lmm_engine.calibration.entropy import chosen_prior
from lmm_engine.calibration.noise import FEWEST_QUOTES, LeftOut, left_out, left_out_by
from lmm_engine.errors import InputError
from lmm_engine.model.nearness import distances, smooth_kernel
from lmm_engine.model.quoteset import QuoteSet
from lmm_engine.runtime.threads import one_blas_thread

# These were chosen by planting wrong quotes in real matrices.
SUSPECT_SCORE = 3.5
_LEAST_MISS = 0.03  # of the variance: on a very smooth matrix, less than this stands out and means nothing
_REACH, _LINE_SHARE, _NUGGET = 2.0, 0.01, 0.001


@dataclass(frozen=True, kw_only=True)
class Suspect:
    row: int
    expected: float  # cumulative variance
    score: float  # in robust deviations, above what the others imply


def find_suspects(quotes: QuoteSet) -> list[Suspect]:
    """Return the suspects, the worst first."""
    if len(quotes.mid) < FEWEST_QUOTES:
        raise InputError(f"Suspects are found among {FEWEST_QUOTES} quotes or more. Add some, or use output=table.")
    with one_blas_thread():
        by_model = left_out(quotes, chosen_prior(quotes, fallback="smooth"))
        misses, scores = by_model.misses.copy(), by_model.scores.copy()
        for kind in ("swaption", "caplet"):
            rows = np.array([row for row in range(len(misses)) if _is_plain(quotes, row, kind)], dtype=int)
            if len(rows) >= FEWEST_QUOTES:
                by_surface = _by_surface(quotes, rows)
                misses[rows] = (misses[rows] + by_surface.misses) / 2
                scores[rows] = (scores[rows] + by_surface.scores) / 2
    expected = quotes.mid * np.exp(-misses)
    is_outside = (expected < quotes.lower) | (expected > quotes.upper)
    is_suspect = (np.abs(scores) > SUSPECT_SCORE) & (np.abs(misses) > _LEAST_MISS) & is_outside
    worst = sorted(np.flatnonzero(is_suspect).tolist(), key=lambda row: -abs(scores[row]))
    return [Suspect(row=row, expected=float(expected[row]), score=float(scores[row])) for row in worst]


def _is_plain(quotes: QuoteSet, row: int, kind: str) -> bool:
    return quotes.quote(row).instrument.kind == kind and quotes.quote(row).instrument.start is None


def _by_surface(quotes: QuoteSet, rows: Array) -> LeftOut:
    """Leave each quote out of a Gaussian process in the log of the absolute variance a year.

    Each row and column has a little of its own.
    """
    rates, instruments = quotes.underlyings.take(rows), [quotes.quote(row).instrument for row in rows]
    by_expiry, by_tenor = distances(rates.times), distances([instrument.tenor for instrument in instruments])
    along_expiry, along_tenor = smooth_kernel(by_expiry, _REACH), smooth_kernel(by_tenor, _REACH)
    lines = along_expiry * (by_tenor == 0) + along_tenor * (by_expiry == 0)
    precision = np.linalg.inv(1 + along_expiry * along_tenor + _LINE_SHARE * lines + _NUGGET * np.eye(len(rows)))
    logs = np.log(quotes.mid[rows] / rates.true_times * quotes.forwards.dynamics.level(rates.forwards) ** 2)
    return left_out_by(precision @ (logs - logs.mean()), precision.diagonal())
