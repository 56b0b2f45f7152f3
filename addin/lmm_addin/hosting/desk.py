"""What most functions begin with: the options in force, the sheet, and its calibration, each cached."""

from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass

from lmm_addin.cells import values
from lmm_addin.cells.ranges import MESSAGE_PREFIX, Argument
from lmm_addin.hosting.declaration import FUNCTIONS
from lmm_addin.hosting.spill import NOT_AVAILABLE, Spill, converted, rows_spill, table_spill
from lmm_addin.options.parsing import Options, parse_entries, read_options
from lmm_addin.reading.blocks import Blocks, find_blocks
from lmm_addin.reading.market import Sheet, read_sheet
from lmm_addin.reading.settings import model_settings
from lmm_addin.reading.trades import Line, read_trades
from lmm_engine.calibration.calibrate import fit_market
from lmm_engine.errors import InputError
from lmm_engine.market.instruments import Trade
from lmm_engine.model.fit import Fit
from lmm_engine.pricing.book import TradeError
from lmm_engine.reports.table import Table
from lmm_engine.runtime.caches import Cache
from lmm_engine.runtime.workload import is_watched, time_limit


def _bytes_held(entry: tuple[Sheet, Fit]) -> float:
    """Roughly, with the vega's factorisation that it may come to hold."""
    return sum(8 * block.size * (6 * block.size + 4 * block.factors.shape[1]) for block in entry[1].targets.blocks)


_SETTINGS: Cache[Options] = Cache(256, 256, lambda _: 1)
_FITS: Cache[tuple[Sheet, Fit]] = Cache(32, 400e6, _bytes_held)


def chosen_output(name: str, options: Options) -> str:
    outputs = list(FUNCTIONS[name].outputs)
    wanted = options["output"] or outputs[0]
    if wanted not in outputs:
        close = values.nearest(wanted, outputs)
        suggestion = f"Did you mean '{close}'? " if close else ""
        raise InputError(f"{name} has no output '{wanted}'. {suggestion}It gives: {', '.join(outputs)}.")
    return wanted


@dataclass(frozen=True)
class Desk:
    options: Options
    output: str
    sheet: Sheet
    fit: Fit

    @property
    def forward_premium(self) -> bool:
        return self.options["premium"] == "forward"

    def spill(self, table: Table) -> Spill:
        return table_spill(table, self.sheet.unit_size, self.options)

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
        return rows_spill(table.columns, rows, self.options, lines[0].own)


def _trade_row(line: Line, result: dict[str, object] | None, table: Table) -> dict[str, object]:
    if result is None and not line.note:
        return {**line.own, **dict.fromkeys(table.columns, "")}
    if result is None or result["failed"]:
        reason = line.note if result is None else result["Status"]
        return {
            **line.own,
            **dict.fromkeys(table.columns, NOT_AVAILABLE),
            "Status": f"{MESSAGE_PREFIX}{line.cell}: {reason}",
        }
    if line.note:
        result["Status"] = line.note + ("" if result["Status"] == "ok" else f"; {result['Status']}")
    return {**line.own, **result}


@contextmanager
def open_desk(name: str, market: Argument, given: Argument, forced: dict[str, object] | None = None) -> Iterator[Desk]:
    blocks: Blocks | None = None

    def find() -> Blocks:
        nonlocal blocks
        blocks = blocks or find_blocks(
            market.cells().required("Select the whole market sheet, with its blocks' titles.")
        )
        return blocks

    def calibrate() -> tuple[Sheet, Fit]:
        sheet = read_sheet(find().tables, options, find().refuse_leftovers)
        return sheet, fit_market(sheet.market, model_settings(sheet, options))

    settings = _SETTINGS.get(market.key, lambda: parse_entries(find().settings))
    options = Options(forced or {}).over(read_options(given).over(settings))
    output = chosen_output(name, options)
    with time_limit(options.given.get("max seconds") if is_watched() else options["max seconds"]):
        yield Desk(options, output, *_FITS.get((market.key, options.key("market", "model")), calibrate))
