"""A table's rows in little memory."""

import copy
import itertools
from array import array
from collections.abc import Iterable, Iterator, Sequence
from typing import NamedTuple

_BETWEEN = "\x1a"  # which reading takes out of all text


class Row(NamedTuple):
    line: int
    cells: list[str]


class Rows:
    """Each row is kept as one string, since a string for each cell costs 60 bytes more."""

    def __init__(self, rows: Iterable[Row]) -> None:
        self.lines, self._texts = array("i"), list[str]()
        self._columns: Sequence[int] | None = None
        for line, cells in rows:
            self.lines.append(line)
            self._texts.append(_BETWEEN.join(cells))

    def __len__(self) -> int:
        return len(self.lines)

    def __getitem__(self, index: int) -> Row:
        cells = self._texts[index].split(_BETWEEN)
        if self._columns is not None:
            cells = [cells[place] if place < len(cells) else "" for place in self._columns]
        return Row(self.lines[index], cells)

    def __iter__(self) -> Iterator[Row]:
        return map(self.__getitem__, range(len(self)))

    def column(self, column: int) -> Iterator[str]:
        place = column if self._columns is None else self._columns[column]
        for text in self._texts:
            cells = text.split(_BETWEEN, place + 1)
            yield cells[place] if place < len(cells) else ""

    def where(self, keep: Iterable[object]) -> "Rows":
        """Some of the rows. They share their text with these."""
        chosen, flags = copy.copy(self), bytes(map(bool, keep))
        chosen.lines = array("i", itertools.compress(self.lines, flags))
        chosen._texts = list(itertools.compress(self._texts, flags))
        return chosen

    def showing(self, columns: Sequence[int]) -> "Rows":
        """With just these cells in every row. One that a row lacks is empty."""
        chosen = copy.copy(self)
        chosen._columns = columns
        return chosen
