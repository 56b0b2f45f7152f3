"""A calibration for each day of a history. A day's row is on disk before the next is written, so a run can resume."""

import csv
import datetime as dt
import json
from collections.abc import Sequence
from contextlib import closing
from dataclasses import dataclass, replace
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np

from lmm_addin.atomic import write_whole
from lmm_addin.cells import values
from lmm_addin.cells.ranges import MESSAGE_PREFIX, Argument
from lmm_addin.cli.output import write_csv
from lmm_addin.hosting.spill import clipped, worded
from lmm_addin.options.parsing import Options, read_options
from lmm_addin.reading.blocks import find_blocks
from lmm_addin.reading.days import Day, Days
from lmm_addin.reading.market import Sheet, named_instrument, read_blocks
from lmm_addin.reading.settings import model_settings
from lmm_engine.api import Dealing, analyse
from lmm_engine.errors import InputError, LmmError
from lmm_engine.notes import Topic, Wording
from lmm_engine.products.trade import call_on
from lmm_engine.runtime.parallel import ordered_map
from lmm_engine.runtime.threads import one_blas_thread
from lmm_engine.runtime.workload import tracked

DEFAULT_WATCH = "1Yx5Y, 1Yx10Y-2Y"
FIGURES = ("Quotes", "Missed", "Rms relative error", "Worst relative error", "Iterations")
TABLE, CHART, RECORD = "backtest.csv", "backtest.png", "backtest.json"
_FIRST_DEFAULTS = (("compounding", "continuous"), ("curve day count", "act/365"))


class _Watched(Wording):
    EXTRAPOLATED = "{name} extrapolated"


@dataclass(frozen=True, kw_only=True)
class Outcome:
    days: int
    resumed: int
    failures: list[str]  # each failed day with its message
    daily_changes: dict[str, float]  # rms, of each watched vol


def sheet_of(day: Day, options: Options) -> Sheet:
    blocks = find_blocks(Argument("that day's rows", day.sheet, locate=day.locate).cells())
    return read_blocks(blocks, Options({"valuation date": day.date}).over(options))


def run_day(day: Day, options: Options, watch: Sequence[str]) -> list[Any]:
    """A watched option may end after the quotes do. The forwards then run on by the prior, which changes no fit."""
    try:
        with one_blas_thread(), np.errstate(all="ignore"):
            sheet = sheet_of(day, options)
            watched = [named_instrument(name, sheet.clock) for name in watch]
            settings = model_settings(sheet, options)
            horizon = max([settings.horizon or 1.0, *(instrument.end for instrument in watched)])
            analysis = analyse(sheet.market, replace(settings, horizon=horizon))
            summary = analysis.summary()
            prices = analysis.prices([call_on(instrument) for instrument in watched], Dealing()).rows
    except Exception as error:  # one bad day must not end the run
        cause = worded(error) if isinstance(error, LmmError) else f"{type(error).__name__}: {error}"
        return [
            day.date.isoformat(),
            *[""] * (len(FIGURES) + len(watch)),
            clipped(MESSAGE_PREFIX + " ".join(cause.split())),
        ]
    vols = ["" if row["failed"] else round(row["Vol"] / sheet.unit_size(row["kind"]), 8) for row in prices]
    guessed = [name for name, row in zip(watch, prices) if row["Status"].has(Topic.EXTRAPOLATED)]
    status = sheet.notes.plus(analysis.status).plus(_Watched.EXTRAPOLATED(name=name) for name in guessed)
    return [day.date.isoformat(), *(round(summary[name], 10) for name in FIGURES), *vols, worded(status)]


def backtest(
    paths: Sequence[Path],
    settings: str,
    folder: Path,
    watch: str = DEFAULT_WATCH,
    jobs: int = -1,
    scheduler: str | None = None,
) -> Outcome:
    options = read_options(Argument("options", settings))
    names = [name.strip() for name in watch.split(",") if name.strip()]
    if options["vol type"] is None:
        raise InputError(
            'A history does not say how its vols are quoted. Add --options "vol type=normal", or black or shifted.'
        )
    for name in names:
        if values.pair(name) is None:
            raise InputError(f"'{name}' is no option to watch. Write it like 5Yx10Y, or 1Yx10Y-2Y for a spread.")
    with closing(Days(paths, options["date order"])) as days:
        folder.mkdir(parents=True, exist_ok=True)
        done = _resume(folder, _records(days, options, names))
        with (folder / TABLE).open("a", encoding="utf-8", newline="") as table:
            if table.tell() == 0:
                write_csv([["Date", *FIGURES, *names, "Status"]], table)
            left = days.dates[done:]
            for row in tracked(
                ordered_map(partial(run_day, options=options, watch=names), days.each(left), jobs, scheduler), len(left)
            ):
                write_csv([row], table)
                table.flush()
    return _summarise(folder, names, done)


def _records(days: Days, options: Options, watch: list[str]) -> list[bytes]:
    """Return what identifies this run: as it is written now, and as version 1 wrote it, which left these defaults
    out.
    """
    key = options.key("market", "model")
    first_version = tuple(entry for entry in key if entry not in _FIRST_DEFAULTS)
    records = [{"files": days.digest, "options": repr(entries), "watch": watch} for entries in (key, first_version)]
    return [json.dumps(record, indent=1).encode() for record in records]


def _resume(folder: Path, records: list[bytes]) -> int:
    """Return the days already done. A last line that was cut short is dropped."""
    table = folder / TABLE
    if not table.exists():
        write_whole(folder / RECORD, records[0])
        return 0
    if not (folder / RECORD).exists() or (folder / RECORD).read_bytes() not in records:
        raise InputError(
            f"{folder} holds a backtest of other files or options. Give another folder, or delete that one."
        )
    content = table.read_bytes()
    write_whole(table, content[: content.rfind(b"\n") + 1])
    return max(0, content.count(b"\n") - 1)


def _summarise(folder: Path, names: list[str], resumed: int) -> Outcome:
    from lmm_addin.cli.charts import time_series

    with (folder / TABLE).open(encoding="utf-8", newline="") as table:
        rows = list(csv.DictReader(table))
    series = {name: [float(row[name] or "nan") for row in rows] for name in (*names, "Missed", "Rms relative error")}
    write_whole(folder / CHART, time_series([dt.date.fromisoformat(row["Date"]) for row in rows], series))
    moves = {name: np.diff([vol for vol in series[name] if vol == vol]) for name in names}
    return Outcome(
        days=len(rows),
        resumed=resumed,
        failures=[f"{row['Date']}: {row['Status']}" for row in rows if not row["Quotes"]],
        daily_changes={name: float(np.sqrt(np.mean(daily**2))) for name, daily in moves.items() if daily.size},
    )
