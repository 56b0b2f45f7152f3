"""A market's one or two curves, and what a move in each of their points does to both."""

from dataclasses import dataclass
from functools import partial

from lmm_addin.reading.curves.points import CurveInputs
from lmm_engine.api import CurvePoint
from lmm_engine.market.curve import Curve


@dataclass(frozen=True, kw_only=True)
class Curves:
    projection: Curve
    projection_inputs: CurveInputs
    discount: Curve | None = None
    discount_inputs: CurveInputs | None = None

    def points(self) -> list[CurvePoint]:
        curves = (
            ("Curve", self.projection_inputs, self._projection_moved),
            ("Discount curve", self.discount_inputs, self._discount_moved),
        )
        return [
            CurvePoint(curve=title, term=label, moved=partial(moved, index))
            for title, inputs, moved in curves
            for index, label in enumerate(inputs.labels if inputs else ())
        ]

    def _projection_moved(self, place: int, size: float) -> tuple[Curve, Curve | None]:
        return self.projection_inputs.built(self.discount, place, size), self.discount

    def _discount_moved(self, place: int, size: float) -> tuple[Curve, Curve | None]:
        """Par rates that are discounted on this curve give another projection curve too."""
        assert self.discount_inputs is not None
        discount = self.discount_inputs.built(None, place, size)
        return self.projection_inputs.built(discount), discount
