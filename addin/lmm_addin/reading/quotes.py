"""Vols from a matrix, a list or a long cube, still in the sheet's unit."""

import re
from collections.abc import Iterator
from dataclasses import dataclass, field

from lmm_addin.cells import values
from lmm_addin.cells.ranges import Cell
from lmm_addin.cells.tables import Region, heading, term_unit, unit_hint
from lmm_addin.cells.values import word
from lmm_engine.errors import InputError
from lmm_engine.market.market import check_quote_count
from lmm_engine.market.terms import whole_months

_ROLES = {
    spelling: role
    for role, spellings in {
        "expiry": (
            "expiry",
            "expiries",
            "option expiry",
            "expiration",
            "option tenor",
            "option term",
            "option maturity",
            "exp",
            "expiry date",
            "option",
        ),
        "tenor": (
            "tenor",
            "tenors",
            "swap tenor",
            "underlying",
            "underlying tenor",
            "swap term",
            "tail",
            "tenor 1",
            "index tenor",
        ),
        "maturity": ("maturity", "cap maturity", "term"),
        "instrument": ("instrument", "swaption"),
        "vol": (
            "vol",
            "mid",
            "volatility",
            "vols",
            "mid vol",
            "implied vol",
            "black vol",
            "normal vol",
            "cap vol",
            "caplet vol",
            "flat vol",
        ),
        "ATM vol": ("atm", "atm vol", "atmf", "0", "0.00"),
        "bid": ("bid", "bid vol"),
        "ask": ("ask", "ask vol", "offer"),
        "type": ("type",),
        "start": ("start", "swap start"),
        "tenor 2": ("tenor 2", "tenor2"),
        "strike": ("strike", "strike offset", "moneyness", "offset", "strike spread"),
    }.items()
    for spelling in spellings
}
_KINDS = {
    "swaption": "swaption",
    "payer": "swaption",
    "receiver": "swaption",
    "straddle": "swaption",
    "mid curve": "swaption",
    "midcurve": "swaption",
    "caplet": "caplet",
    "floorlet": "caplet",
    "cap": "cap",
    "floor": "cap",
    "spread": "spread",
}


@dataclass
class Written:
    """One quote as it stands on the sheet."""

    kind: str
    expiry: Cell
    tenor: Cell
    cell: str
    sides: dict[str, values.Number]  # "vol", "bid" and "ask"
    unit: str  # where its header or title states one
    term_units: str = "yy"
    start: Cell = None
    tenor2: Cell = None
    weights: tuple[float, ...] | None = field(default=None)


def is_quote_header(line: list[Cell]) -> bool:
    filled = [cell for cell in line if cell is not None]
    labels = sum(values.term(cell) is not None for cell in filled)
    named = {_ROLES.get(heading(cell)) for cell in filled if isinstance(cell, str)} - {None}
    return len(named) > 1 or (labels >= max(1, len(filled) - 3) and not values.number(line[0]))


def read_quotes(table: Region, kind: str, side: str = "vol") -> list[Written]:
    """`kind` is that of rows that do not state their own."""
    names = {_ROLES.get(heading(table.head(column))) for column in table.columns}
    listed = (
        kind != "swaption"
        or "instrument" in names
        or len(names & {"expiry", "tenor", "maturity"}) > 1
        or table.title == "Quotes"
    )
    found = []
    for quote in _list(table, kind, side) if listed else _matrix(table, side):
        found.append(quote)
        check_quote_count(len(found))
    return found


def _list(table: Region, kind: str, side: str) -> Iterator[Written]:
    roles, cells = _list_roles(table, kind), table.cells
    first = roles.get("instrument", roles.get("expiry", 0))
    sides = {name: roles[role] for name, role in (("vol", "vol"), ("bid", "bid"), ("ask", "ask")) if role in roles}
    weights = _weight_columns(table)

    def is_strike_row(row: int) -> bool:
        return any(
            isinstance(cell, str) and word(cell) == "strike"
            for cell in cells.rows[row][table.columns.start : min(sides.values())]
        )

    units = "".join(term_unit(table.head(roles[role])) if role in roles else "y" for role in ("expiry", "tenor"))
    unit = unit_hint(table.head(next(iter(sides.values())))) or table.unit
    for row in _at_the_money(table, roles, table.rows(first, is_strike_row)):
        given = {name: number for name, column in sides.items() if (number := table.number(row, column, "a vol"))}
        if not given:
            continue
        at = {role: cells.rows[row][column] for role, column in roles.items()}
        address = cells.address(row, sides[next(iter(given))])
        if "instrument" in roles:
            if (pair := values.pair(at["instrument"])) is None:
                raise InputError(
                    f"'{values.shown(at['instrument'])}' ({cells.address(row, first)}) is no instrument. "
                    "Write it like 5Yx10Y."
                )
            at |= {"expiry": pair.expiry, "tenor": pair.tenor, "tenor 2": pair.tenor2 or at.get("tenor 2")}
        own_kind = "spread" if at.get("tenor 2") is not None else kind
        if at.get("type") is not None:
            own_kind = _KINDS.get(word(at["type"]).removesuffix("s").removesuffix(" option"), "")
            if not own_kind:
                raise InputError(
                    f"Unknown Type '{values.shown(at['type'])}' ({cells.address(row, roles['type'])}). "
                    "Use swaption, caplet, cap or spread."
                )
        given = {side if name == "vol" else name: number for name, number in given.items()}
        own_weights = _weights(table, row, weights) if weights else None
        yield Written(
            own_kind,
            at.get("expiry"),
            at.get("tenor"),
            address,
            given,
            unit,
            units,
            at.get("start"),
            at.get("tenor 2"),
            own_weights,
        )


def _list_roles(table: Region, kind: str) -> dict[str, int]:
    roles = table.roles(_ROLES)
    if "ATM vol" in roles and "vol" not in roles:
        roles["vol"] = roles["ATM vol"]
    elif "ATM vol" in roles:
        raise InputError(
            f"{table.title} ({table.where()}) has both a Vol and an ATM column. Rename the one that is not the vol."
        )
    if "maturity" in roles and kind == "cap":
        roles["expiry"] = roles["maturity"]
    elif kind == "cap" and "expiry" not in roles and "tenor" in roles:
        roles["expiry"] = roles.pop("tenor")
    elif "maturity" in roles and kind == "swaption" and "expiry" in roles:
        roles.setdefault("tenor", roles["maturity"])
    elif "maturity" in roles and "expiry" not in roles and kind == "caplet":
        raise InputError(
            f"Caplets has a Maturity column ({table.where(roles['maturity'])}), as flat cap vols do. "
            "Put those under Caps, "
            "or head each caplet's start Expiry."
        )
    if "expiry" in roles and "tenor" in roles:
        roles.pop("instrument", None)
    needed = "Maturity, Tenor and Vol" if kind == "cap" else "Expiry, Tenor, and Vol or Bid and Ask"
    has_terms = "instrument" in roles or ("expiry" in roles and ("tenor" in roles or kind != "swaption"))
    if not has_terms or not roles.keys() & {"vol", "bid", "ask"}:
        raise InputError(
            f"{table.title} needs a header row with {needed}. The row at {table.where()} lacks one: add it."
        )
    return roles


def _at_the_money(table: Region, roles: dict[str, int], rows: list[int]) -> list[int]:
    if "strike" not in roles or "ATM vol" in roles:
        return rows
    strikes = [table.cells.rows[row][roles["strike"]] for row in rows]
    kept = [
        row
        for row, cell in zip(rows, strikes)
        if cell is None or heading(cell) in ("atm", "atmf", "0", "0.00", "0bp", "0bps")
    ]
    if rows and not kept:
        raise InputError(
            f"No row under Strike ({table.where(roles['strike'])}) is marked ATM or 0, and only at-the-money vols are "
            "used. If they all are, rename the column ATM strike."
        )
    return kept


def _weight_columns(table: Region) -> list[int]:
    matches = ((re.fullmatch(r"weight ?(\d+)", heading(table.head(column))), column) for column in table.columns)
    numbered = sorted((int(match[1]), column) for match, column in matches if match)
    if [number for number, _ in numbered] != list(range(1, len(numbered) + 1)):
        raise InputError(f"The Weight columns at {table.where()} must be numbered 1, 2, 3 and so on, each once.")
    return [column for _, column in numbered]


def _weights(table: Region, row: int, columns: list[int]) -> tuple[float, ...] | None:
    numbers = [table.number(row, column, "a weight") for column in columns]
    while numbers and numbers[-1] is None:
        numbers.pop()
    if None in numbers or any(abs(number.scaled()) > 10 for number in numbers if number):
        raise InputError(
            f"The weights from {table.cells.address(row, columns[0])} must be decimals, with no gap. Correct them."
        )
    return tuple(number.scaled() for number in numbers if number) or None


def _matrix(table: Region, side: str) -> Iterator[Written]:
    cells = table.cells
    across = _tenor_columns(table)
    down = next(
        (
            column
            for column in table.columns
            if column < across[0] and _ROLES.get(heading(table.head(column))) == "expiry"
        ),
        across[0] - 1,
    )
    corner = word(table.head(down))
    flipped = re.match(r"(swap )?tenors?\W+(option )?exp", corner) is not None
    if heading(table.head(down)) in ("tenor", "tenors", "swap tenor"):
        raise InputError(
            f"The corner {table.where(down)} says Tenor, so tenors could run either way. "
            "Write Expiry there if expiries "
            "run down, or Tenor/Expiry if tenors do."
        )
    rows = _vol_rows(table, down, table.rows(down))
    for column in table.columns:
        if column > down and column not in across and any(values.number(cells.rows[row][column]) for row in rows):
            head = table.head(column)
            if head is None or values.shown(head)[0].isdigit() or across[0] < column < across[-1]:
                fault = "is blank" if head is None else f"holds '{values.shown(head)}'"
                raise InputError(f"Cell {table.where(column)} {fault}, where a tenor such as 10Y belongs. Correct it.")
    unit, units = unit_hint(table.head(down)) or table.unit, term_unit(table.head(down)) + "y"
    for row in rows:
        for column in across:
            if vol := table.number(row, column, "a vol"):
                expiry, tenor = (cells.rows[row][down], table.head(column))[:: -1 if flipped else 1]
                yield Written(
                    "swaption",
                    expiry,
                    tenor,
                    cells.address(row, column),
                    {side: vol},
                    unit,
                    units[:: -1 if flipped else 1],
                )


def _tenor_columns(table: Region) -> list[int]:
    heads = {column: table.head(column) for column in table.columns}
    if any(
        heading(cell) == "atm" or (isinstance(cell, str) and cell.endswith("%") and values.number(cell))
        for cell in heads.values()
    ):
        raise InputError(
            f"The header at {table.where()} has strikes, not tenors: these look like cap vols. "
            "Give them as caps, or give "
            "swaptions with expiries down and tenors across."
        )
    terms = {column: years for column, cell in heads.items() if (years := values.option_term(cell)) is not None}
    if terms.get(table.columns[0]) == 0:
        del terms[table.columns[0]]
    odd = any(values.number(heads[column]) and whole_months(years) is None for column, years in terms.items())
    if not terms or table.columns[0] in terms or odd:
        raise InputError(
            f"The matrix at {table.where()} has no labels, so its expiries and tenors are unknown. "
            "Include a header row "
            "of tenors and a first column of expiries."
        )
    return list(terms)


def _vol_rows(table: Region, down: int, rows: list[int]) -> list[int]:
    """Where matrices are stacked under one header, with a name on every row, those of the at-the-money vols."""
    for column in range(table.columns[0], down):
        names = [table.cells.rows[row][column] for row in rows]
        distinct = list(dict.fromkeys(names))
        if 1 < len(distinct) < len(rows) and len({table.cells.rows[row][down] for row in rows}) < len(rows):
            vols = [
                name
                for name in distinct
                if re.search(r"\b(atm|vols?|volatility)\b", word(name)) and word(name).count("vol") < 2
            ]
            if len(vols) != 1:
                raise InputError(
                    f"Several matrices are stacked under {table.where(column)}. Keep only the at-the-money vols."
                )
            return [row for row, name in zip(rows, names) if name == vols[0]]
    return rows
