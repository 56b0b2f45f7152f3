"""The same programs as a user of cvxpy, SDPA or CSDP would state them: rows scaled to 1, unused forwards left out."""

import re
import subprocess
import tempfile
import time
import warnings
from pathlib import Path

import cvxpy as cp
import numpy as np

from lmm_engine import Instrument
from lmm_engine.model.fit import Fit
from lmm_engine.model.loadings import underlyings_of
from lmm_engine.risk.extremes import Limits, extreme_program, split_layout
from lmm_engine.solvers.program import Block, Linear, Program


def bound_program(fit: Fit, instrument: Instrument, upper: bool, band: float | None = None) -> Program:
    """Its optimum is the bound over the model's variance, negated for an upper bound."""
    rate, _ = underlyings_of(fit.quotes.forwards, [instrument])
    layout = split_layout(fit, rate.times)
    weight = (-1 if upper else 1) / fit.variances(rate)
    return extreme_program(fit, layout, layout.forms(rate.loadings, rate.times, weight), Limits(band))


def _trimmed(block: Block, level: float, cost: np.ndarray | None = None) -> tuple[np.ndarray, np.ndarray]:
    """The constraints' matrices in units of a typical variance, and the rows kept."""
    kept = block.factors.any(axis=1) | (False if cost is None else cost.any(axis=1))
    return block.with_factors(np.sqrt(level) * block.factors[kept]).matrices(), kept


def _entries(block: Block, matrices: np.ndarray, variable: cp.Variable, count: int) -> cp.Expression:
    coefficients = np.zeros((count, matrices.shape[1] ** 2))
    coefficients[block.rows] = matrices.reshape(block.count, coefficients.shape[1])
    return coefficients @ cp.vec(variable, order="C")


def _clarabel(problem: cp.Problem, start: float) -> tuple[float, float]:
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        try:
            problem.solve(solver=cp.CLARABEL, max_threads=1)
        except cp.SolverError:
            return time.perf_counter() - start, np.nan
    return time.perf_counter() - start, problem.value if problem.status in cp.settings.SOLUTION_PRESENT else np.nan


def clarabel_calibration(fit: Fit) -> tuple[float, float]:
    """Seconds and optimum of the least Frobenius norm."""
    start, count = time.perf_counter(), len(fit.quotes.mid)
    entries, norm = 0, 0
    for block, length in zip(fit.quotes.blocks, fit.quotes.layout.lengths):
        matrices, kept = _trimmed(block, fit.quotes.level)
        variable = cp.Variable((kept.sum(), kept.sum()), PSD=True)
        entries += _entries(block, matrices, variable, count)
        norm += length * cp.sum_squares(variable)
    return _clarabel(cp.Problem(cp.Minimize(norm), [entries == 1]), start)


def clarabel_bound(program: Program, level: float) -> tuple[float, float]:
    assert isinstance(program.objective, Linear)
    start, entries, value, constraints = time.perf_counter(), 0, 0, []
    for index, (block, form) in enumerate(zip(program.blocks, program.objective.costs)):
        matrices, kept = _trimmed(block, level, form.matrix())
        if not kept.any():
            continue
        variable = cp.Variable((kept.sum(), kept.sum()), symmetric=True)
        entries += _entries(block, matrices, variable, len(program.rhs))
        value += cp.sum(cp.multiply(level * form.matrix()[np.ix_(kept, kept)], variable))
        if program.band is None:
            constraints.append(variable >> 0)
        else:
            centre = program.band.roots[index][kept] @ program.band.roots[index][kept].T / level
            constraints += [variable >> centre / program.band.ratio, variable << centre * program.band.ratio]
    room = np.bincount(program.scalars.rows, program.scalars.upper, len(program.rhs))
    exact, wide = np.flatnonzero(room == 0), np.flatnonzero(room > 0)
    constraints += [entries[exact] == program.rhs[exact]] if exact.size else []
    constraints += (
        [entries[wide] >= program.rhs[wide], entries[wide] <= (program.rhs + room)[wide]] if wide.size else []
    )
    return _clarabel(cp.Problem(cp.Minimize(value), constraints), start)


def sdpa_text(program: Program, level: float) -> str:
    """In SDPA's sparse format, which maximises. Only for exact quotes and no band."""
    assert isinstance(program.objective, Linear) and not len(program.scalars.cost)
    sizes, lines = [], []
    for number, (block, form) in enumerate(zip(program.blocks, program.objective.costs), 1):
        matrices, kept = _trimmed(block, level, form.matrix())
        sizes.append(int(kept.sum()))
        cost = -level * form.matrix()[np.ix_(kept, kept)]
        for row, matrix in [(0, cost), *enumerate(matrices, block.first + 1)]:
            down, across = np.nonzero(np.triu(matrix))
            lines += [f"{row} {number} {i + 1} {j + 1} {v:.16g}" for i, j, v in zip(down, across, matrix[down, across])]
    return "\n".join(
        [str(len(program.rhs)), str(len(sizes)), " ".join(map(str, sizes)), " ".join(map(str, program.rhs)), *lines, ""]
    )


def external(solver: str, text: str, repeats: int = 3) -> tuple[float, float]:
    """The best seconds of the process, on a file already written, and its optimum as a minimum."""
    commands = {"SDPA": ["sdpa", "-ds", "in.dat-s", "-o", "out", "-numThreads", "1"], "CSDP": ["csdp", "in.dat-s"]}
    with tempfile.TemporaryDirectory() as folder:
        (Path(folder) / "in.dat-s").write_text(text)
        best = np.inf
        for _ in range(repeats):
            start = time.perf_counter()
            printed = subprocess.run(commands[solver], cwd=folder, capture_output=True, text=True).stdout
            best = min(best, time.perf_counter() - start)
    found = re.search(r"(?:objValPrimal\s*=|Dual objective value:)\s*(\S+)", printed)
    return best, -float(found[1]) if found else np.nan
