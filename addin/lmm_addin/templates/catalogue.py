"""The built templates, as shipped."""

from pathlib import Path

TEMPLATES = {
    "desk": "The daily workbook: the value, P&L, risks, hedges and reserve of a book. --market and --trades fill it.",
    "paper": "The paper's market, its bounds and their chart, a static hedge, and its five-asset basket.",
    "calibration": "A desk-sized matrix: the fit and conflicts as heat maps, covariance, correlation and factors.",
    "book": "Prices, bounds and the static hedge of a book, with a Monte Carlo check.",
    "risk": "Vega, the delta ladder, a scenario, the gamma hedge and the worst case.",
}


def template_path(name: str) -> Path:
    """Return its place, which is inside the package once installed from a wheel, and at the top of a checkout."""
    package = Path(__file__).resolve().parents[1]
    folder = package / "workbooks" if (package / "workbooks").is_dir() else package.parents[1] / "workbooks"
    return folder / f"{name}.xlsx"


def template_content(name: str) -> bytes:
    return template_path(name).read_bytes()
