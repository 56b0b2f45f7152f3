"""The one way in to the solvers. What comes out has been verified: a solution, a ray or a certificate."""

from collections.abc import Iterator
from dataclasses import replace
from itertools import islice
from typing import Final

import numpy as np

from lmm_engine.errors import InfeasibleError, NumericalError, UnboundedError
from lmm_engine.runtime.threads import one_blas_thread
from lmm_engine.solvers.costs import clarabel_bytes, clarabel_seconds, structured_seconds
from lmm_engine.solvers.interior_point import structured_candidates
from lmm_engine.solvers.presolve import Cone, Ray, reduce_program
from lmm_engine.solvers.program import Candidate, Program, Solution, Spectral, no_cost
from lmm_engine.solvers.smoothed_dual import banded_candidates
from lmm_engine.solvers.verify import GAP_TOLERANCE, verify, verify_ray

FALLBACK_SECONDS = 10.0  # Clarabel gets a second try at a program only if it would be done by then
CLARABEL_MAX_BYTES = 4e9  # what a desk's machine can spare
_MOST_CANDIDATES = 4
DEFAULT_SOLVER: Final = "auto"


def solve(program: Program, solver: str = DEFAULT_SOLVER, gap: float = GAP_TOLERANCE) -> Solution:
    """Return a solution that is verified to `gap`, or raise InfeasibleError, UnboundedError or NumericalError.

    UnboundedError says that the objective falls without limit from any feasible point; it does not prove one exists.
    """
    with one_blas_thread():
        try:
            return _optimum(program, solver, gap)
        except NumericalError as failure:
            if not _is_smoothed(program, solver) and _is_infeasible(program, solver):
                raise InfeasibleError("no covariance meets the constraints") from None
            remedy = "solver=auto" if solver == "clarabel" else "a small tolerance, such as 0.01, or fewer quotes"
            raise NumericalError(f"The solver's answer failed verification ({failure}). Try {remedy}.") from None


def estimated_seconds(program: Program, solver: str = DEFAULT_SOLVER) -> float:
    """Return a rough time on one core, from the sizes alone, so that the same input always gets the same verdict."""
    return clarabel_seconds(program) if _needs_clarabel(program, solver) else structured_seconds(program)


def _needs_clarabel(program: Program, solver: str) -> bool:
    return solver == "clarabel" or program.floor is not None or isinstance(program.objective, Spectral)


def _is_smoothed(program: Program, solver: str) -> bool:
    return program.band is not None and not _needs_clarabel(program, solver)


def _optimum(program: Program, solver: str, gap: float = GAP_TOLERANCE) -> Solution:
    failure = NumericalError("no answer")
    for name, candidate in _candidates(program, solver, gap):
        try:
            return verify(program, candidate, name, gap)
        except NumericalError as error:
            failure = error
    raise failure


def _cones(program: Program) -> list[Cone]:
    cones = reduce_program(program)
    if not isinstance(cones, Ray):
        return cones
    if verify_ray(program, cones.block, cones.direction):
        raise UnboundedError("no constraint limits the objective")
    raise NumericalError("a ray that does not hold")


def _candidates(program: Program, solver: str, gap: float) -> Iterator[tuple[str, Candidate]]:
    if _is_smoothed(program, solver):
        yield from (("smoothed dual", one) for one in islice(banded_candidates(program, gap), _MOST_CANDIDATES))
    elif not _needs_clarabel(program, solver):
        yield from (("interior point", one) for one in structured_candidates(program, _cones(program)))
    if not _needs_clarabel(program, solver) and clarabel_seconds(program) > FALLBACK_SECONDS:
        return
    cones = _cones(program)
    # Clarabel aborts the whole process when an allocation fails.
    if clarabel_bytes(program) > CLARABEL_MAX_BYTES:
        raise NumericalError("too large for Clarabel's memory")
    from lmm_engine.solvers.conic import conic_candidates

    yield from (("clarabel", candidate) for candidate in conic_candidates(program, cones))


def _is_infeasible(program: Program, solver: str) -> bool:
    """Let every row miss at a price. A verified dual value above zero is Farkas's certificate."""
    scalars = replace(program.scalars, cost=np.zeros_like(program.scalars.cost))
    relaxed = replace(
        program, objective=no_cost(program.blocks), scalars=scalars.elastic(np.arange(len(program.rhs)), 1)
    )
    try:
        return _optimum(relaxed, solver).dual_value > 10 * GAP_TOLERANCE
    except NumericalError:
        return False
