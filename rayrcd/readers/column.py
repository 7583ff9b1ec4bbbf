"""One column of a table, with its cells as they were written."""

from functools import cached_property
from typing import Any

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from rayrcd.numerics import arrow
from rayrcd.numerics.arrays import Ints
from rayrcd.readers import numerals

_MISSING = r"(?i)^(|NA|N/A|NaN|NULL|#N/A|\.)$"
_LONGEST_MISSING = 4


class Column:
    """Answers which cells are empty, missing or numbers, and looks at each cell as seldom as it can."""

    def __init__(self, cells: pa.Array, *, trimmed: bool = False) -> None:
        self.cells = cells
        self._trimmed = trimmed
        kind = cells.type
        self.typed = pa.types.is_integer(kind) or pa.types.is_floating(kind) or pa.types.is_boolean(kind)
        """Whether the file itself stores the cells as numbers."""
        self.nested = pa.types.is_nested(getattr(kind, "storage_type", kind))

    def take(self, rows: Ints | slice) -> "Column":
        cells = self.cells[rows] if isinstance(rows, slice) else self.cells.take(arrow.numbers(rows))
        return Column(cells, trimmed=self._trimmed)

    @cached_property
    def strings(self) -> pa.Array:
        """The cells as text, without outer spaces. Lists and records show only their type."""
        if self._trimmed:
            return self.cells
        if self.nested:
            return arrow.text([str(self.cells.type)[:20]]).take(arrow.numbers(np.zeros(len(self.cells), int)))
        try:
            cells = self.cells.cast(pa.string())
        except pa.ArrowException:
            cells = arrow.text([*map(repr, self.cells.to_pylist())])
        return pc.utf8_trim_whitespace(cells.fill_null(arrow.text([""])[0]) if cells.null_count else cells)

    @cached_property
    def blank(self) -> Any:
        """Which cells are empty, or are a typed column's null or NaN."""
        if self.cells.type in (pa.string(), pa.large_string()):
            return self._lengths() == 0
        return arrow.to_flags(self.cells.is_null(nan_is_null=True))

    def missing(self) -> Any:
        """Which cells are blank, or say in one of the usual ways that they have no value."""
        return self.blank.copy() if self.typed else self.blank | self.short_matches(_MISSING)

    def short_matches(self, pattern: str) -> Any:
        """Which cells match a pattern for words such as NA. Longer cells are not looked at."""
        found = np.zeros(len(self.cells), bool)
        short = np.flatnonzero(self._lengths() <= _LONGEST_MISSING)
        found[short] = numerals.matches(self.strings.take(arrow.numbers(short)), pattern)
        return found

    def numeric(self) -> Any:
        """Which cells are numbers."""
        return ~self.blank if self.typed else numerals.readable(self.strings)

    def wordy(self) -> bool:
        """Whether no cell is a number."""
        return not self.take(slice(50)).numeric().any() and not self.numeric().any()

    def _lengths(self) -> Any:
        return arrow.to_numbers(pc.binary_length(self.strings))
