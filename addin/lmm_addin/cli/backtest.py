"""A calibration for each day of a history. A day's row is on disk before the next is written, so a run can resume."""

import csv
import datetime as dt
import hashlib
import json
from collections import deque
from collections.abc import Callable, Iterator, Sequence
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
from lmm_addin.hosting.desk import Desk, whole_book
from lmm_addin.hosting.spill import cell, clipped, worded
from lmm_addin.options.parsing import Options, read_options
from lmm_addin.reading.blocks import find_blocks
from lmm_addin.reading.days import Day, Days
from lmm_addin.reading.market import Sheet, named_instrument, read_blocks
from lmm_addin.reading.settings import model_settings
from lmm_engine.api import STEPS, Analysis, Dealing, aged, analyse
from lmm_engine.errors import InputError, LmmError
from lmm_engine.market.market import Market
from lmm_engine.notes import Status, Topic, Wording
from lmm_engine.products.trade import Trade, call_on
from lmm_engine.runtime.parallel import ordered_map
from lmm_engine.runtime.threads import one_blas_thread
from lmm_engine.runtime.workload import tracked

DEFAULT_WATCH = "1Yx5Y, 1Yx10Y-2Y"
FIGURES = ("Quotes", "Missed", "Rms relative error", "Worst relative error", "Iterations")
CAUSES = ("Before", *STEPS, "P&L", "Events", "After", "Delta", "Gamma", "Vega", "Unexplained")
TABLE, CHART, RECORD, PNL_CHART = "backtest.csv", "backtest.png", "backtest.json", "pnl.png"
_LOOK_BACK = 5  # days, for one that calibrates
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


@dataclass(frozen=True, kw_only=True)
class Held:
    """A book whose terms and strikes are fixed as of one day."""

    trades: list[Trade]
    market: Market
    notes: Status

    def on(self, date: dt.date) -> list[Trade]:
        first = self.market.convention.valuation_date or date
        return [aged(trade, self.market, (date - first).days) for trade in self.trades]


def _analysed(day: Day, options: Options, watch: Sequence[str]) -> tuple[Sheet, Analysis]:
    """A watched option may end after the quotes do. The forwards then run on by the prior, which changes no fit."""
    sheet = sheet_of(day, options)
    settings = model_settings(sheet, options)
    horizon = max([settings.horizon or 1.0, *(named_instrument(name, sheet.clock).end for name in watch)])
    return sheet, analyse(sheet.market, replace(settings, horizon=horizon))


def _failure(error: Exception) -> str:
    cause = worded(error) if isinstance(error, LmmError) else f"{type(error).__name__}: {error}"
    return clipped(MESSAGE_PREFIX + " ".join(cause.split()))


def run_day(pair: tuple[list[Day], Day], options: Options, watch: Sequence[str], held: Held | None) -> list[Any]:
    """`pair` has the days just before, the latest first, and the day itself."""
    earlier, day = pair
    with one_blas_thread(), np.errstate(all="ignore"):
        try:
            sheet, analysis = _analysed(day, options, watch)
            summary = analysis.summary()
            prices = analysis.prices([call_on(named_instrument(name, sheet.clock)) for name in watch], Dealing()).rows
        except Exception as error:  # one bad day must not end the run
            return [
                day.date.isoformat(),
                *[""] * (len(FIGURES) + len(watch)),
                _failure(error),
                *[""] * (len(CAUSES) + 1) * bool(held),
            ]
        explained = (
            _explained(earlier, day.date, analysis, partial(_analysed, options=options, watch=watch), held)
            if held
            else []
        )
    vols = ["" if row["failed"] else round(row["Vol"] / sheet.unit_size(row["kind"]), 8) for row in prices]
    guessed = [name for name, row in zip(watch, prices) if row["Status"].has(Topic.EXTRAPOLATED)]
    status = sheet.notes.plus(analysis.status).plus(_Watched.EXTRAPOLATED(name=name) for name in guessed)
    return [day.date.isoformat(), *(round(summary[name], 10) for name in FIGURES), *vols, worded(status), *explained]


def _explained(
    earlier: list[Day], date: dt.date, after: Analysis, analysed: Callable[[Day], tuple[Sheet, Analysis]], held: Held
) -> list[Any]:
    """Return the P&L since the last day that calibrates, so that a bad day loses none."""
    for day in earlier:
        try:
            before = analysed(day)[1]
        except LmmError:
            continue
        trades = [
            new if new.trade_date and new.trade_date > day.date else old
            for old, new in zip(held.on(day.date), held.on(date))
        ]
        try:
            summary = before.explain_summary(after, trades)
        except Exception as error:
            return [*[""] * len(CAUSES), _failure(error)]
        return [*(round(summary[name], 6) for name in CAUSES), cell(held.notes.plus(summary["Status"]))]
    return [""] * (len(CAUSES) + 1)


def _held(trades: Argument, days: Days, options: Options, watch: Sequence[str]) -> Held:
    """Return the book as of the first day that calibrates."""
    for day in days.each(days.dates):
        try:
            sheet, analysis = _analysed(day, options, watch)
        except LmmError:
            continue
        desk = Desk(options=options, sheet=sheet, analysis=analysis)
        with whole_book(desk, desk.blotter(trades), partial(analysis.unpriced, purpose="vega")) as (desk, book):
            return Held(trades=analysis.held(book), market=sheet.market, notes=desk.notes)
    raise InputError("No day of the history calibrates. Run it without --trades to see why.")


def _with_earlier(days: Days, done: int, count: int) -> Iterator[tuple[list[Day], Day]]:
    earlier = deque(days.each(days.dates[max(done - count, 0) : done][::-1]), maxlen=count)
    for day in days.each(days.dates[done:]):
        yield list(earlier), day
        earlier.appendleft(day)


def backtest(
    paths: Sequence[Path],
    settings: str,
    folder: Path,
    watch: str = DEFAULT_WATCH,
    jobs: int = -1,
    scheduler: str | None = None,
    trades: Argument | None = None,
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
        held = _held(trades, days, options, names) if trades else None
        folder.mkdir(parents=True, exist_ok=True)
        done = _resume(folder, _records(days, options, names, held))
        with (folder / TABLE).open("a", encoding="utf-8", newline="") as table:
            if table.tell() == 0:
                write_csv([["Date", *FIGURES, *names, "Status", *((*CAUSES, "P&L status") if held else ())]], table)
            left = days.dates[done:]
            for row in tracked(
                ordered_map(
                    partial(run_day, options=options, watch=names, held=held),
                    _with_earlier(days, done, _LOOK_BACK if held else 0),
                    jobs,
                    scheduler,
                ),
                len(left),
            ):
                write_csv([row], table)
                table.flush()
    return _summarise(folder, names, done)


def _records(days: Days, options: Options, watch: list[str], held: Held | None) -> list[bytes]:
    """Return what identifies this run: as it is written now, and as version 1 wrote it, which left these defaults
    out.
    """
    key = options.key("market", "model")
    first_version = tuple(entry for entry in key if entry not in _FIRST_DEFAULTS)
    records = [{"files": days.digest, "options": repr(entries), "watch": watch} for entries in (key, first_version)]
    if held:
        book = repr([(trade, options["paths"], options["seed"]) for trade in held.trades])
        records = [records[0] | {"trades": hashlib.sha256(book.encode()).hexdigest()}]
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
    from lmm_addin.cli.charts import lines, time_series

    with (folder / TABLE).open(encoding="utf-8", newline="") as table:
        rows = list(csv.DictReader(table))
    series = {name: [float(row[name] or "nan") for row in rows] for name in (*names, "Missed", "Rms relative error")}
    write_whole(folder / CHART, time_series([dt.date.fromisoformat(row["Date"]) for row in rows], series))
    if rows and "P&L" in rows[0]:
        dates = [dt.date.fromisoformat(row["Date"]) for row in rows]
        totals = {name: np.cumsum([float(row[name] or 0) for row in rows]) for name in (*STEPS, "P&L")}
        write_whole(folder / PNL_CHART, lines(dates, totals, "P&L since the first day, by its causes"))
    moves = {name: np.diff([vol for vol in series[name] if vol == vol]) for name in names}
    return Outcome(
        days=len(rows),
        resumed=resumed,
        failures=[f"{row['Date']}: {row['Status']}" for row in rows if not row["Quotes"]]
        + [
            f"{row['Date']}: {row['P&L status']}"
            for row in rows
            if row.get("P&L status", "").startswith(MESSAGE_PREFIX)
        ],
        daily_changes={name: float(np.sqrt(np.mean(daily**2))) for name, daily in moves.items() if daily.size},
    )
