"""The commands' pictures. They use no pyplot, so no window opens and no global state is set."""

import datetime as dt
import io
from collections.abc import Mapping, Sequence

import numpy as np
from matplotlib.figure import Figure

from lmm_engine.api import Array


def png(figure: Figure) -> bytes:
    buffer = io.BytesIO()
    figure.savefig(buffer, format="png", dpi=110)
    return buffer.getvalue()


def histogram(profits: Mapping[str, Array]) -> bytes:
    figure = Figure((8, 4.5), layout="constrained")
    axes = figure.subplots()
    low, high = np.quantile(np.concatenate(list(profits.values())), [0.001, 0.999])
    edges = np.linspace(low, high, 61)
    for name, figures in profits.items():
        axes.stairs(np.histogram(figures, edges)[0] / len(figures), edges, label=name, linewidth=1.6)
    axes.set(
        title="Delta-hedging a short basket call", xlabel="P&L, as a share of the premium", ylabel="Share of paths"
    )
    axes.legend()
    return png(figure)


def time_series(dates: Sequence[dt.date], series: Mapping[str, Sequence[float]]) -> bytes:
    figure = Figure((9, 0.6 + 1.9 * len(series)), layout="constrained")
    for axes, (name, figures) in zip(figure.subplots(len(series), squeeze=False, sharex=True)[:, 0], series.items()):
        axes.plot(np.array(dates, dtype="datetime64[D]"), figures, marker=".", markersize=3, linewidth=1)
        axes.set_title(name, loc="left", fontsize=10, parse_math=False)
        axes.grid(alpha=0.3)
    return png(figure)


def lines(dates: Sequence[dt.date], series: Mapping[str, Array], title: str) -> bytes:
    """The last series is the total of the others."""
    figure = Figure(figsize=(9, 4.5), layout="constrained")
    axes = figure.subplots()
    for name, figures in series.items():
        is_total = name == list(series)[-1]
        axes.plot(
            np.array(dates),
            figures,
            label=name,
            linewidth=2.0 if is_total else 1.0,
            color="black" if is_total else None,
        )
    axes.set_title(title, loc="left")
    axes.yaxis.set_major_formatter("{x:,.0f}")
    axes.legend(frameon=False, ncols=len(series))
    return png(figure)
