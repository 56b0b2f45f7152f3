"""How the calibrated covariance moves with the quotes: the paper's Newton step, and its transpose.

In each block's joint eigenvectors of X and Z, a change F in the force on the block moves it by dX = K * F entry by
entry, with K_ij = (x_i + x_j) / (z_i + z_j + q (x_i + x_j)). Here q is the objective's curvature, which only the
Frobenius norm has. For the entropy, z = l / x and K_ij = x_i x_j / l. The force is A*(dy), and the prior's own change.

Rows are scaled by their targets. A row at its bid or its ask follows that edge, and one between them has dy = 0.
A missed row's multiplier is the penalty over its mid, so it still moves a little with the quote.
"""

from dataclasses import dataclass, replace

import numpy as np
from scipy.linalg import lapack

from lmm_engine.arrays import Array
from lmm_engine.calibration.calibrate import fit_quotes
from lmm_engine.calibration.objectives import nearest_kept
from lmm_engine.errors import InfeasibleError, InputError, NumericalError
from lmm_engine.model.fit import Fit
from lmm_engine.model.noise import LEAST_NOISE
from lmm_engine.model.quoteset import QuoteSet
from lmm_engine.solvers.operators import operator_of
from lmm_engine.solvers.program import Entropy, Frobenius, Linear

LEAST_BUMP = 1e-5  # as a share of a quote's variance
LEAST_PIVOT = 2e-5  # below this some quotes all but repeat others, and the least bump changes which are missed
_ROUNDING = 1e-10  # in a row scaled to 1: ten times what the exact fit leaves
_MOST_STAY = 0.95
_TRIAL_BUMPS = (2e-4, 2e-3)  # the smaller can drown in the solver's own error, and the larger in curvature
_TRIAL_TOLERANCE = 0.01  # of the move that a recalibration makes


class NoDerivativeError(InputError):
    """The calibration is not differentiable in the quotes."""


@dataclass(frozen=True, kw_only=True)
class Step:
    changes: list[Array]
    crosses: bool  # whether a quote starts or stops binding, or being missed, on the way


class Response:
    def __init__(self, fit: Fit) -> None:
        self.fit, quotes, program = fit, fit.quotes, fit.program
        name = quotes.settings.objective
        if name not in ("entropy", "frobenius", "linear"):
            raise NoDerivativeError(
                f"objective={name} has no derivative in the quotes, because its optimum is not unique. "
                "Use objective=entropy."
            )
        self.y, self.rows = fit.solution.y, fit.targets.quote_rows
        self.penalties = fit.targets.multiplier_caps[self.rows]
        self.bases, self.kernels = zip(*(self._kernel(index) for index in range(len(program.blocks))))
        self.operators = [operator_of(block).in_basis(basis) for block, basis in zip(program.blocks, self.bases)]
        self.schur = np.diag(fit.targets.softness)
        for block, operator, kernel in zip(program.blocks, self.operators, self.kernels):
            self.schur[block.rows, block.rows] += operator.schur(kernel) if kernel is not None else operator.schur()
        self.fitted = program.entries(fit.solution.roots)
        self._classify()
        self._merge_twins()
        held = self.schur[np.ix_(self.held, self.held)]
        self.scales = 1 / np.sqrt(np.maximum(held.diagonal(), 1e-300))
        self.factor, singular = lapack.dpotrf(held * self.scales * self.scales[:, None], lower=1)
        if singular or self.factor.diagonal().min(initial=1.0) < (LEAST_PIVOT if name == "entropy" else 0.0):
            raise NoDerivativeError(
                "The fit has no derivative in the quotes: the optimum is degenerate, or some quotes repeat others. "
                "Use objective=entropy with no repeated quote."
            )
        if name != "entropy":
            self._check_by_bumping()

    def _kernel(self, index: int) -> tuple[Array, Array | None]:
        """Return a basis and K in it. For the entropy, X's root over l^(1/4) is a basis in which K is 1."""
        objective, block = self.fit.program.objective, self.fit.program.blocks[index]
        root = self.fit.solution.roots[index]
        if isinstance(objective, Entropy):
            return root / objective.weights[index] ** 0.25, None
        matrix, push = root @ root.T, block.adjoint(self.y)
        if isinstance(objective, Frobenius):
            curvature = objective.weights[index]
            values, basis = np.linalg.eigh(objective.anchors[index] + push / curvature)
            primal, dual = np.maximum(values, 0.0), curvature * np.maximum(-values, 0.0)
        else:
            assert isinstance(objective, Linear)
            curvature, dual_matrix = 0.0, objective.costs[index].matrix() - push
            balance = np.abs(matrix).max() / np.abs(dual_matrix).max()
            values, basis = np.linalg.eigh(matrix - balance * dual_matrix)
            # Not quite zero, so that K stays finite where the constraints alone decide the step.
            primal, dual = np.maximum(values, 0.0), np.maximum(-values, 1e-9 * np.abs(values).max()) / balance
        sums = primal + primal[:, None]
        return basis, sums / np.maximum(dual + dual[:, None] + curvature * sums, 1e-300)

    def _classify(self) -> None:
        """A row is free if its distance from an edge exceeds what dropping its multiplier would move it."""
        quotes, rows = self.fit.quotes, self.rows
        softness = self.fit.targets.softness
        self.reached = self.fitted + softness * self.y  # what a soft row's condition holds to its edge
        fitted, y, give = self.reached[rows], self.y[rows], self.schur.diagonal()[rows]
        room = self.room = np.minimum(fitted - quotes.lower / quotes.mid, quotes.upper / quotes.mid - fitted)
        entropy = isinstance(self.fit.program.objective, Entropy)
        if entropy:
            self.missed = -room > np.maximum((self.penalties - np.abs(y)) * give, _ROUNDING)
        else:
            self.missed = self.fit.missed
        free_move = np.abs(y) * give if entropy else np.abs(y)
        self.inside = ~self.missed & (room > np.maximum(free_move, 10 * _ROUNDING))
        self.sides = np.where(y > 0, 0, 2)  # a multiplier that pushes up rests on the bid
        is_guide = np.ones(len(self.y), dtype=bool)
        is_guide[rows] = False
        excess = np.abs(1 - self.reached)
        to_spare = np.abs(self.fit.targets.multiplier_caps - np.abs(self.y)) * self.schur.diagonal()
        # The rows whose multiplier is at its penalty: missed quotes, and guides that are missed by as much.
        self.spent = is_guide & (excess > to_spare) & (excess > _ROUNDING)
        self.spent[rows[self.missed]] = True
        self.held = np.setdiff1d(np.flatnonzero(~self.spent), rows[self.inside])
        # For a unit change in a row's log target: the change in a soft row's condition, or in a spent row's multiplier.
        shrinking = self._noise_rates()
        self.guide_rates = np.where(is_guide, self.reached, 0.0) - (2 - 2 * shrinking) * softness * self.y
        self.miss_rates = np.where(self.spent, (shrinking - 1) * self.y, 0.0)

    def _noise_rates(self) -> Array:
        """Return how fast each row's log noise falls with its log target.

        A noise that is a size in vol does, as a share.
        """
        noise, quotes = self.fit.noise, self.fit.quotes
        if noise is None or noise.is_estimated:
            return np.zeros(len(self.y))
        return np.where(noise.sizes > LEAST_NOISE, quotes.mid / (quotes.vols * quotes.slopes[1]), 0.0)

    def _merge_twins(self) -> None:
        """Of held quotes that are one option at one vol, such as a 1Y caplet and swaption, the first stands for all."""
        quoted = self.fit.quotes.underlyings
        first: dict[bytes, int] = {}
        self.leaders = np.arange(len(self.rows))
        is_exact = self.fit.targets.softness[self.rows] == 0
        for index in np.flatnonzero(np.isin(self.rows, self.held) & is_exact).tolist():
            key = np.round(np.append(quoted.loadings[..., index], quoted.times[index]), 10) + 0.0
            self.leaders[index] = first.setdefault(key.tobytes(), index)
        self.shares = 1 / np.bincount(self.leaders)[self.leaders]
        self.held = np.setdiff1d(self.held, self.rows[self.leaders != np.arange(len(self.rows))])

    def _solve(self, right: Array) -> Array:
        solved = np.zeros(len(right))
        if self.held.size:
            solved[self.held] = self.scales * lapack.dpotrs(self.factor, self.scales * right[self.held], lower=1)[0]
        return solved

    def near_kink(self) -> Array:
        """Return, for each quote, whether a bump too small to type already changes which quotes bind or are missed."""
        rows, quotes = self.rows, self.fit.quotes
        if not isinstance(self.fit.program.objective, Entropy) or not self.held.size or self.fit.noise:
            return np.zeros(len(rows), dtype=bool)
        rates = np.zeros(self.schur.shape)  # of each held row's multiplier, and each other row's value, in each row
        inverse = lapack.dpotrs(self.factor, np.diag(self.scales), lower=1)[0] * self.scales[:, None]
        loose = rows[self.missed | self.inside]
        rates[np.ix_(self.held, self.held)] = inverse
        rates[np.ix_(loose, self.held)] = self.schur[np.ix_(loose, self.held)] @ inverse
        rates[loose, loose] = 1.0
        size = np.abs(self.y[rows])
        to_turn = np.minimum(self.penalties - size, np.where(quotes.upper > quotes.lower, size, np.inf))
        to_turn = np.where(self.missed | self.inside, np.abs(self.room), to_turn)
        return (LEAST_BUMP * np.abs(rates[np.ix_(rows, rows)]) > to_turn[:, None]).any(axis=0)

    def _moved_rows(self, moves: list[Array]) -> Array:
        total = np.zeros(len(self.y))
        for block, operator, move in zip(self.fit.program.blocks, self.operators, moves):
            total[block.rows] += operator.apply(move)
        return total

    def _yield(self, forces: list[Array], dy: Array | None = None) -> list[Array]:
        """Return K * (force + A*(dy)) in each block's basis."""
        if dy is not None:
            parts = zip(forces, self.fit.program.blocks, self.operators)
            forces = [force + operator.adjoint(dy[block.rows]) for force, block, operator in parts]
        return [force if kernel is None else kernel * force for force, kernel in zip(forces, self.kernels)]

    def _prior_levers(self) -> list[tuple[Array, Array]] | None:
        """Return, for each block, L and the features: a change s in the prior's log vols is the force L diag(s) +
        diag(s) L.
        """
        fit, objective = self.fit, self.fit.program.objective
        if fit.prior is None or (isinstance(objective, Linear) and fit.prior.response.shape[0] <= 1):
            return None
        kept = fit.kept_rows or [slice(None)] * len(self.bases)
        matrices = [matrix[rows, rows] for matrix, rows in zip(fit.prior.matrices, kept)]
        if isinstance(objective, Frobenius):
            levers = [weight * matrix for weight, matrix in zip(objective.weights, matrices)]
        elif isinstance(objective, Entropy):
            levers = [weight * np.linalg.inv(matrix) for weight, matrix in zip(objective.weights, matrices)]
        else:
            assert isinstance(objective, Linear)
            levers = [cost.matrix() for cost in objective.costs]
        return [(lever, features[rows]) for lever, features, rows in zip(levers, fit.prior.features, kept)]

    def _copies(self) -> list[Array] | None:
        """Return the 0-1 matrices that extend each block of the program to the model's."""
        if self.fit.kept_rows is None:
            return None
        parts = zip(self.fit.kept_rows, self.fit.layout.sizes)
        return [np.eye(rows.stop - rows.start)[nearest_kept(rows, size)] for rows, size in parts]

    def adjoint(self, gradients: list[Array]) -> tuple[Array, list[Array]]:
        """Return what a unit move in each held row is worth to a value, and the move in each block that answers its
        force.
        """
        if copies := self._copies():
            gradients = [copy.T @ gradient @ copy for copy, gradient in zip(copies, gradients)]
        forces = [basis.T @ gradient @ basis for basis, gradient in zip(self.bases, gradients)]
        rows_adjoint = self._solve(self._moved_rows(self._yield(forces)))
        return rows_adjoint, self._yield(forces, -rows_adjoint)

    def pull_back(self, gradients: list[Array]) -> Array:
        """Return a value's derivative in each quote's vol, from its derivative in the covariance."""
        fit, quotes = self.fit, self.fit.quotes
        rows_adjoint, moves = self.adjoint(gradients)
        log_targets_adjoint = rows_adjoint * self.guide_rates + self._moved_rows(moves) * self.miss_rates
        if levers := self._prior_levers():
            assert fit.prior is not None
            parameters_adjoint = sum(
                2 * np.einsum("ij,ij->i", lever @ basis @ move, basis) @ features
                for (lever, features), basis, move in zip(levers, self.bases, moves)
            )
            log_targets_adjoint += parameters_adjoint @ fit.prior.response
        edge_slopes = np.choose(self.sides, quotes.slopes)
        quotes_adjoint = (rows_adjoint[self.rows] / quotes.mid)[self.leaders] * self.shares
        return (
            quotes_adjoint * edge_slopes + log_targets_adjoint @ fit.targets.exponents * quotes.slopes[1] / quotes.mid
        )

    def step(self, moved: QuoteSet) -> Step:
        """Return the first-order change in the covariance when the quotes become `moved`."""
        fit, quotes, rows = self.fit, self.fit.quotes, self.rows
        log_targets = fit.targets.exponents @ np.log(moved.mid / quotes.mid)
        forces = [np.zeros((len(basis), len(basis))) for basis in self.bases]
        if levers := self._prior_levers():
            assert fit.prior is not None
            parameters = fit.prior.response @ log_targets
            for force, (lever, features), basis in zip(forces, levers, self.bases):
                half = basis.T @ (lever * (features @ parameters)) @ basis
                force += half + half.T
        wanted = self.guide_rates * log_targets
        wanted[rows] += np.where(self.sides == 0, moved.lower - quotes.lower, moved.upper - quotes.upper) / quotes.mid
        dy = self.miss_rates * log_targets
        dy += self._solve(wanted - self._moved_rows(self._yield(forces, dy)))
        moves = self._yield(forces, dy)
        changes = [basis @ move @ basis.T for basis, move in zip(self.bases, moves)]
        if copies := self._copies():
            changes = [copy @ change @ copy.T for copy, change in zip(copies, changes)]
        before = self.reached[rows] * quotes.mid
        after = (self.reached + self._moved_rows(moves) + fit.targets.softness * dy)[rows] * quotes.mid
        y, new_y = self.y[rows], (self.y + dy)[rows] * moved.mid / quotes.mid
        stays_missed = np.where(before > quotes.upper, after > moved.upper, after < moved.lower)
        stays_held = (np.abs(new_y) < self.penalties) & ((moved.lower == moved.upper) | (y * new_y > 0))
        stays_inside = (moved.lower <= after) & (after <= moved.upper)
        stays = np.where(self.missed, stays_missed, np.where(self.inside, stays_inside, stays_held))
        edges = np.where(self.sides == 0, moved.lower, moved.upper)
        together = np.allclose(edges, edges[self.leaders], rtol=1e-9, atol=0)
        if fit.noise is not None:  # its loss is smooth, so one quote that turns changes the step only a little
            return Step(changes=changes, crosses=stays.mean() < _MOST_STAY)
        return Step(changes=changes, crosses=not (stays.all() and together))

    def _follows_bump(self, size: float) -> bool:
        quotes = self.fit.quotes
        bump = 1 + size * np.random.default_rng(0).uniform(-1, 1, len(quotes.mid))
        moved = [
            replace(quotes, lower=quotes.lower * by, mid=quotes.mid * by, upper=quotes.upper * by)
            for by in (bump, 1 / bump)
        ]
        try:
            up, down = (fit_quotes(bumped).matrices for bumped in moved)
        except (InfeasibleError, NumericalError):
            return False
        real = np.concatenate([((high - low) / 2).ravel() for high, low in zip(up, down)])
        predicted = np.concatenate([change.ravel() for change in self.step(moved[0]).changes])
        return bool(np.linalg.norm(real - predicted) <= _TRIAL_TOLERANCE * np.linalg.norm(real))

    def _check_by_bumping(self) -> None:
        """At a degenerate optimum the step can be wrong many times over, and only a recalibration shows it."""
        quotes = self.fit.quotes
        if any(self._follows_bump(size) for size in _TRIAL_BUMPS):
            return
        raise NoDerivativeError(
            f"objective={quotes.settings.objective} has no derivative here: the optimum is degenerate, and a trial "
            "bump does not follow the Newton step. Use objective=entropy."
        )
