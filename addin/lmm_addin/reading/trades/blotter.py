"""A range of trades, line by line: where its table is, and which of its rows are trades at all."""

import re
from collections import Counter, defaultdict
from collections.abc import Hashable, Sequence
from dataclasses import dataclass, replace

from lmm_addin.cells import values
from lmm_addin.cells.accounts import OTHERS, Entry
from lmm_addin.cells.ranges import Argument, Cell, Cells, is_error
from lmm_addin.cells.tables import Region, heading, with_units_joined
from lmm_addin.options.parsing import Options
from lmm_addin.reading.market import Sheet
from lmm_addin.reading.trades.amounts import notional_of, rate_level
from lmm_addin.reading.trades.columns import COMMENT, ID, Column, Columns, arranged, classify, code_of
from lmm_addin.reading.trades.doubts import Doubt, LeftOut, Summary
from lmm_addin.reading.trades.headers import EXACT_NAMES, TERM_ROLES, Rank, header_of, is_only_units
from lmm_addin.reading.trades.indices import swap_rates_in
from lmm_addin.reading.trades.phrases import phrase
from lmm_addin.reading.trades.remarks import is_alive, is_at_odds
from lmm_addin.reading.trades.rows import Line, RowReader
from lmm_engine.errors import InputError
from lmm_engine.market.market import dates_key
from lmm_engine.notes import Note, Status
from lmm_engine.runtime.threads import no_collection
from lmm_engine.runtime.workload import watched

MAX_TRADES = 100_000
_HEADER_ROWS = 50  # within which the header is sought
_DATED_ROLES = ("expiry", "start", "end", "tenor", "pay date", "last exercise", "premium date")
_TOTAL = re.compile(r"\b(sub ?)?totals?\b|^(sum|net|gross)\b")
_TEXT = Column(place=0, title="the text", header=header_of(None), role="instrument", rank=Rank.EXACT, sample=())
_TITLE_SCALE = re.compile(r"\b(millions?|thousands|billions?|mm|mio|mn|bn|000s)\b")


@dataclass(frozen=True, kw_only=True)
class Blotter:
    cells: Cells
    lines: list[Line]
    titles: list[str]  # blank for a column that has no header

    def address(self, line: Line) -> str:
        return self.cells.address(line.row, line.column)

    def echo(self, line: Line) -> dict[str, Cell]:
        return {title: cell for title, cell in zip(self.titles, line.echoed) if title}

    def summary(self) -> Status:
        """Return each kind of note once, with the rows that have it, for a result that adds the trades up."""
        left_out: dict[Note, list[Line]] = defaultdict(list)
        noted: dict[tuple[object, ...], list[tuple[Note, Line]]] = defaultdict(list)
        for line in self.lines:
            if line.left_out is not None:
                left_out[line.left_out].append(line)
            for note in line.notes:
                noted[note.topic, dict(note.facts).get("column")].append((note, line))
        trade_count = sum(line.trade is not None for line in self.lines)
        notes = []
        for found in noted.values():
            note, lines = found[0][0], [line for _, line in found]
            notes.append(note if len(lines) == trade_count else Summary.AT_ROWS(rows=self._rows(lines), note=note))
        notes += [Summary.ROWS_LEFT_OUT(rows=self._rows(lines), reason=why) for why, lines in left_out.items()]
        return Status(notes)

    def skipping(self, lines: list[Line]) -> Note:
        return Summary.ROWS_LEFT_OUT(rows=self._rows(lines), reason=LeftOut.UNPRICED())

    def _rows(self, lines: list[Line]) -> str:
        first = self.address(lines[0])
        return f"1 row ({first})" if len(lines) == 1 else f"{len(lines)} rows (from {first})"


@no_collection()
def read_trades(argument: Argument, sheet: Sheet, options: Options) -> Blotter:
    table, told = _find_table(argument, options)
    if table is None:
        return _texts(argument.cells(), sheet)
    blotter = _table(table, sheet, options, told)
    if not any(line.trade or line.problem or line.left_out for line in blotter.lines):
        raise InputError(f"There are no trades under the header at {table.where()}. Add at least one.")
    return blotter


def reading_key(sheet: Sheet, options: Options) -> Hashable:
    """Return all that a reading rests on beside its cells. A tick seldom changes it."""
    told = tuple(options["read"] or ()), tuple(options.for_trades), options["date order"]
    return dates_key(sheet.market), rate_level(sheet.market), sheet.clock, sheet.currency, told


def read_columns(argument: Argument, options: Options) -> list[Entry]:
    """Return what each column is taken for, even where that gives no trades."""
    table, told = _find_table(argument, options, or_first_row=True)
    if table is None:
        return [replace(_TEXT.entry, example=next(argument.cells().filled())[2])]
    return [column.entry for column in _layout(table, told)[2]]


def _find_table(
    argument: Argument, options: Options, or_first_row: bool = False
) -> tuple[Region | None, dict[str, str]]:
    cells = argument.cells()
    if not cells.rows:
        raise InputError('There are no trades. Give a table with Type, Expiry and Tenor, or text such as "5Yx3Y".')
    if len(cells.rows) > MAX_TRADES + 1:
        raise InputError(f"There are more than {MAX_TRADES:,} trades. Split the book, or net it first.")
    pairs = (*(options["read"] or ()), *options.for_trades)
    told = {values.word(title): name for title, name in pairs if not _is_a_meaning(name) or header_of(name).role}
    told |= {code_of(title): name for title, name in pairs if _is_a_meaning(name)}
    header = _header_row(cells, told)
    header = 0 if header is None and or_first_row and cells.width > 1 else header
    present = {OTHERS, *(() if header is None else map(values.word, cells.rows[header]))}
    for title, name in options.for_trades:
        if values.word(title) not in present and not _is_a_meaning(name):
            raise InputError(
                f"'read' names '{title}', which is no column of the trades. Use a header as it is written."
            )
    if header is None:
        return None, told
    return Region(cells=cells, title="trades", header=header, columns=range(cells.width), end=len(cells.rows)), told


def _is_a_meaning(name: str) -> bool:
    found = phrase(name)
    is_of_words = found.is_clear and found.says_something and header_of(name).role in ("", "tenor", "instrument")
    return is_of_words or is_alive(name) is not None or swap_rates_in(name) is not None


def _header_row(cells: Cells, told: dict[str, str]) -> int | None:
    """Return the first row with two of the exact names, or else the one with the most that are known."""
    counts = []
    for row, line in enumerate(cells.rows[:_HEADER_ROWS]):
        texts = [told.get(values.word(cell), cell) for cell in line if isinstance(cell, str)]
        exact = {EXACT_NAMES.get(heading(text)) for text in texts} - {None}
        if len(exact) > 1 or exact == {"instrument"}:
            return row
        is_trade = any(values.is_label(cell) or phrase(cell).name for cell in line if cell is not None)
        counts.append(0 if is_trade else len({header_of(text).role for text in texts} - {""}))
    return counts.index(max(counts)) if max(counts) else None


def _texts(cells: Cells, sheet: Sheet) -> Blotter:
    reader = RowReader(Columns(phrases=[_TEXT]), sheet, sheet.clock)
    lines = []
    for row, place, cell in cells.required("").filled():
        for text in filter(None, (part.strip() for part in re.split(r";|\n|, ", str(cell)))):
            found = phrase(text)
            unknown, _, rest = found.rest.partition(" ")
            if found.name is not None and found.is_clear:
                line = reader.read([text], row, place)
            elif unknown.isalpha() and values.pair(rest):
                problem = f"Unknown Type '{unknown}'. Write it like short 5Yx3Y receiver."
                line = Line(row=row, column=place, echoed=(), problem=problem)
            else:
                raise InputError(
                    f"'{values.shown(text)}' ({cells.address(row, place)}) is no trade. Write it like short 5Yx3Y, "
                    "or give a table with its header of Type, Expiry and Tenor: for an Excel Table, Trades[#All]."
                )
            name = found.name or values.OptionName("", "")
            kind, size = (line.trade.type, line.trade.notional) if line.trade else (unknown, None)
            line.echoed = (kind, name.expiry, name.tenor, name.tenor2 or None, size)
            lines.append(line)
    if not lines:
        raise InputError('There are no trades. Give text such as "5Yx3Y".')
    _note_mixed_currencies(lines, sheet)
    return Blotter(cells=cells, lines=lines, titles=["Type", "Expiry", "Tenor", "Tenor 2", "Notional"])


def _layout(table: Region, told: dict[str, str]) -> tuple[Region, range, list[Column]]:
    """Return the table as it is to be read, its rows below any units, and its columns."""
    table = with_units_joined(table, lambda head: header_of(head).role in TERM_ROLES)
    rows, titles = table.cells.rows, list(table.cells.rows[table.header])
    body = range(table.header + 1, len(rows))
    if body and _is_unit_row(rows[body[0]]):
        titles = [f"{title} ({unit})" if unit else title for title, unit in zip(titles, rows[body[0]])]
        body = body[1:]
    return table, body, classify(table, titles, body, told)


def _table(table: Region, sheet: Sheet, options: Options, told: dict[str, str]) -> Blotter:
    table, body, found = _layout(table, told)
    cells, columns = table.cells, arranged(table, found)
    lines = [Line(row=row, column=0, echoed=cells.rows[row]) for row in range(table.header + 1, body.start)]
    above = [cell for line in cells.rows[: table.header] for cell in line if isinstance(cell, str)]
    columns.notes += _title_notes(above, columns)
    dated = [column for role in _DATED_ROLES for column in columns.by_role.get(role, ())]
    clock = sheet.clock.reading({cells.rows[row][column.place] for column in dated for row in body}, options)
    reader = RowReader(columns, sheet, clock)
    sorter, headings = _Sorter(table, columns), above
    for row in watched(body):
        line = reader.read(cells.rows[row], row, sorter.first_place)
        if line.problem:
            line = sorter.reconsidered(line, lines)
            texts = [str(cell) for cell in line.echoed if cell is not None]
            if not line.problem and len(texts) == 1:
                headings = [*above, *texts]
        for text in headings:
            if line.trade and is_at_odds(text, line.trade, line.settlement):
                line.notes = [*line.notes, Doubt.AT_ODDS(text=values.shown(text), where="above it")]
        lines.append(line)
    _note_mixed_currencies(lines, sheet)
    for column in columns.by_role.get(ID, [])[:1]:
        _note_repeats(lines, column)
    return Blotter(cells=cells, lines=lines, titles=list(map(values.shown, cells.rows[table.header])))


def _note_repeats(lines: list[Line], column: Column) -> None:
    counts = Counter(line.echoed[column.place] for line in lines if line.trade)
    for line in lines if len(counts) < counts.total() else ():
        if line.trade and (name := line.echoed[column.place]) is not None and counts[name] > 1 and not is_error(name):
            line.notes = [
                *line.notes,
                Doubt.REPEATED_ID(column=column.title, text=values.shown(name), count=counts[name]),
            ]


def _is_unit_row(line: Sequence[Cell]) -> bool:
    filled = [cell for cell in line if cell is not None]
    return bool(filled) and all(map(is_only_units, filled))


def _title_notes(above: list[str], columns: Columns) -> list[Note]:
    notional = columns.first("notional")
    if notional is None or notional.header.scale > 1 or notional.rank is Rank.TOLD:
        return []
    return [Doubt.TITLE_SCALE(title=values.shown(cell)) for cell in above if _TITLE_SCALE.search(values.word(cell))]


def _note_mixed_currencies(lines: list[Line], sheet: Sheet) -> None:
    currencies = sorted({line.currency for line in lines} - {""})
    if sheet.currency is None and len(currencies) > 1:
        note = Doubt.CURRENCIES(currencies=" and ".join(currencies))
        for line in lines:
            line.notes = [note, *line.notes] if line.trade else ()


class _Sorter:
    """Tells a row that is no trade at all from a trade with a fault."""

    def __init__(self, table: Region, columns: Columns) -> None:
        self.header = table.cells.rows[table.header]
        self.notional = columns.first("notional")
        firm = [column for column in columns.phrases if column.is_firm] or columns.phrases
        read = [
            *firm,
            *(
                column
                for role, found in columns.by_role.items()
                for column in found
                if role not in ("state", "premium", "trade date", ID, COMMENT)
            ),
        ]
        self.places = [column.place for column in read]
        self.first_place = min(self.places, default=0)
        self.time_places = [c.place for c in read if c.role in ("expiry", "tenor", "start", "end")]

    def reconsidered(self, line: Line, above: list[Line]) -> Line:
        cells = line.echoed
        filled = [cell for cell in cells if cell is not None]
        texts = [cell for cell in filled if isinstance(cell, str)]
        has_terms = any(values.is_label(cells[place]) for place in self.time_places)
        has_terms = has_terms or any(phrase(text).name for text in texts)
        is_lone_text = len(filled) == 1 and len(texts) == 1 and not values.number(texts[0])
        reason = None
        if all(cells[place] is None for place in self.places):
            if is_lone_text and phrase(texts[0]).says_something:
                reason = LeftOut.TEXT()  # such as a heading for the rows below
        elif has_terms:
            return line
        elif all(cells[place] == self.header[place] for place in self.places):
            reason = LeftOut.HEADER()
        elif any(_TOTAL.search(values.word(text)) for text in texts) or self._adds_up(cells, above):
            reason = LeftOut.TOTAL()
        elif (
            is_lone_text
            and self.time_places
            and not (phrase(texts[0]).is_clear and "side" not in phrase(texts[0]).facts)
        ):
            reason = LeftOut.TEXT()
        else:
            return line
        return Line(row=line.row, column=line.column, echoed=cells, left_out=reason)

    def _adds_up(self, cells: Sequence[Cell], above: list[Line]) -> bool:
        """Return whether the row holds only a notional, which is the sum of the rows just above or of all."""
        if self.notional is None or any(
            cells[place] is not None for place in self.places if place != self.notional.place
        ):
            return False
        try:
            total = notional_of(cells[self.notional.place], self.notional).value
            written = net = 0.0
            for line in reversed(above):
                if line.left_out != LeftOut.TOTAL() and line.echoed[self.notional.place] is not None:
                    size = notional_of(line.echoed[self.notional.place], self.notional).value
                    written, net = written + size, net + (line.trade.notional if line.trade else size)
                    if min(abs(written - total), abs(net - total)) <= 1e-9 * abs(total):
                        return True
        except InputError:
            pass
        return False
