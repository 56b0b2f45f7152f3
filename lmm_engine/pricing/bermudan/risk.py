"""What a simulation's adjoint says of the covariance and of the curve."""

from collections.abc import Mapping
from dataclasses import dataclass
from functools import cached_property
from itertools import pairwise

import numpy as np

from lmm_engine.arrays import Array
from lmm_engine.model.fit import Fit
from lmm_engine.pricing.bermudan.ladder import Ladder
from lmm_engine.pricing.bermudan.simulation import Sensitivities
from lmm_engine.pricing.pricer import Span
from lmm_engine.simulation.dynamics import Dynamics


@dataclass(frozen=True, kw_only=True)
class PathRisk:
    """One half's share of the derivatives of what a group's paths add to its value."""

    group: list[int]
    half: int
    sums: Sensitivities
    paths: int  # in both halves
    loadings: list[Array]  # of each trade's swaps

    @property
    def contrast(self) -> float:
        """With these factors the two halves add up to one draw of their total's noise."""
        return (-1) ** self.half * np.sqrt((self.paths - self.sums.paths) / self.sums.paths)

    @cached_property
    def spans(self) -> list[Span]:
        return [*self._of_steps, *self.through_controls()]

    @cached_property
    def _of_steps(self) -> list[Span]:
        return self.through_steps(exact=False)

    def through_steps(self, exact: bool) -> list[Span]:
        adjoint, spans = self.sums.of_paths, []
        for step, of_step in zip(adjoint.timeline.steps, adjoint.in_covariances(exact)):
            gradient, rows = np.zeros((len(self.loadings[0]),) * 2), slice(step.current, adjoint.timeline.count)
            gradient[rows, rows] = of_step / self.paths
            spans.append(Span(start=step.start, end=step.end, gradient=gradient))
        return spans

    def through_controls(self) -> list[Span]:
        spans = []
        for adjoint, loadings in zip(self.sums.of_ladders, self.loadings):
            in_spans = np.triu(np.cumsum(adjoint.in_remaining, axis=0), 1) / self.paths
            for (start, end), weights in zip(pairwise(adjoint.ladder.times), in_spans):
                spans.append(Span(start=start, end=end, gradient=(loadings * weights) @ loadings.T))
        return spans

    def value_on(self, fit: Fit, ladders: Mapping[int, Ladder]) -> float:
        """Linear in all that the paths rest on, and so right but for a constant."""
        of_paths = self.sums.of_paths
        dynamics = Dynamics(fit.forwards, of_paths.timeline.count)
        total = of_paths.in_start @ dynamics.start + of_paths.in_start_growth @ dynamics.start_growth
        for place, adjoint in zip(self.group, self.sums.of_ladders):
            moved = ladders[place].on(adjoint.ladder.maturities)
            total += np.vdot(adjoint.in_floating, moved.floating) + np.vdot(adjoint.in_fixed, moved.fixed)
            total += np.vdot(adjoint.in_remaining, moved.remaining)
        in_steps = (
            np.vdot(span.gradient, fit.layout.integral(fit.matrices, span.start, span.end)) for span in self._of_steps
        )
        return float(total / self.paths + sum(in_steps))
