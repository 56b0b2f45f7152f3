"""What a simulation's adjoint says of the covariance and of the curve."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from itertools import pairwise

import numpy as np

from lmm_engine.arrays import Array
from lmm_engine.market.curve_gradient import CurveGradient
from lmm_engine.model.fit import Fit
from lmm_engine.model.loadings import Underlyings
from lmm_engine.model.loadings_adjoint import through_rates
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
    sizes: list[Array]  # and their notionals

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

    def curve_gradient(self, fit: Fit) -> CurveGradient:
        grid, of_paths = fit.forwards, self.sums.of_paths
        count = of_paths.timeline.count
        in_forwards = np.zeros(grid.count)
        in_forwards[:count] = of_paths.timeline.dynamics.through_start(
            of_paths.start_adjoint, of_paths.start_growth_adjoint
        )
        total = grid.gradient(in_forwards)
        for adjoint, rates, sizes in zip(self.sums.of_bermudans, self.rates, self.sizes):
            flows = fit.market.rates(rates.instruments.tolist()).flows
            cells = flows.owner, CoterminalSwaps.columns_of(flows)
            floating, fixed = (
                sizes[flows.owner] * part[cells] for part in (adjoint.floating_adjoint, adjoint.fixed_adjoint)
            )
            in_loadings = np.zeros(rates.loadings.shape)
            for span, weights in zip(pairwise(rates.times), np.triu(np.cumsum(adjoint.remaining_adjoint, axis=0), 1)):
                in_loadings[0] += 2 * weights * (fit.layout.integral(fit.matrices, *span) @ rates.path_loadings)
            total += flows.gradient(floating=floating, fixed=fixed)
            total += through_rates(grid, rates, loadings=in_loadings / rates.clock_scales)
        return total * (1 / self.paths)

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
