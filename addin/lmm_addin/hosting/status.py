"""A Status as a trader reads it: the worst first, and cut only between notes."""

from collections.abc import Iterator

from lmm_addin.cells.accounts import Account, Titles
from lmm_addin.reading.caveats import Caveat
from lmm_addin.reading.trades.doubts import Doubt, Summary
from lmm_engine.notes import Note, Status, Topic, Wording

_WORST_FIRST: list[Wording] = [
    Topic.FAILED, Topic.NO_QUOTE_LIMITS, Topic.NO_VEGA_TO_HEDGE, Topic.NO_GAMMA_TO_HEDGE, Topic.UNBOUNDED,
    Summary.ROWS_LEFT_OUT, Doubt.AT_ODDS, Doubt.NOT_USED, Doubt.DISAGREES, Account.GUESSED, *Doubt,
    Account.NOT_READ, *Caveat, Topic.NO_FIXING, Topic.EXTRAPOLATED, Topic.ROUGH_SPREAD, Topic.ROUGH_CMS,
]  # fmt: skip
_MILDEST = (Topic.SMILE_BORROWED, Topic.SMILE_FIRST_ORDER, Topic.VEGA_NOISE, Topic.NOISE_HELD, Topic.CORRECTION_HELD)
_ROOM_FOR_TITLES = 200


def gravity(note: Note) -> int:
    """Return a note's place, the lowest for what can change a number most."""
    if isinstance(inner := dict(note.facts).get("note"), Note):
        return gravity(inner)
    return (
        _WORST_FIRST.index(note.topic) if note.topic in _WORST_FIRST else len(_WORST_FIRST) + (note.topic in _MILDEST)
    )


def shortened(texts: list[str], room: int) -> str:
    for count in range(len(texts), 0, -1):
        text = "; ".join(texts[:count]) + (f"; and {len(texts) - count} more" if count < len(texts) else "")
        if len(text) <= room or count == 1:
            return text
    return str(Status())


def in_full(note: Note) -> Iterator[str]:
    """Yield a note's text with every column named, in as many parts as cells need."""
    facts = dict(note.facts)
    if not isinstance(titles := facts.get("columns"), Titles):
        yield str(note)
        return
    parts: list[list[str]] = [[]]
    for title in titles:
        if len(", ".join([*parts[-1], title])) > _ROOM_FOR_TITLES:
            parts.append([])
        parts[-1].append(title)
    yield from (str(note.topic(**facts | {"columns": ", ".join(part)})) for part in parts)
