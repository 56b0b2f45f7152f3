"""What most functions begin with: the options in force, the sheet, and its calibration, each cached."""

import functools
from collections import defaultdict
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from contextlib import AbstractContextManager, contextmanager
from dataclasses import dataclass, replace

from lmm_addin.cells.ranges import MESSAGE_PREFIX, Argument
from lmm_addin.cells.values import word
from lmm_addin.hosting.quotegrid import QuoteGrid
from lmm_addin.hosting.request import Request, open_request
from lmm_addin.hosting.spill import NOT_AVAILABLE, Spill, converted, echoed, worded
from lmm_addin.hosting.status import gravity, in_full
from lmm_addin.options.parsing import Options, parse_entries
from lmm_addin.reading.blocks import Blocks, find_blocks
from lmm_addin.reading.market import Sheet, read_blocks
from lmm_addin.reading.settings import model_settings
from lmm_addin.reading.trades import Blotter, Line, read_trades, reading_key
from lmm_addin.reading.trades.doubts import Doubt, Summary
from lmm_engine.api import Analysis, Dealing, Limits, Sampling, Settings, analyse
from lmm_engine.errors import InputError, TradeError
from lmm_engine.market.market import Market
from lmm_engine.notes import Note, Status, Topic
from lmm_engine.products.trade import Trade
from lmm_engine.reports.table import Row, Table
from lmm_engine.runtime.caches import Cache

_MOST_ALIKE = 3
_SETTINGS: Cache[Options] = Cache(most_entries=256)
_SHEETS: Cache[Sheet] = Cache(most_entries=32, most_size=2e5, size=lambda sheet: len(sheet.market.smile))
_BLOTTERS: Cache[Blotter] = Cache(most_entries=8, most_size=5e4, size=lambda blotter: len(blotter.lines))
_ANALYSES: Cache[Analysis] = Cache(most_entries=32, most_size=400e6, size=Analysis.bytes_held)


@dataclass(frozen=True, kw_only=True)
class Desk(Request):
    sheet: Sheet
    analysis: Analysis

    @property
    def dealing(self) -> Dealing:
        return Dealing(premium=self.options["premium"], legs=self.options["legs"])

    @property
    def limits(self) -> Limits:
        return Limits(band=self.options["band"], min_covariance=self.options["min covariance"])

    def table(self, table: Table) -> Spill:
        extras = [name for name in table.rows[0] if name[0].isupper()]
        return self.rows(table.default_columns, converted(table, self.sheet.unit_size), extras)

    def quote_grid(self, table: Table, column: str, empty: float | str) -> Spill:
        """Return one column of a table of quotes, with expiries down and tenors across."""
        grid = QuoteGrid.of(self.sheet.market)
        body = grid.filled(converted(table, self.sheet.unit_size), column, empty)
        return self.grid(table.status, grid.down, grid.across, body)

    def blotter(self, trades: Argument) -> Blotter:
        key = trades.key, reading_key(self.sheet, self.options)
        return _BLOTTERS.get(key, lambda: read_trades(trades, self.sheet, self.options))

    def by_trade(self, trades: Argument, report: Callable[[Sequence[Trade]], Table]) -> Spill:
        """Return a row for each row of the trades. One that cannot be priced fails alone."""
        blotter = self.blotter(trades)
        table = report([line.trade for line in blotter.lines if line.trade])
        return self.by_line(blotter, table.columns, converted(table, self.sheet.unit_size), table.extras)

    def by_line(
        self, blotter: Blotter, columns: Sequence[str], results: Iterable[Row], extras: Sequence[str] = ()
    ) -> Spill:
        """`results` has a row for each line that holds a trade.

        A column of the trades' own keeps its name from one of the `extras`, since a workbook may already pick it.
        """
        rows = self._line_rows(blotter, results, (*columns, *extras))
        if self.output == "notes":
            return self._notes_table(blotter, rows)
        if not self.options["columns"]:
            return replace(self, notes=Status()).rows(columns, rows)
        taken = set(map(word, extras)) & set(map(word, self.options["columns"]))
        own = [title for title in blotter.titles if word(title) in taken]
        echoes = ({title: echoed(cell) for title, cell in blotter.echo(line).items()} for line in blotter.lines)
        rows = [echo | row | {title: echo.get(title) for title in own} for echo, row in zip(echoes, rows)]
        noted = replace(self, notes=Status(Doubt.OWN_COLUMN(column=title) for title in own))
        return noted.rows(columns, rows, [*extras, *filter(None, blotter.titles)])

    def _line_rows(self, blotter: Blotter, results: Iterable[Row], columns: Sequence[str]) -> list[Row]:
        """A row has the notes on the vols only if it rests on one."""
        results, rows = iter(results), []
        of_a_swap = Status(note for note in self.notes if note not in self.sheet.vol_notes)
        for line in blotter.lines:
            result = next(results) if line.trade else None
            if result is not None and not result.get("failed"):
                shared = self.notes if result.get("has options", True) else of_a_swap
                has_more = line.notes or shared
                rows.append(
                    result | {"Status": Status([*line.notes, *shared, *result["Status"]])} if has_more else result
                )
            elif result is not None or line.problem:
                reason = line.problem if result is None else worded(result["Status"])
                status = f"{MESSAGE_PREFIX}{blotter.address(line)}: {reason}"
                rows.append(
                    dict.fromkeys(columns, NOT_AVAILABLE) | {"Status": status, "reason": f"not priced: {reason}"}
                )
            else:
                status = str(Summary.ROW_LEFT_OUT(reason=line.left_out)) if line.left_out else ""
                rows.append(dict.fromkeys(columns, "") | {"Status": status, "reason": status})
        return rows

    def _notes_table(self, blotter: Blotter, rows: list[Row]) -> Spill:
        """Return each note once, the worst first, with the rows that have it."""
        lines: dict[Note, list[Line]] = defaultdict(list)
        for line, row in zip(blotter.lines, rows):
            for note in (
                row["Status"] if "reason" not in row else [Topic.FAILED(reason=row["reason"])] * bool(row["reason"])
            ):
                lines[note].append(line)
        lines = lines or {Topic.FAILED(reason=Status()): [line for line in blotter.lines if line.trade]}
        return self.rows(("Note", "Trades", "First"), _note_rows(blotter, lines), ["Digest"])


def _note_rows(blotter: Blotter, lines: Mapping[Note, list[Line]]) -> Iterator[Row]:
    """A digest has a line for each note, but only one for many that differ in a date or a name."""
    alike: dict[object, list[Note]] = defaultdict(list)
    for note in (ordered := sorted(lines, key=gravity)):
        alike[note.topic].append(note)
    for note in ordered:
        first, *others = alike[note.topic]
        for text in in_full(note):
            digest = f"{worded(text)} ({len(lines[note])})"
            if len(others) >= _MOST_ALIKE:
                count = len({id(line) for one in (first, *others) for line in lines[one]})
                digest = f"{worded(text)}, and {len(others)} more like it ({count})" if note is first else ""
            yield {
                "Note": worded(text),
                "Trades": len(lines[note]),
                "First": blotter.address(lines[note][0]),
                "Digest": digest,
            }


@contextmanager
def open_desk(
    function: str, market: Argument, given: Argument, forced: dict[str, Options] | None = None
) -> Iterator[Desk]:
    """`forced` are options that the function sets for itself, by output, whatever the user gave."""

    @functools.cache  # for this call alone
    def blocks() -> Blocks:
        return find_blocks(market.cells().not_empty("Select the whole market sheet, with its blocks' titles."))

    settings = _SETTINGS.get(market.key, lambda: parse_entries(blocks().settings))
    with open_request(function, given, settings) as request:
        options = forced[request.output].over(request.options) if forced else request.options
        sheet = _SHEETS.get((market.key, options.key("market", "model")), lambda: read_blocks(blocks(), options))
        sampling = Sampling(paths=options["paths"], seed=options["seed"])
        yield Desk(
            options=options,
            output=request.output,
            in_call=request.in_call,
            notes=request.notes.plus(sheet.notes),
            sheet=sheet,
            analysis=_analysis(sheet.market, model_settings(sheet, options)).sampled(sampling),
        )


def _analysis(market: Market, settings: Settings) -> Analysis:
    """A change in the smile alone repeats no calibration."""
    key = market.at_the_money_key, settings
    return _ANALYSES.get(key, lambda: analyse(replace(market, smile=()), settings)).with_smile(market.smile)


@contextmanager
def open_book(function: str, market: Argument, trades: Argument, given: Argument) -> Iterator[tuple[Desk, list[Trade]]]:
    with open_desk(function, market, given) as desk:
        purpose = desk.options["method"] if function == "LMM_HEDGE" else "gamma" if function == "LMM_GAMMA" else "vega"
        with book_for(desk, trades, purpose) as opened:
            yield opened


def book_for(desk: Desk, trades: Argument, purpose: str) -> AbstractContextManager[tuple[Desk, list[Trade]]]:
    """Open the whole book for a total that needs what this method of hedging does."""
    return whole_book(desk, desk.blotter(trades), lambda book: desk.analysis.unpriced(book, purpose))


@contextmanager
def whole_book(
    desk: Desk, blotter: Blotter, faults_of: Callable[[list[Trade]], Mapping[int, str]]
) -> Iterator[tuple[Desk, list[Trade]]]:
    """Open the book for a result that adds the trades up, where leaving a faulty one out would give a wrong total."""
    lines = [line for line in blotter.lines if line.trade or line.problem]
    if not lines:
        raise InputError(f"No trade is left ({blotter.summary()}). Check the dates and the valuation date.")
    notes = blotter.summary()
    if desk.options["unpriced"] == "skip":
        sound = [line for line in lines if line.trade]
        faults = faults_of([line.trade for line in sound if line.trade])
        kept = {id(line) for place, line in enumerate(sound) if place not in faults}
        if kept and (skipped := [line for line in lines if id(line) not in kept]):
            notes = Status([blotter.skipping(skipped), *notes])
            lines = [line for line in lines if id(line) in kept]
    try:
        for place, line in enumerate(lines):
            if line.problem:
                raise TradeError(place, line.problem)
        yield replace(desk, notes=notes.plus(desk.notes)), [line.trade for line in lines if line.trade]
    except TradeError as error:
        remedy = " Or set unpriced=skip." if len(lines) > 1 and desk.options["unpriced"] == "error" else ""
        raise InputError(f"The trade at {blotter.address(lines[error.place])}: {error.reason}{remedy}") from None
