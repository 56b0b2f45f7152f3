"""Trades from a table, or from text such as "short 5Yx3Y"."""

import re
from dataclasses import dataclass

from lmm_addin.cells import values
from lmm_addin.cells.ranges import Argument, Cell, Cells, is_error
from lmm_addin.cells.tables import Region, heading, term_unit, unit_hint
from lmm_addin.cells.values import word
from lmm_addin.options.parsing import Options
from lmm_addin.reading.clock import Clock, tenor_of
from lmm_addin.reading.market import Sheet
from lmm_engine.errors import InputError
from lmm_engine.products.trade import TRADE_TYPES, Trade

MAX_TRADES = 100_000
_ROLES = {
    name: name for name in ("type", "expiry", "tenor", "strike", "notional", "start", "tenor 2", "instrument")
} | {"tenor2": "tenor 2"}
_TYPES = {name: name for name in TRADE_TYPES} | {
    "pay": "payer",
    "rec": "receiver",
    "receive": "receiver",
    "swaption": "payer",
}
_TEXT = re.compile(r"(?:(long|short|buy|sell) )?(?:([a-z]+) )?(\d.*?)(?: ([a-z]{3,}))?", re.IGNORECASE)


@dataclass(frozen=True)
class Line:
    """One row of the trades. With no trade, `note` says why; a blank row has neither."""

    trade: Trade | None
    note: str
    cell: str
    own: dict[str, Cell]  # every column of the table, by its header


def read_trades(argument: Argument, sheet: Sheet, options: Options) -> list[Line]:
    cells = argument.cells()
    if not cells.rows:
        raise InputError('There are no trades. Give a table with Type, Expiry and Tenor, or text such as "5Yx3Y".')
    if len(cells.rows) > MAX_TRADES + 1:
        raise InputError(f"There are more than {MAX_TRADES:,} trades. Split the book, or net it first.")
    for header, line in enumerate(cells.rows[:50]):
        named = {_ROLES.get(heading(cell)) for cell in line if isinstance(cell, str)} - {None}
        if len(named) > 1 or named == {"instrument"}:
            return _table(
                Region(cells=cells, title="trades", header=header, columns=range(cells.width), end=len(cells.rows)),
                sheet,
                options,
            )
    return _texts(cells, sheet)


def _texts(cells: Cells, sheet: Sheet) -> list[Line]:
    lines = []
    for row, column, cell in cells.required("").filled():
        for text in filter(None, (part.strip() for part in re.split(r";|\n|, ", str(cell)))):
            fields = _text_fields(text)
            if fields is None:
                raise InputError(
                    f"'{values.shown(text)}' ({cells.address(row, column)}) is no trade. "
                    "Write it like short 5Yx3Y, or give "
                    "a table whose header has Type, Expiry and Tenor."
                )
            own = {name.title(): value for name, value in fields.items()}
            lines.append(_line(fields, "yy", "", sheet, sheet.clock, cells.address(row, column), own))
    if not lines:
        raise InputError('There are no trades. Give text such as "5Yx3Y".')
    return lines


def _text_fields(text: Cell) -> dict[str, Cell] | None:
    match = _TEXT.fullmatch(" ".join(values.shown(text).split()))
    if match is None:
        return None
    side, before, name, after = match.groups()
    if after and word(after) not in _TYPES:
        name, after = f"{name} {after}", None
    if (pair := values.pair(name)) is None:
        return None
    kind = before or after or ("spread" if pair.tenor2 else "payer")
    notional = -1.0 if word(side) in ("short", "sell") else 1.0
    return {
        "type": kind,
        "expiry": pair.expiry,
        "tenor": pair.tenor,
        "tenor 2": pair.tenor2 or None,
        "notional": notional,
    }


def _table(table: Region, sheet: Sheet, options: Options) -> list[Line]:
    roles, cells = table.roles(_ROLES), table.cells
    if {"expiry", "tenor"} <= roles.keys():
        roles.pop("instrument", None)
    if "instrument" not in roles and (
        missing := [name.title() for name in ("type", "expiry", "tenor") if name not in roles]
    ):
        raise InputError(f"The trades' header ({table.where()}) has no {' or '.join(missing)} column. Add it.")
    heads = {column: values.shown(table.head(column)) for column in table.columns if table.head(column) is not None}
    _refuse_lookalikes(table, roles)
    body = range(table.header + 1, len(cells.rows))
    clock = sheet.clock.reading(
        {cells.rows[row][roles["expiry"]] for row in body} if "expiry" in roles else (), options
    )
    units = "".join(term_unit(table.head(roles[role])) if role in roles else "y" for role in ("expiry", "tenor"))
    strike_unit = unit_hint(table.head(roles["strike"])) if "strike" in roles else ""
    lines = []
    for row in body:
        fields = {role: cells.rows[row][column] for role, column in roles.items()}
        own = {head: cells.rows[row][column] for column, head in heads.items()}
        address = cells.address(row, min(roles.values()))
        if all(cell is None for cell in fields.values()):
            lines.append(Line(None, "", address, own))
            continue
        if "instrument" in roles and (named := _text_fields(fields["instrument"])):
            size = values.number(fields.get("notional"))
            stated = {role: cell for role, cell in fields.items() if cell is not None}
            fields = named | stated | ({"notional": -abs(size.value)} if size and named["notional"] == -1 else {})
        lines.append(_line(fields, units, strike_unit, sheet, clock, address, own))
    if not any(line.trade or line.note for line in lines):
        raise InputError(f"There are no trades under the header at {table.where()}. Add at least one.")
    return lines


def _refuse_lookalikes(table: Region, roles: dict[str, int]) -> None:
    """A mistyped optional column would be left alone, and every trade would silently take the default."""
    for column in table.columns:
        name = heading(table.head(column))
        close = values.nearest(name, {"strike", "notional"} - roles.keys(), 0.8) if name not in _ROLES else None
        if close:
            raise InputError(
                f"The column '{values.shown(table.head(column))}' ({table.where(column)}) looks like "
                f"{close.title()}. Correct it, or rename it."
            )


def _line(
    fields: dict[str, Cell], units: str, strike_unit: str, sheet: Sheet, clock: Clock, cell: str, own: dict[str, Cell]
) -> Line:
    try:
        trade, note = _trade(fields, units, strike_unit, sheet, clock)
    except InputError as error:
        return Line(None, str(error), cell, own)
    return Line(trade, note, cell, own)


def _trade(fields: dict[str, Cell], units: str, strike_unit: str, sheet: Sheet, clock: Clock) -> tuple[Trade, str]:
    for role, cell in fields.items():
        if is_error(cell):
            raise InputError(f"Its {role.title()} holds the error {cell}. Correct it.")
    name = word(fields.get("type"))
    if (kind := _TYPES.get(name) or _TYPES.get(name.removesuffix(" swaption"))) is None:
        raise InputError(f"Unknown Type '{values.shown(fields.get('type'))}'. Use one of: {', '.join(TRADE_TYPES)}.")
    is_cap = kind in ("cap", "floor")
    from_today = is_cap and (fields.get("expiry") is None or word(fields.get("expiry")) == "spot")
    expiry, date = (0.0, None) if from_today else clock.expiry(fields.get("expiry"), units[0])
    tenor, period, note = tenor_of(fields.get("tenor"), "tenor", units[1]), None, ""
    if is_cap and expiry < 0:
        raise InputError("The expiry is in the past. Give the cap's start from today, or 0.")
    if is_cap and expiry > tenor and abs(tenor - sheet.market.cap_period) < 1e-9:
        expiry, tenor, period = 0.0, expiry, tenor  # as the Caps block has it: a maturity and the caplets' period
    elif is_cap and expiry > tenor and tenor <= 1:
        note = "read as starting at Expiry and running for Tenor"
    start, tenor2 = (
        None if fields.get(role) is None else tenor_of(fields[role], role.title()) for role in ("start", "tenor 2")
    )
    size = values.Number(1.0) if fields.get("notional") is None else values.number(fields["notional"], large=True)
    if size is None or size.unit or abs(size.value) > 1e18:
        raise InputError(f"'{values.shown(fields['notional'])}' is no Notional. Give a number, negative if short.")
    strike, offset = _strike(fields.get("strike"), strike_unit)
    return Trade(kind, expiry, tenor, strike, size.value, offset, start, tenor2, period, date), note


def _strike(cell: Cell, unit: str) -> tuple[float | None, float]:
    if cell is None:
        return None, 0.0
    if isinstance(cell, str) and (match := re.fullmatch(r"atmf?([-+].+)?", values.folded(cell).replace(" ", ""))):
        offset = values.number(match[1] or "0")
        if offset is not None and abs(offset.scaled("bp")) <= 1:
            return None, offset.scaled("bp")
    elif (rate := values.number(cell)) is not None:
        if abs(rate.scaled(unit or "decimal")) > (1 if rate.unit or unit else 0.3):
            raise InputError(
                f"The Strike {values.shown(cell)} is too large for a decimal rate. Write it like 3.5% or 0.035."
            )
        return rate.scaled(unit or "decimal"), 0.0
    raise InputError(f"'{values.shown(cell)}' is no Strike. Give a rate such as 3.5%, or ATM+25 in bp.")
