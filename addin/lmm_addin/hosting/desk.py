"""What most functions begin with: the options in force, the sheet, and its calibration, each cached."""

import functools
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass

from lmm_addin.cells.ranges import MESSAGE_PREFIX, Argument
from lmm_addin.hosting.quotegrid import QuoteGrid
from lmm_addin.hosting.request import Request, open_request
from lmm_addin.hosting.spill import NOT_AVAILABLE, Spill, converted
from lmm_addin.options.parsing import Options, parse_entries
from lmm_addin.reading.blocks import Blocks, find_blocks
from lmm_addin.reading.market import Sheet, read_sheet
from lmm_addin.reading.settings import model_settings
from lmm_addin.reading.trades import Line, read_trades
from lmm_engine.api import Analysis, Dealing, Limits, analyse
from lmm_engine.errors import InputError, TradeError
from lmm_engine.notes import Status, Topic
from lmm_engine.products.trade import Trade
from lmm_engine.reports.table import Row, Table
from lmm_engine.runtime.caches import Cache

_SETTINGS: Cache[Options] = Cache(most_entries=256)
_ANALYSES: Cache[tuple[Sheet, Analysis]] = Cache(
    most_entries=32, most_size=400e6, size=lambda kept: kept[1].bytes_held()
)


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
        """One column of a table of quotes, with expiries down and tenors across."""
        grid = QuoteGrid.of(self.sheet.market)
        body = grid.filled(converted(table, self.sheet.unit_size), column, empty)
        return self.grid(table.status, grid.down, grid.across, body)

    @contextmanager
    def whole_book(self, trades: Argument) -> Iterator[list[Trade]]:
        """For results that add the trades up, where leaving one out would give a wrong total."""
        lines = [line for line in read_trades(trades, self.sheet, self.options) if line.trade or line.note]
        try:
            for place, line in enumerate(lines):
                if line.trade is None:
                    raise TradeError(place, line.note)
            yield [line.trade for line in lines if line.trade]
        except TradeError as error:
            raise InputError(f"The trade at {lines[error.place].cell}: {error.reason}") from None

    def by_trade(self, trades: Argument, report: Callable[[Sequence[Trade]], Table]) -> Spill:
        """A row for each row of the trades. One that cannot be priced fails alone."""
        lines = read_trades(trades, self.sheet, self.options)
        table = report([line.trade for line in lines if line.trade])
        results = iter(converted(table, self.sheet.unit_size))
        rows = [_trade_row(line, next(results) if line.trade else None, table) for line in lines]
        return self.rows(table.columns, rows, lines[0].own)


def _trade_row(line: Line, result: Row | None, table: Table) -> Row:
    if result is None and not line.note:
        return {**line.own, **dict.fromkeys(table.columns, "")}
    if result is None or result["failed"]:
        reason = line.note if result is None else result["Status"]
        status = f"{MESSAGE_PREFIX}{line.cell}: {reason}"
        return {**line.own, **dict.fromkeys(table.columns, NOT_AVAILABLE), "Status": status}
    if line.note:
        result["Status"] = Status([Topic.FAILED(reason=line.note), *result["Status"]])
    return {**line.own, **result}


@contextmanager
def open_desk(function: str, market: Argument, given: Argument, forced: Options | None = None) -> Iterator[Desk]:
    """`forced` are options that the function sets for itself, whatever the user gave."""

    @functools.cache  # for this call alone
    def blocks() -> Blocks:
        return find_blocks(market.cells().required("Select the whole market sheet, with its blocks' titles."))

    def calibrate() -> tuple[Sheet, Analysis]:
        sheet = read_sheet(blocks().tables, options, blocks().refuse_leftovers)
        return sheet, analyse(sheet.market, model_settings(sheet, options))

    settings = _SETTINGS.get(market.key, lambda: parse_entries(blocks().settings))
    with open_request(function, given, settings) as request:
        options = (forced or Options()).over(request.options)
        sheet, analysis = _ANALYSES.get((market.key, options.key("market", "model")), calibrate)
        yield Desk(options=options, output=request.output, sheet=sheet, analysis=analysis)
