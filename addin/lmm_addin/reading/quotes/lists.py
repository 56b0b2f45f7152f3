"""Quotes with a row each."""

import re
from collections.abc import Iterator, Sequence

from lmm_addin.cells import values
from lmm_addin.cells.ranges import Cell
from lmm_addin.cells.tables import Region, heading, term_unit, unit_hint
from lmm_addin.cells.values import word
from lmm_addin.options.parsing import Options
from lmm_addin.reading.caveats import Caveat
from lmm_addin.reading.quotes.written import RowFacts, Written
from lmm_addin.reading.statements import stated_in, stated_over
from lmm_engine.errors import InputError
from lmm_engine.notes import Note


def _by_spelling(spellings: dict[str, str]) -> dict[str, str]:
    return {spelling: role for role, listed in spellings.items() for spelling in listed.split(", ")}


ROLES = _by_spelling(
    {
        "expiry": "expiry, expiries, option expiry, expiration, option tenor, option term, option maturity, exp, "
        "expiry date, option",
        "tenor": "tenor, tenors, swap tenor, underlying, underlying tenor, swap term, tail, tenor 1, index tenor",
        "maturity": "maturity, cap maturity, term",
        "instrument": "instrument, swaption",
        "vol": "vol, mid, volatility, vols, mid vol, implied vol, black vol, normal vol, cap vol, caplet vol, flat vol",
        "ATM vol": "atm, atm vol, atmf, 0, 0.00",
        "correlation": "correlation, corr, correl, implied correlation, rho",
        "bid": "bid, bid vol",
        "ask": "ask, ask vol, offer",
        "type": "type",
        "start": "start, swap start",
        "tenor 2": "tenor 2, tenor2",
        "strike": "strike, strike offset, moneyness, offset, strike spread",
    }
)
# These take a role only where none of the above has it.
SPARE_ROLES = _by_spelling(
    {
        "end": "end, swap end, swap maturity",
        "period": "freq, frequency, period, caplet tenor, caplet period, index",
        "type": "product, instrument type, product type, kind",
        "start": "forward start, fwd start, underlying start",
        "strike": "strike rate, relative strike, atm offset",
    }
)
_VOL_HEADING = re.compile(
    r"(?!.*\b(type|unit|shift|change|chg)\b).*\b(n?vols?|volatility|iv|sigma|prem|premium|straddle)\b.*|price|value|quote"
)
_STALE = re.compile(r"\b(prev|previous|prior|yesterday|old|t 1)\b")
_KINDS = _by_spelling(
    {
        "swaption": "swaption, payer, receiver, straddle, mid curve, midcurve",
        "caplet": "caplet, floorlet",
        "cap": "cap, floor",
        "spread": "spread, correlation",
    }
)
_SIDES = ("vol", "bid", "ask")
_AT_THE_MONEY = ("atm", "atmf", "0", "0.00", "0bp", "0bps")


class QuoteList:
    """`strike_columns` hold a vol each, at the strikes that their headers give."""

    def __init__(
        self,
        table: Region,
        kind: str,
        options: Options,
        notes: list[Note],
        strike_columns: Sequence[int] = (),
        passing_over: Sequence[int] = (),
    ) -> None:
        self.table, self.kind = table, kind
        self.skips_missing = options["missing"] == "skip"
        roles = self.roles = _list_roles(table, kind, options, [*strike_columns, *passing_over])
        self.sides = {name: roles[name] for name in _SIDES if name in roles}
        first_vol = min([*self.sides.values(), *strike_columns] or [roles["correlation"]])

        def is_strike_row(row: int) -> bool:
            before_the_vols = table.cells.rows[row][table.columns.start : first_vol]
            return any(isinstance(cell, str) and word(cell) == "strike" for cell in before_the_vols)

        self.rows = table.rows(roles.get("instrument", roles.get("expiry", 0)), is_strike_row)
        self.at_the_money, self.has_rates_as_strikes = _at_the_money(table, roles, self.rows)
        rows = self.rows if strike_columns else self.at_the_money
        self.tenor_is_end = _is_end(table, roles, rows, notes)
        if "type" in roles and _is_of_something_else(table, roles["type"], rows):
            del roles["type"]
        self.facts = RowFacts(
            table, rows, [c for c in table.columns if c not in (*roles.values(), *strike_columns, *passing_over)]
        )
        self.stated = stated_over(table, self.sides.values())
        self.unit = next((unit_hint(table.head(column)) for column in self.sides.values()), "") or table.unit
        self.weights = _weight_columns(table)
        table.used |= {column: role for role, column in reversed(roles.items()) if role not in _idle(roles)}
        table.used |= dict.fromkeys([*strike_columns, *_other_vol_types(table, options)], "vol")
        table.used |= dict.fromkeys(passing_over, "ATM strike") | dict.fromkeys(self.weights, "weight")
        self.term_units = "".join(
            term_unit(table.head(roles[role])) if role in roles else "y" for role in ("expiry", "tenor")
        )

    def quotes(self, rows: Sequence[int], side: str = "vol") -> Iterator[Written]:
        """Each has its row's strike, if there is such a column."""
        cells = self.table.cells
        for row in rows:
            figures = [*self.sides.values(), *([self.roles["correlation"]] if "correlation" in self.roles else [])]
            if filled := [column for column in figures if cells.rows[row][column] is not None]:
                quote = self.terms(row, filled[0])
                for name, column in self.sides.items():
                    address = cells.address(row, column)
                    quote.take(side if name == "vol" else name, cells.rows[row][column], address, self.skips_missing)
                if "correlation" in self.roles:
                    quote.correlation = self.table.number(row, self.roles["correlation"], "a correlation")
                elif "type" in self.roles and word(cells.rows[row][self.roles["type"]]) == "correlation":
                    quote.correlation = quote.sides.pop("vol", None)
                yield quote

    def terms(self, row: int, column: int) -> Written:
        """Return a row's quote in that column, as yet with no vol."""
        cells, roles = self.table.cells, self.roles
        at = {role: cells.rows[row][place] for role, place in roles.items()}
        if "instrument" in roles:
            if (pair := values.pair(at["instrument"])) is None:
                raise InputError(
                    f"'{values.shown(at['instrument'])}' ({cells.address(row, roles['instrument'])}) is no instrument. "
                    "Write it like 5Yx10Y."
                )
            at |= {"expiry": pair.expiry, "tenor": pair.tenor, "tenor 2": pair.tenor2 or at.get("tenor 2")}
        quote = Written(
            kind="spread" if at.get("tenor 2") is not None else self.kind,
            expiry=at.get("expiry"),
            tenor=at["tenor"] if "tenor" in at else _period(at.get("period")),
            cell=cells.address(row, column),
            unit=self.unit,
            stated=self.stated | self.facts.of(row),
            term_units=self.term_units,
            tenor_is_end=self.tenor_is_end,
            start=at.get("start"),
            tenor2=at.get("tenor 2"),
            strike=at.get("strike"),
            weights=_weights(self.table, row, self.weights) if self.weights else None,
        )
        if at.get("type") is not None:
            if (stated_kind := _kind_of(at["type"])) is None:
                raise InputError(
                    f"Unknown Type '{values.shown(at['type'])}' ({cells.address(row, roles['type'])}) for "
                    f"{quote.name}. Use swaption, caplet, cap or spread."
                )
            quote.kind = stated_kind
        return quote


def read_list(table: Region, kind: str, side: str, options: Options, notes: list[Note]) -> Iterator[Written]:
    """Return the quotes at the money."""
    listed = QuoteList(table, kind, options, notes)
    for quote in listed.quotes(listed.at_the_money, side):
        quote.strike = quote.strike if listed.has_rates_as_strikes else None
        yield quote


def _idle(roles: dict[str, int]) -> tuple[str, ...]:
    """Return the roles that count only where they stand in for another."""
    return ("maturity", "end", "period") if "tenor" in roles else ("maturity", "end")


def _kind_of(cell: Cell) -> str | None:
    return _KINDS.get(word(cell).removesuffix("s").removesuffix(" option"))


def _is_of_something_else(table: Region, column: int, rows: list[int]) -> bool:
    """Return whether a column of types says what the vols are, say, and not what the options are."""
    cells = [table.cells.rows[row][column] for row in rows]
    if any(map(_kind_of, cells)):
        return False
    return heading(table.head(column)) != "type" or all(stated_in(cell, "") for cell in cells)


def _period(cell: Cell) -> Cell:
    """Return a cap's period, from a term, a word, a number of payments a year, or the name of its index."""
    named = {"quarterly": "3M", "semiannual": "6M", "semi annual": "6M", "annual": "1Y", "monthly": "1M"}
    if (number := values.number(cell)) and number.value in (2, 4, 12):
        return f"{round(12 / number.value)}M"
    if values.term(cell) is not None:
        return cell
    within = re.search(r"(?<!\d)(1|3|6|12) ?m\b", word(cell))
    return f"{within[1]}M" if within else named.get(word(cell))


def _list_roles(table: Region, kind: str, options: Options, strike_columns: Sequence[int]) -> dict[str, int]:
    roles = table.roles(ROLES, passing_over=[*_other_vol_types(table, options), *strike_columns])
    if "ATM vol" in roles and "vol" in roles:
        raise InputError(
            f"{table.title} ({table.where()}) has both a Vol and an ATM column. Rename the one that is not the vol."
        )
    if "ATM vol" in roles:
        roles["vol"] = roles["ATM vol"]
    spare = [column for column in table.columns if column not in roles.values()]
    for column in spare:
        if role := SPARE_ROLES.get(heading(table.head(column))):
            roles.setdefault(role, column)
    if not roles.keys() & set(_SIDES) and not strike_columns:
        vols = [column for column in spare if _VOL_HEADING.fullmatch(heading(table.head(column)))]
        vols = [column for column in vols if column not in _other_vol_types(table, options)]
        if all(_STALE.search(word(table.head(column))) for column in vols):
            vols = [column for column in spare if heading(table.head(column)) in ("last", "today", "current")] or vols
        roles |= {"vol": vols[0]} if len(vols) == 1 else {}
    _settle_terms(table, kind, roles)
    needed = "Maturity, Tenor and Vol" if kind == "cap" else "Expiry, Tenor, and Vol or Bid and Ask"
    has_terms = "instrument" in roles or ("expiry" in roles and ("tenor" in roles or kind != "swaption"))
    if not has_terms or not (roles.keys() & {*_SIDES, "correlation"} or strike_columns):
        raise InputError(
            f"{table.title} needs a header row with {needed}. The row at {table.where()} lacks one: add it, or say "
            "which column it is, as in read=sigma as Vol."
        )
    return roles


def _other_vol_types(table: Region, options: Options) -> list[int]:
    """Return the columns whose vols are not of the settings' type, where there are both types."""
    is_normal = {
        column: stated.value == "normal"
        for column in table.columns
        if (stated := stated_in(table.head(column), "").get("vol type"))
    }
    if len(set(is_normal.values())) < 2 or options["vol type"] is None:
        return []
    wanted = options["cap vol type"] if table.title in ("Caps", "Caplets") else None
    return [column for column, normal in is_normal.items() if normal != ((wanted or options["vol type"]) == "normal")]


def _settle_terms(table: Region, kind: str, roles: dict[str, int]) -> None:
    if "maturity" in roles and kind == "cap":
        roles["expiry"] = roles["maturity"]
    elif kind == "cap" and "expiry" not in roles and "tenor" in roles:
        roles["expiry"] = roles.pop("tenor")
    elif kind == "swaption" and "expiry" in roles and roles.keys() & {"maturity", "end"}:
        roles.setdefault("tenor", roles["maturity"] if "maturity" in roles else roles["end"])
    elif "maturity" in roles and "expiry" not in roles and kind == "caplet":
        raise InputError(
            f"Caplets has a Maturity column ({table.where(roles['maturity'])}), as flat cap vols do. "
            "Put those under Caps, or head each caplet's start Expiry."
        )
    if "expiry" in roles and "tenor" in roles:
        roles.pop("instrument", None)


def _is_end(table: Region, roles: dict[str, int], rows: list[int], notes: list[Note]) -> bool:
    """Return whether the column that stands for the tenor counts from today.

    A Maturity may, if each is after its expiry.
    """
    column = roles.get("tenor")
    if column is None or "expiry" not in roles or heading(table.head(column)) not in ("maturity", *SPARE_ROLES):
        return False
    if heading(table.head(column)) in ("end", "swap end"):
        return True
    expiries, maturities = (
        [values.option_term(table.cells.rows[row][place], term_unit(table.head(place))) for row in rows]
        for place in (roles["expiry"], column)
    )
    pairs = [(expiry, maturity) for expiry, maturity in zip(expiries, maturities) if expiry and maturity]
    if not pairs or any(maturity <= expiry for expiry, maturity in pairs):
        return False
    is_end = len({round(maturity - expiry, 6) for expiry, maturity in pairs}) < len(set(maturities))
    meaning = "end, from today" if is_end else "length"
    notes.append(Caveat.MATURITY_AS(column=values.shown(table.head(column)), cell=table.where(column), meaning=meaning))
    return is_end


def _at_the_money(table: Region, roles: dict[str, int], rows: list[int]) -> tuple[list[int], bool]:
    """Return the rows to read, and whether they are there on trust: each has a rate for its strike, and none says
    ATM.
    """
    if "strike" not in roles or "ATM vol" in roles:
        return rows, False
    strikes = [table.cells.rows[row][roles["strike"]] for row in rows]
    kept = [row for row, cell in zip(rows, strikes) if cell is None or heading(cell) in _AT_THE_MONEY]
    return (kept, False) if kept else (rows, True)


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
