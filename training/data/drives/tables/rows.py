"""Compact storage for a table's rows."""

import itertools
from array import array
from collections.abc import Iterable, Iterator
from typing import NamedTuple

_SEPARATOR = "\x1a"  # no cell holds it, since read_text removes it


class Row(NamedTuple):
    line: int
    cells: list[str]


class Rows:
    """Rows stored as one string each, since a string for each cell would cost 60 bytes more.

    If ``columns`` is set, every row shows just those cells, and one that it lacks is empty.
    """

    def __init__(self, rows: Iterable[Row] = (), columns: list[int] | None = None) -> None:
        self.lines, self._texts, self.columns = array("i"), list[str](), columns
        for line, cells in rows:
            self.lines.append(line)
            self._texts.append(_SEPARATOR.join(cells))

    def __len__(self) -> int:
        return len(self.lines)

    def __getitem__(self, index: int) -> Row:
        cells = self._texts[index].split(_SEPARATOR)
        if self.columns:
            cells = [cells[place] if place < len(cells) else "" for place in self.columns]
        return Row(self.lines[index], cells)

    def __iter__(self) -> Iterator[Row]:
        return map(self.__getitem__, range(len(self)))

    def column(self, column: int) -> Iterator[str]:
        place = self.columns[column] if self.columns else column
        for text in self._texts:
            cells = text.split(_SEPARATOR, place + 1)
            yield cells[place] if place < len(cells) else ""

    def where(self, keep: Iterable[object]) -> "Rows":
        """Select the rows for which ``keep`` is true, without copying their text."""
        chosen, flags = Rows(columns=self.columns), bytes(map(bool, keep))
        chosen.lines.extend(itertools.compress(self.lines, flags))
        chosen._texts.extend(itertools.compress(self._texts, flags))
        return chosen
