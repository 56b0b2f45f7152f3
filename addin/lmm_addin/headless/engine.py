"""pyOpenVBA's formula engine. Its modules are private, so its version is pinned and only this file imports them."""

from pyopenvba.exceptions import VBAUnsupportedError as UnsupportedError
from pyopenvba.formula._calc import FormulaSyntaxError, functions, parse, registry
from pyopenvba.formula._calc.cells import CellError
from pyopenvba.formula._calc.evaluator import Context, TableShape
from pyopenvba.formula._calc.host import translate_formula
from pyopenvba.formula._calc.nodes import (
    AreaReference,
    AxisReference,
    Call,
    CellReference,
    Given,
    Missing,
    NameReference,
    Node,
    StructuredReference,
    walk,
)
from pyopenvba.formula._calc.values import EMPTY, Area, Array, Empty, ExcelError, Lambda, Reference, Scalar, Value

BUILT_IN = registry.FUNCTIONS
REFERENCES = (CellReference, AreaReference, AxisReference, NameReference, StructuredReference)

__all__ = [
    "BUILT_IN",
    "EMPTY",
    "REFERENCES",
    "Area",
    "Array",
    "Call",
    "CellError",
    "Context",
    "Empty",
    "ExcelError",
    "FormulaSyntaxError",
    "Given",
    "Lambda",
    "Missing",
    "NameReference",
    "Node",
    "Reference",
    "Scalar",
    "TableShape",
    "UnsupportedError",
    "Value",
    "functions",  # importing it registers them
    "parse",
    "translate_formula",
    "walk",
]
