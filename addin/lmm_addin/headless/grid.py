"""A sheet's cells by column, so that a range finds what it holds without visiting its blanks."""

from bisect import bisect_left, bisect_right, insort
from collections import defaultdict
from collections.abc import Iterable

from lmm_addin.headless.engine import Area
from lmm_addin.headless.sheet import Place


class Places:
    def __init__(self, places: Iterable[Place]) -> None:
        self._rows: dict[int, list[int]] = defaultdict(list)
        for row, column in sorted(set(places)):
            self._rows[column].append(row)

    def add(self, place: Place) -> None:
        rows = self._rows[place[1]]
        if bisect_left(rows, place[0]) == bisect_right(rows, place[0]):
            insort(rows, place[0])

    def within(self, area: Area) -> list[Place]:
        """Return the places in an area, row by row."""
        is_narrow = area.width < len(self._rows)
        columns = (
            range(area.left, area.right + 1) if is_narrow else [c for c in self._rows if area.left <= c <= area.right]
        )
        found = []
        for column in columns:
            rows = self._rows.get(column, [])
            found += [(row, column) for row in rows[bisect_left(rows, area.top) : bisect_right(rows, area.bottom)]]
        return sorted(found)

    def corner(self) -> Place:
        """Return the last row and the last column."""
        return max((rows[-1] for rows in self._rows.values() if rows), default=0), max(self._rows, default=0)
