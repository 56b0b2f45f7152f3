"""The README's pictures. The second needs LibreOffice and poppler's pdftoppm."""

import subprocess
import tempfile
from pathlib import Path

from matplotlib import pyplot

from lmm_addin import LMM_BOUNDS
from lmm_addin.headless.recalc import recalculate_file
from lmm_addin.templates.catalogue import template_path
from lmm_addin.templates.look import BLUE, INK, PALE, RED
from lmm_addin.templates.markets import desk_blocks

IMAGES = Path(__file__).resolve().parents[1] / "docs" / "images"


def bounds() -> None:
    market = [row for title, rows in desk_blocks().items() for row in ([title], *rows, [])]
    years = [quarters / 4 for quarters in range(4, 41)]
    lower, model, upper, quoted = zip(
        *LMM_BOUNDS(market, years, "5Y", "band=25%; columns=Lower, Model, Upper, Market")[1:]
    )
    figure, axes = pyplot.subplots(figsize=(8, 3), layout="constrained")
    axes.fill_between(
        years, lower, upper, facecolor=PALE, edgecolor=BLUE, label="Every model that fits, within band=25%"
    )
    axes.plot(years, model, color=INK, label="The calibrated model")
    axes.plot(*zip(*((year, vol) for year, vol in zip(years, quoted) if vol)), "o", color=RED, label="Quotes")
    axes.set(xlabel="Expiry into a 5Y swap, in years (a synthetic market)", ylabel="Normal vol, bp")
    axes.spines[["top", "right"]].set_visible(False)
    axes.legend(frameon=False)
    figure.savefig(IMAGES / "bounds.png", dpi=110)


def desk() -> None:
    with tempfile.TemporaryDirectory() as name:
        folder = Path(name)
        recalculate_file(template_path("desk"), folder / "desk.xlsx", values_only=True)
        office = ["soffice", f"-env:UserInstallation={folder.as_uri()}", "--headless", "--convert-to", "pdf"]
        subprocess.run([*office, "desk.xlsx"], cwd=folder, check=True)
        top_of_page = ["-r", "170", "-x", "105", "-y", "110", "-W", "1640", "-H", "660"]
        subprocess.run(
            ["pdftoppm", "-png", "-singlefile", *top_of_page, folder / "desk.pdf", IMAGES / "desk"], check=True
        )


if __name__ == "__main__":
    bounds()
    desk()
