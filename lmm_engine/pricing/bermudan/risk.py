"""What a simulation's adjoint says of the covariance and of the curve."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from itertools import pairwise

import numpy as np

from lmm_engine.model.fit import Fit
from lmm_engine.model.loadings import Underlyings
from lmm_engine.pricing.bermudan.coterminals import CoterminalSwaps
from lmm_engine.pricing.bermudan.simulation import Sensitivities
from lmm_engine.pricing.pricer import Span
from lmm_engine.simulation.dynamics import Dynamics


@dataclass(frozen=True, kw_only=True)
class PathRisk:
    """One half's share of the derivatives of what the paths add to the trades' value."""

    half: int
    sums: Sensitivities
    paths: int  # in both halves
    rates: list[Underlyings]  # each trade's swaps

    @property
    def contrast(self) -> float:
        """With these factors the two halves add up to one draw of their total's noise."""
        return (-1) ** self.half * np.sqrt((self.paths - self.sums.paths) / self.sums.paths)

    @cached_property
    def spans(self) -> list[Span]:
        return [*self._of_steps, *self.through_control_variates()]

    @cached_property
    def _of_steps(self) -> list[Span]:
        return self.through_steps(exact=False)

    def through_steps(self, exact: bool) -> list[Span]:
        adjoint, spans = self.sums.of_paths, []
        for step, of_step in zip(adjoint.timeline.steps, adjoint.covariance_adjoints(exact)):
            gradient, rows = np.zeros((len(self.rates[0].deltas),) * 2), slice(step.current, adjoint.timeline.count)
            gradient[rows, rows] = of_step / self.paths
            spans.append(Span(start=step.start, end=step.end, gradient=gradient))
        return spans

    def through_control_variates(self) -> list[Span]:
        spans = []
        for adjoint, rates in zip(self.sums.of_bermudans, self.rates):
            loadings = rates.path_loadings
            spans_adjoint = np.triu(np.cumsum(adjoint.remaining_adjoint, axis=0), 1) / self.paths
            for (start, end), weights in zip(pairwise(adjoint.coterminals.times), spans_adjoint):
                spans.append(Span(start=start, end=end, gradient=(loadings * weights) @ loadings.T))
        return spans

    def value_on(self, fit: Fit, bermudans: Sequence[CoterminalSwaps]) -> float:
        """Return the paths' part of the value under another curve, which is linearised and so right but for a
        constant.
        """
        of_paths = self.sums.of_paths
        dynamics = Dynamics(fit.forwards, of_paths.timeline.count)
        total = of_paths.start_adjoint @ dynamics.start + of_paths.start_growth_adjoint @ dynamics.start_growth
        for moved, adjoint in zip(bermudans, self.sums.of_bermudans):
            total += np.vdot(adjoint.floating_adjoint, moved.floating) + np.vdot(adjoint.fixed_adjoint, moved.fixed)
            total += np.vdot(adjoint.remaining_adjoint, moved.remaining)
        steps_adjoint = (
            np.vdot(span.gradient, fit.layout.integral(fit.matrices, span.start, span.end)) for span in self._of_steps
        )
        return float(total / self.paths + sum(steps_adjoint))
