"""Estimates of a solve's time and memory, from its sizes alone. They were fitted to runs on one core."""

from lmm_engine.solvers.program import Entropy, Frobenius, Program, Spectral

_USUAL_ITERATIONS, _BANDED_ITERATIONS = 25, 12
_FLOPS_A_SECOND = 2.5e10
_BLOCK_OVERHEAD = 4e6  # Python's own work on a block in an iteration, in flops
_CUBES_A_BLOCK = 100  # its eigenvalues, factors and products, in cubes of its side
_CLARABEL_START_SECONDS = 0.02
_CLARABEL_FLOPS_A_SECOND = 2.5e8  # of one factorisation, over all its iterations
_CLARABEL_BYTES_AN_ENTRY = 50


def structured_seconds(program: Program) -> float:
    slow_kernel = program.band is not None or isinstance(program.objective, Frobenius)
    flops = len(program.rhs) ** 3 / 3
    for block in program.blocks:
        size = block.size if slow_kernel or block.is_dense else min(block.size, block.count)
        flops += _BLOCK_OVERHEAD + _CUBES_A_BLOCK * size**3 + block.count**2 * size
        if slow_kernel or block.is_dense:
            flops += block.count * size**2 * (block.count + 4 * size) / 4
    return (_USUAL_ITERATIONS if program.band is None else _BANDED_ITERATIONS) * flops / _FLOPS_A_SECOND


def _clarabel_sides(program: Program) -> list[float]:
    """Return the side of the dense matrix that Clarabel factors for each cone.

    It writes log det as a cone twice the size.
    """
    multiple = 2 if isinstance(program.objective, Entropy) else 1
    copies = 2 if program.band is not None or isinstance(program.objective, Spectral) else 1
    return [(multiple * block.size) ** 2 / 2 for block in program.blocks] * copies


def clarabel_seconds(program: Program) -> float:
    flops = sum(side * (side + len(program.rhs)) ** 2 for side in _clarabel_sides(program))
    return _CLARABEL_START_SECONDS + flops / _CLARABEL_FLOPS_A_SECOND


def clarabel_bytes(program: Program) -> float:
    return _CLARABEL_BYTES_AN_ENTRY * sum(side**2 for side in _clarabel_sides(program))
