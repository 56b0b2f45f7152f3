"""The templates, built and calculated."""

from collections.abc import Callable

from lmm_addin.headless.package import Package
from lmm_addin.headless.recalc import recalculate
from lmm_addin.templates.book import book
from lmm_addin.templates.calibration import calibration
from lmm_addin.templates.desk import OwnFiles, desk
from lmm_addin.templates.pages import Template
from lmm_addin.templates.paper import paper
from lmm_addin.templates.risk import risk
from lmm_engine.errors import InputError

WRITERS: dict[str, Callable[[], Template]] = {
    "desk": desk,
    "paper": paper,
    "calibration": calibration,
    "book": book,
    "risk": risk,
}


def build(name: str) -> bytes:
    """Return the template with its results stored."""
    package = Package(WRITERS[name]().content())
    for problem in recalculate(package).problems:
        raise InputError(f"The {name} template has an error: {problem}")
    return package.content()


def filled_desk(own: OwnFiles) -> tuple[bytes, list[str]]:
    """Return the desk's workbook with its results stored, and the cells that have none."""
    package = Package(desk(own).content())
    problems = recalculate(package).problems
    return package.content(), problems
