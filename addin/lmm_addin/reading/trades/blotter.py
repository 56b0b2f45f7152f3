"""A range of trades, line by line: where its table is, and which of its rows are trades at all."""

import re
from collections import defaultdict
from collections.abc import Sequence
from dataclasses import dataclass

from lmm_addin.cells import values
from lmm_addin.cells.ranges import Argument, Cell, Cells
from lmm_addin.cells.tables import Region, heading
from lmm_addin.options.parsing import Options
from lmm_addin.reading.market import Sheet
from lmm_addin.reading.trades.amounts import notional_of
from lmm_addin.reading.trades.columns import Column, Columns, classify
from lmm_addin.reading.trades.doubts import Doubt, LeftOut, Summary
from lmm_addin.reading.trades.headers import EXACT_NAMES, Rank, header_of, is_only_units
from lmm_addin.reading.trades.phrases import phrase
from lmm_addin.reading.trades.rows import RowReader
from lmm_engine.errors import InputError
from lmm_engine.notes import Note, Status
from lmm_engine.products.trade import Trade

MAX_TRADES = 100_000
_HEADER_ROWS = 50  # within which the header is sought
_DATED_ROLES = ("expiry", "start", "end", "tenor", "pay date", "last exercise", "premium date")
_TOTAL = re.compile(r"\b(sub ?)?totals?\b|^(sum|net|gross)\b")
_TITLE_SCALE = re.compile(r"\b(millions?|thousands|billions?|mm|mio|mn|bn|000s)\b")


@dataclass(slots=True, kw_only=True)
class Line:
    """One row of the range. It has a trade, or a problem, or is left out, or is blank."""

    row: int
    column: int  # of the cell that a message names
    echoed: Sequence[Cell]  # under the blotter's titles
    trade: Trade | None = None
    problem: str = ""
    left_out: Note | None = None
    notes: Sequence[Note] = ()
    currency: str = ""
    settlement: str = ""

    @property
    def left_out_note(self) -> Note | None:
        return self.left_out and Summary.ROW_LEFT_OUT(reason=self.left_out)


@dataclass(frozen=True, kw_only=True)
class Blotter:
    cells: Cells
    lines: list[Line]
    titles: list[str]  # blank for a column that has no header
    unread: list[str]

    def address(self, line: Line) -> str:
        return self.cells.address(line.row, line.column)

    def echo(self, line: Line) -> dict[str, Cell]:
        return {title: cell for title, cell in zip(self.titles, line.echoed) if title}

    def unread_notes(self) -> Status:
        return Status([Summary.NOT_READ(columns=", ".join(self.unread))] if self.unread else [])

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


def read_trades(argument: Argument, sheet: Sheet, options: Options) -> Blotter:
    cells = argument.cells()
    if not cells.rows:
        raise InputError('There are no trades. Give a table with Type, Expiry and Tenor, or text such as "5Yx3Y".')
    if len(cells.rows) > MAX_TRADES + 1:
        raise InputError(f"There are more than {MAX_TRADES:,} trades. Split the book, or net it first.")
    told = {values.word(title): role for title, role in (*(options["read"] or ()), *options.for_trades)}
    header = _header_row(cells, told)
    present = set() if header is None else set(map(values.word, cells.rows[header]))
    for title, _ in options.for_trades:
        if values.word(title) not in present:
            raise InputError(
                f"'read' names '{title}', which is no column of the trades. Use a header as it is written."
            )
    if header is None:
        return _texts(cells, sheet)
    table = Region(cells=cells, title="trades", header=header, columns=range(cells.width), end=len(cells.rows))
    blotter = _table(table, sheet, options, told)
    if not any(line.trade or line.problem or line.left_out for line in blotter.lines):
        raise InputError(f"There are no trades under the header at {table.where()}. Add at least one.")
    return blotter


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
    column = Column(place=0, title="the text", header=header_of(None), role="instrument", rank=Rank.EXACT, sample=())
    reader = RowReader(Columns(phrases=[column]), sheet, sheet.clock)
    lines = []
    for row, place, cell in cells.required("").filled():
        for text in filter(None, (part.strip() for part in re.split(r";|\n|, ", str(cell)))):
            found = phrase(text)
            unknown, _, rest = found.rest.partition(" ")
            if found.name is not None and found.is_clear:
                line = _line(reader, [text], row, place)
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
    return Blotter(cells=cells, lines=lines, titles=["Type", "Expiry", "Tenor", "Tenor 2", "Notional"], unread=[])


def _line(reader: RowReader, cells: Sequence[Cell], row: int, column: int) -> Line:
    try:
        read = reader.read(cells)
    except InputError as error:
        return Line(row=row, column=column, echoed=cells, problem=str(error))
    return Line(
        row=row,
        column=column,
        echoed=cells,
        trade=read.trade,
        left_out=None if read.trade else LeftOut.EXPIRED(),
        notes=read.notes,
        currency=read.currency,
        settlement=read.settlement,
    )


def _table(table: Region, sheet: Sheet, options: Options, told: dict[str, str]) -> Blotter:
    cells, titles = table.cells, list(table.cells.rows[table.header])
    body = range(table.header + 1, len(cells.rows))
    lines = []
    if body and _is_unit_row(cells.rows[body[0]]):
        titles = [f"{title} ({unit})" if unit else title for title, unit in zip(titles, cells.rows[body[0]])]
        lines.append(Line(row=body[0], column=0, echoed=cells.rows[body[0]]))
        body = body[1:]
    columns = classify(table, titles, body, told)
    columns.notes += _title_notes(table, columns)
    dated = [column for role in _DATED_ROLES for column in columns.by_role.get(role, ())]
    clock = sheet.clock.reading({cells.rows[row][column.place] for column in dated for row in body}, options)
    reader = RowReader(columns, sheet, clock)
    sorter = _Sorter(table, columns)
    for row in body:
        line = _line(reader, cells.rows[row], row, sorter.first_place)
        lines.append(sorter.reconsidered(line, lines) if line.problem else line)
    _note_mixed_currencies(lines, sheet)
    return Blotter(
        cells=cells,
        lines=lines,
        titles=list(map(values.shown, cells.rows[table.header])),
        unread=[column.title for column in columns.unread],
    )


def _is_unit_row(line: Sequence[Cell]) -> bool:
    filled = [cell for cell in line if cell is not None]
    return bool(filled) and all(map(is_only_units, filled))


def _title_notes(table: Region, columns: Columns) -> list[Note]:
    notional = columns.first("notional")
    if notional is None or notional.header.scale > 1 or notional.rank is Rank.TOLD:
        return []
    above = (cell for line in table.cells.rows[: table.header] for cell in line if isinstance(cell, str))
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
                if role not in ("state", "premium")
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
        elif is_lone_text and self.time_places and not phrase(texts[0]).is_clear:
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
