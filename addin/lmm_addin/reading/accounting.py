"""What became of each column of a market's tables."""

import re

from lmm_addin.cells import values
from lmm_addin.cells.accounts import Entry, Kind, clears_others, is_harmless, notes_on, words_of
from lmm_addin.cells.ranges import Cell
from lmm_addin.cells.tables import Region, heading
from lmm_addin.options.parsing import Options
from lmm_addin.reading.currencies import currency_of
from lmm_addin.reading.curves.columns import FORMS, TIME_HEADINGS
from lmm_addin.reading.fixings import ROLES as FIXING_ROLES
from lmm_addin.reading.quotes.lists import ROLES, SPARE_ROLES
from lmm_addin.reading.smile.strikes import strike_label
from lmm_addin.reading.statements import BY_CONTENT
from lmm_engine.notes import Note

_OF_UNITS = (
    "% bp bps pct percent decimal basis points per a day days daily y yr yrs m mo mth mths month w wk weeks in of by "
    "vs x and to from over down across unit units currency ccy shift shifted displacement black lognormal log ln "
    "sln bachelier nvol iv sigma prem premium straddle price last weight zc disc compounded compounding continuous "
    "continuously cont cc annual annually semi semiannual quarterly simple act actual opt tails length stk libor"
)
_STATES_FACTS = re.compile(r"((vol|volatility|quote) )?(units?|type)|currency|ccy")
_UNDERSTOOD = {
    word
    for names in (ROLES, SPARE_ROLES, FORMS, TIME_HEADINGS, FIXING_ROLES, [_OF_UNITS])
    for name in names
    for word in name.split()
}


def holds_terms(head: Cell) -> bool:
    return heading(head) in TIME_HEADINGS or ROLES.get(heading(head)) in ("expiry", "tenor", "maturity")


def column_notes(table: Region, options: Options) -> list[Note]:
    entries = []
    for column in table.columns:
        head = table.head(column)
        if column in table.used:
            is_label = values.is_label(head) or strike_label(head) is not None
            is_known = all(word in _UNDERSTOOD or word.isdigit() or currency_of(word) for word in words_of(head))
            if table.used[column] == BY_CONTENT:
                is_known = bool(_STATES_FACTS.fullmatch(heading(head)))
            kind = Kind.READ if is_label or is_known else Kind.GUESSED
        else:
            rows = (
                row for row, spans in table.claims.items() if table.header < row < table.end and table.columns in spans
            )
            is_empty = head is None and all(table.cells.rows[row][column] is None for row in rows)
            kind = (
                Kind.HARMLESS
                if is_empty or is_harmless(head) or clears_others(options["read"] or ())
                else Kind.NOT_READ
            )
        role = table.used.get(column, "")
        entries.append(
            Entry(title=values.shown(head) or table.where(column), kind=kind, role=role[:1].upper() + role[1:])
        )
    return notes_on(entries, table.title)
