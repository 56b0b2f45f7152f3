"""Options from a Settings block, a two-column range, or text such as "model=stationary; tolerance=0.25"."""

import re
from collections.abc import Iterable, Iterator
from dataclasses import dataclass, field
from typing import Any

from lmm_addin.cells import values
from lmm_addin.cells.ranges import Argument, Cell, Cells
from lmm_addin.cells.values import word
from lmm_addin.options.vocabulary import OPTIONS, UNSET_WORDS, Option
from lmm_engine.errors import InputError

_NOTES = ("note", "notes", "comment", "source")
_HEADINGS = ("settings", "setting", "options", "option", "key", "name")
_ALIASES = {"tenor2": "tenor 2", "volatility type": "vol type", "volatility unit": "vol unit", "vol units": "vol unit"}
Entry = tuple[Cell, Cell, str]  # key, value and where it stands


@dataclass(frozen=True)
class Options:
    given: dict[str, Any] = field(default_factory=dict)
    written: dict[str, Cell] = field(default_factory=dict)
    for_trades: tuple[tuple[str, str], ...] = ()  # a `read` that names only the trades' columns

    def __getitem__(self, name: str) -> Any:
        return self.given.get(name, OPTIONS[name].default)

    def over(self, base: "Options") -> "Options":
        return Options(
            {**base.given, **self.given}, {**base.written, **self.written}, self.for_trades or base.for_trades
        )

    def with_read_for_trades(self) -> "Options":
        given = {name: value for name, value in self.given.items() if name != "read"}
        written = {name: cell for name, cell in self.written.items() if name != "read"}
        return Options(given, written, self["read"] or ())

    def key(self, *groups: str) -> tuple[tuple[str, Any], ...]:
        """Return the values in force in these groups.

        A default is left out, so readers must never ask what was `given`.
        """
        names = sorted(
            name for name in self.given if OPTIONS[name].group in groups and self[name] != OPTIONS[name].default
        )
        return tuple((name, self[name]) for name in names)


def option_name(cell: Cell) -> str | None:
    name = _ALIASES.get(word(cell), word(cell))
    return name if name in OPTIONS else None


def is_note(cell: Cell) -> bool:
    return word(cell).rstrip(" 0123456789") in _NOTES


def read_options(argument: Argument) -> Options:
    return Options() if argument.omitted else parse_entries(range_entries(argument.cells().required("")))


def range_entries(cells: Cells) -> Iterator[Entry]:
    for row, line in enumerate(cells.rows):
        filled = [(column, cell) for column, cell in enumerate(line) if cell is not None]
        if not filled:
            continue
        column, first = filled[0]
        where = "" if len(cells.rows) == cells.width == 1 else cells.address(row, column)
        if isinstance(first, str) and "=" in first:
            yield from (entry for _, cell in filled for entry in text_entries(str(cell), where))
        elif (
            cells.width == 1
            and not is_note(first)
            and word(first) not in _HEADINGS
            and not (where and option_name(first))
        ):
            yield from text_entries(values.shown(first), where)
        else:
            yield first, cells.at(row, column + 1), where


def text_entries(text: str, where: str = "") -> Iterator[Entry]:
    """A comma separates options only where another key and = follow it, since lists have commas too."""
    for part in re.split(r"[;\n]|,(?=[\w -]{1,30}=)", text):
        key, equals, value = part.partition("=")
        if part.strip() and not equals:
            raise InputError(
                f"The option '{values.shown(part.strip())}' has no value. Write key=value, as in model=stationary."
            )
        if part.strip():
            yield key.strip(), value.strip() or None, where


def parse_entries(entries: Iterable[Entry]) -> Options:
    options = Options()
    for key, cell, where in entries:
        name, place = option_name(key), f" ({where})" if where else ""
        if name is None and (is_note(key) or word(key) in _HEADINGS):
            continue
        if name is None:
            close = values.nearest(word(key), OPTIONS)
            remedy = (
                f"Did you mean '{close}'?" if close else 'LMM_HELP("options") lists them. Free text goes in a Note row.'
            )
            raise InputError(f"Unknown option '{values.shown(key)}'{place}. {remedy}")
        if cell is None:
            continue
        try:
            value = _value(OPTIONS[name], cell)
        except InputError as error:
            raise InputError(f"Option '{name}'{place}: {error}") from None
        if name == "read" and value and options.given.get(name):  # a long layout takes several rows
            value = options.given[name] = (*options.given[name], *value)
            cell = f"{options.written[name]}, {cell}"
        if options.given.setdefault(name, value) != value:
            raise InputError(f"The option '{name}'{place} is given twice, with different values. Remove one.")
        options.written[name] = cell
    return options


def _value(option: Option, cell: Cell) -> Any:
    words = {word(one): one for one in option.words} | option.synonyms
    if (chosen := words.get(word(cell))) is not None:
        return None if chosen in UNSET_WORDS else chosen
    if option.parse is not None and (parsed := option.parse(cell)) is not None:
        return parsed
    close = values.nearest(word(cell), words)
    suggestion = f"Did you mean '{words[close]}'? " if close else ""
    raise InputError(f"unknown value '{values.shown(cell)}'. {suggestion}It takes: {option.accepts}.")
