from dataclasses import replace

import numpy as np
import pytest

from lmm_engine import InfeasibleError, NumericalError, UnboundedError
from lmm_engine.solvers import solve as solving
from lmm_engine.solvers.presolve import Ray
from lmm_engine.solvers.program import (
    Band,
    Block,
    Candidate,
    Entropy,
    Form,
    Frobenius,
    Linear,
    Program,
    Spectral,
    between,
)
from lmm_engine.solvers.solve import solve
from lmm_engine.solvers.verify import verify, verify_ray

BOTH = pytest.mark.parametrize("solver", ["auto", "clarabel"])
UNIT_DIAGONAL = [Block(0, 2, np.eye(2))]
LEAST_CORRELATION = Linear([Form.of(np.array([[0, 0.5], [0.5, 0]]))])


@BOTH
def test_linear(solver):
    solution = solve(Program(UNIT_DIAGONAL, LEAST_CORRELATION, np.array([1.0, 4.0])), solver)
    assert solution.value == pytest.approx(-2, abs=1e-6)
    assert solution.y == pytest.approx([-1, -0.25], abs=1e-3)  # the derivative of -sqrt(b1 b2)


@BOTH
def test_two_sided_rows(solver):
    program = between(UNIT_DIAGONAL, LEAST_CORRELATION, np.array([0.5, 1.0]), np.array([1.0, 9.0]))
    assert solve(program, solver).value == pytest.approx(-3, abs=1e-6)


@BOTH
def test_entropy_keeps_the_priors_regression(solver):
    prior = np.array([[1, 0.5], [0.5, 1]])
    program = Program(
        [Block(0, 1, np.eye(2)[:, :1])], Entropy([np.linalg.cholesky(prior)], np.ones(1)), np.array([4.0])
    )
    assert solve(program, solver).matrices[0] == pytest.approx(np.array([[4, 2], [2, 1.75]]), abs=1e-3)


@BOTH
def test_soft_row(solver):
    """x - log x + (x - 3)^2 / 2 is least where x^2 - 2 x - 1 = 0."""
    program = Program(
        [Block(0, 1, np.ones((1, 1)))], Entropy([np.eye(1)], np.ones(1)), np.array([3.0]), softness=np.ones(1)
    )
    assert solve(program, solver).matrices[0][0, 0] == pytest.approx(1 + np.sqrt(2), abs=1e-4)


@BOTH
def test_frobenius_is_the_nearest_correlation(solver):
    program = Program(UNIT_DIAGONAL, Frobenius([np.array([[1, 3.0], [3, 1]])], np.ones(1)), np.ones(2))
    assert solve(program, solver).matrices[0] == pytest.approx(np.ones((2, 2)), abs=1e-5)


def test_spectral():
    assert solve(
        Program(UNIT_DIAGONAL, Spectral([np.zeros((2, 2))], 1.0), np.array([1.0, 2.0]))
    ).value == pytest.approx(2)


@BOTH
def test_band(solver):
    """The eigenvalues 1 - r and 1 + r must lie between 1 / 1.5 and 1.5."""
    program = Program(UNIT_DIAGONAL, LEAST_CORRELATION, np.ones(2), band=Band([np.eye(2)], 1.5))
    assert solve(program, solver).value == pytest.approx(-1 / 3, abs=1e-6)


def test_floor():
    assert solve(Program(UNIT_DIAGONAL, LEAST_CORRELATION, np.ones(2), floor=0.2)).value == pytest.approx(0.2, abs=1e-6)
    with pytest.raises(InfeasibleError):
        solve(Program(UNIT_DIAGONAL, LEAST_CORRELATION, np.ones(2), floor=1.2))


@BOTH
def test_repeated_rows(solver):
    blocks = [Block(0, 4, np.hstack([np.eye(2), np.eye(2)]))]
    assert solve(Program(blocks, LEAST_CORRELATION, np.ones(4)), solver).value == pytest.approx(-1, abs=1e-6)


@BOTH
def test_infeasible(solver):
    blocks = [Block(0, 3, np.array([[1.0, 0, 1], [0, 1, 1]]))]
    with pytest.raises(InfeasibleError):
        solve(Program(blocks, LEAST_CORRELATION, np.array([1, 1, 4.1])), solver)


@BOTH
def test_unbounded(solver):
    with pytest.raises(UnboundedError):
        solve(
            Program([Block(0, 1, np.eye(2)[:, :1])], Linear([Form(np.ones((2, 1)), -np.ones(1))]), np.ones(1)), solver
        )


@pytest.mark.parametrize(
    "fault",
    [
        {"roots": [np.array([[1.001], [-1.0]])]},  # off the constraints
        {"roots": [np.eye(2)]},  # feasible but not optimal
        {"y": np.array([-0.9, -0.1])},  # no gap, but an indefinite dual matrix
        {"y": np.array([np.nan, 0])},
    ],
)
def test_verifier_refuses(fault):
    program = Program(UNIT_DIAGONAL, LEAST_CORRELATION, np.ones(2))
    right = Candidate([np.array([[1.0], [-1.0]])], np.zeros(0), np.array([-0.5, -0.5]), 0)
    assert verify(program, right, "").value == pytest.approx(-1)
    with pytest.raises(NumericalError):
        verify(program, replace(right, **fault), "")


@pytest.mark.parametrize(
    ("root", "y", "figure"),
    [
        ([[1 + 5e-7], [-1 / (1 + 5e-7)]], [-0.5, -0.5], "primal_residual"),  # the same value, on a wrong diagonal
        ([[1.0], [-1.0]], [-0.501, -0.499], "dual_residual"),  # the same dual value, and an eigenvalue of -1e-6
        ([[1.0], [-1.0]], [-0.500002, -0.500002], "gap"),  # both sides feasible
    ],
)
def test_each_of_the_verifiers_checks_refuses_a_small_fault_alone(monkeypatch, root, y, figure):
    program = Program(UNIT_DIAGONAL, LEAST_CORRELATION, np.ones(2))
    candidate = Candidate([np.array(root)], np.zeros(0), np.array(y), 0)
    with pytest.raises(NumericalError):
        verify(program, candidate, "")
    monkeypatch.setattr(f"lmm_engine.solvers.verify.{figure.split('_')[0].upper()}_TOLERANCE", 1e-5)
    assert getattr(verify(program, candidate, "", gap=1e-5 if figure == "gap" else 1e-6), figure) > 1e-7


FIRST_VARIANCE_FIXED = [Block(0, 1, np.eye(2)[:, :1])]
GREATEST_SUM = Linear([Form(np.ones((2, 1)), -np.ones(1))])


@pytest.mark.parametrize(
    ("changes", "direction", "holds"),
    [
        ({}, [0, 1], True),
        ({}, [1e-3, 1], False),  # moves the constraint
        ({"objective": Linear([Form(np.ones((2, 1)), np.ones(1))])}, [0, 1], False),  # raises the objective
        ({"band": Band([np.eye(2)], 2.0)}, [0, 1], False),  # leaves the band
    ],
)
def test_a_ray_must_hold(changes, direction, holds):
    program = replace(Program(FIRST_VARIANCE_FIXED, GREATEST_SUM, np.ones(1)), **changes)
    assert verify_ray(program, 0, np.array(direction, dtype=float)) == holds


def test_a_false_ray_is_never_reported_as_unbounded(monkeypatch):
    monkeypatch.setattr(solving, "reduce_program", lambda _: Ray(0, np.array([1.0, -1.0])))
    with pytest.raises(NumericalError):
        solve(Program(UNIT_DIAGONAL, LEAST_CORRELATION, np.ones(2)))


def test_clarabel_takes_over_from_a_failed_solver(monkeypatch):
    wrong = Candidate([np.eye(2)], np.zeros(0), np.zeros(2), 1)
    monkeypatch.setattr(solving, "structured_candidates", lambda *_: iter([wrong]))
    solution = solve(Program(UNIT_DIAGONAL, LEAST_CORRELATION, np.ones(2)))
    assert (solution.solver, solution.value) == ("clarabel", pytest.approx(-1, abs=1e-6))
