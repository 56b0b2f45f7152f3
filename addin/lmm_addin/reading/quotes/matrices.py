"""Swaption quotes with expiries one way and tenors the other."""

import re
from collections.abc import Iterator

from lmm_addin.cells import values
from lmm_addin.cells.tables import Region, heading, term_unit, unit_hint
from lmm_addin.cells.values import word
from lmm_addin.options.parsing import Options
from lmm_addin.reading.caveats import Caveat
from lmm_addin.reading.quotes.lists import ROLES
from lmm_addin.reading.quotes.written import RowFacts, Written
from lmm_addin.reading.statements import stated_over
from lmm_engine.errors import InputError
from lmm_engine.market.terms import whole_months
from lmm_engine.notes import Note

_TENOR_WORDS = r"(swap (tenor|term|length)|underlying( tenor)?|tenor|tail|swap)s?"
_EXPIRY_WORDS = r"(option|opt|exp)"
_TURNED = re.compile(
    r"(expir|option)\w*\W+(run |are )?(across|in columns|horizontal)|(tenor|tail)s?\W+(run |are )?(down|in rows"
    r"|vertical)"
    r"|columns? ?(:|=|are) ?(option|expir)|rows? ?(:|=|are) ?(swap|tenor|tail)"
)
_HIGHEST_STRIKE = 8.0  # in %: labels that run higher are tenors


def read_matrix(table: Region, side: str, options: Options, notes: list[Note]) -> Iterator[Written]:
    cells = table.cells
    terms = _terms_across(table)
    across = list(terms)
    named = (
        column for column in table.columns if column < across[0] and ROLES.get(heading(table.head(column))) == "expiry"
    )
    down = next(named, across[0] - 1)
    if options["rows"] is None:
        _refuse_strikes(table, down, terms, notes)
    captions = " ".join(word(cells.at(*place)) for place in table.captions)
    is_turned = bool(_TURNED.search(f"{captions} {word(table.head(down))}"))
    flipped = (
        options["rows"] == "tenors" if options["rows"] else is_turned or _corner_says_tenors(table, down, terms, notes)
    )
    table.used |= dict.fromkeys(across, "tenor") | {down: "tenor" if flipped else "expiry"}
    rows = _vol_rows(table, down, table.rows(down))
    _refuse_stray_columns(table, down, across, rows)
    facts = RowFacts(table, rows, [column for column in table.columns if column != down and column not in terms])
    stated = stated_over(table, [down])
    of_title = "m" if re.search(r"(in |[(\[])months", captions) else "y"
    units = term_unit(table.head(down)).replace("y", of_title) + of_title
    for unit, places in zip(units, ([(row, down) for row in rows], [(table.header, column) for column in across])):
        counts = [values.number(cells.at(*place)) for place in places]
        if unit == "y" and len(counts) > 1 and all(count and count.value % 3 == 0 for count in counts):
            notes.append(Caveat.MAYBE_MONTHS(cell=cells.address(*places[0])))
    for row in rows:
        of_row = stated | facts.of(row)
        for column in across:
            if cells.rows[row][column] is None:
                continue
            labels = cells.rows[row][down], table.head(column)
            expiry, tenor = reversed(labels) if flipped else labels
            quote = Written(
                kind="swaption",
                expiry=expiry,
                tenor=tenor,
                cell=cells.address(row, column),
                unit=unit_hint(table.head(down)) or table.unit,
                stated=of_row,
                term_units=units[::-1] if flipped else units,
            )
            quote.take(side, cells.rows[row][column], quote.cell, options["missing"] == "skip")
            yield quote


def _corner_says_tenors(table: Region, down: int, terms: dict[int, float], notes: list[Note]) -> bool:
    corner = word(table.head(down))
    if re.match(rf"{_TENOR_WORDS}(\W+| (x|by|vs) ){_EXPIRY_WORDS}", corner):
        return True
    if heading(table.head(down)) in ("tenor", "tenors", "swap tenor"):
        raise InputError(
            f"The corner {table.where(down)} says Tenor, so tenors could run either way. Set rows=expiries if "
            "expiries run down, or rows=tenors."
        )
    first_label = values.term(table.cells.at(table.header + 1, down)) or 0.0
    looks_flipped = sum(years < 1 for years in terms.values()) > 1 and first_label >= 1
    if re.fullmatch(_TENOR_WORDS, corner) or (looks_flipped and not re.match(_EXPIRY_WORDS, corner)):
        notes.append(Caveat.ROWS_ASSUMED(cell=table.cells.address(table.header + 1, down)))
    return False


def _refuse_strikes(table: Region, down: int, terms: dict[int, float], notes: list[Note]) -> None:
    """Bare numbers such as 2.5 and 3.5 are strikes in % more often than they are tenors."""
    first = next(iter(terms))
    is_bare = all(values.number(table.head(column)) for column in terms)
    has_halves = any(years > 2 and years % 1 for years in terms.values()) and max(terms.values()) <= _HIGHEST_STRIKE
    if is_bare and ("strike" in word(table.head(down)) or (has_halves and min(terms.values()) > 1)):
        raise InputError(
            f"Are the numbers across from {table.where(first)} strikes, or tenors in years? Swaptions need tenors "
            "across. If these are, write them like 30M, or set rows=expiries."
        )
    if is_bare and has_halves:
        notes.append(Caveat.MAYBE_STRIKES(cell=table.where(first)))


def _refuse_stray_columns(table: Region, down: int, across: list[int], rows: list[int]) -> None:
    for column in table.columns:
        if column > down and column not in across and any(values.number(table.cells.rows[row][column]) for row in rows):
            head = table.head(column)
            if head is None or values.shown(head)[0].isdigit() or across[0] < column < across[-1]:
                fault = "is blank" if head is None else f"holds '{values.shown(head)}'"
                raise InputError(f"Cell {table.where(column)} {fault}, where a tenor such as 10Y belongs. Correct it.")


def _terms_across(table: Region) -> dict[int, float]:
    heads = {column: table.head(column) for column in table.columns}
    in_percent = any(isinstance(cell, str) and cell.endswith("%") and values.number(cell) for cell in heads.values())
    if in_percent or "atm" in map(heading, heads.values()):
        raise InputError(
            f"The header at {table.where()} has strikes, not tenors: these look like cap vols. Give them as caps, or "
            "give swaptions with expiries down and tenors across."
        )
    terms = {column: years for column, cell in heads.items() if (years := values.option_term(cell)) is not None}
    if terms.get(table.columns[0]) == 0:
        del terms[table.columns[0]]
    odd = any(values.number(heads[column]) and whole_months(years) is None for column, years in terms.items())
    if not terms or table.columns[0] in terms or odd:
        raise InputError(
            f"The matrix at {table.where()} has no labels, so its expiries and tenors are unknown. Include a header "
            "row of tenors and a first column of expiries."
        )
    return terms


def _vol_rows(table: Region, down: int, rows: list[int]) -> list[int]:
    """Return the rows of the at-the-money vols, where matrices are stacked under one header with a name on every
    row.
    """
    for column in range(table.columns[0], down):
        names = [table.cells.rows[row][column] for row in rows]
        distinct = list(dict.fromkeys(names))
        if 1 < len(distinct) < len(rows) and len({table.cells.rows[row][down] for row in rows}) < len(rows):
            vols = [name for name in distinct if _names_vols(word(name))]
            if len(vols) != 1:
                raise InputError(
                    f"Several matrices are stacked under {table.where(column)}. Keep only the at-the-money vols."
                )
            table.used[column] = "the matrix's name"
            return [row for row, name in zip(rows, names) if name == vols[0]]
    return rows


def _names_vols(name: str) -> bool:
    """Return whether the text names vols, and not the vol of vol."""
    return re.search(r"\b(atm|vols?|volatility)\b", name) is not None and name.count("vol") < 2
