"""The one reader of tables. Every cell stays as it was written until a kind asks for text or for numbers."""

import difflib
import itertools
import logging
import re
from collections import Counter
from collections.abc import Iterable, Sequence
from contextlib import suppress
from functools import cached_property
from pathlib import Path
from typing import Any

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from rayrcd.errors import InputError, near_miss, some
from rayrcd.numerics import arrow
from rayrcd.numerics.arrays import Floats
from rayrcd.readers import numerals
from rayrcd.readers.cells import Cells, is_number, read_cells
from rayrcd.readers.text import clean, read_bytes

_UNNAMED = re.compile(r"|Unnamed: \d+(\.\d+)?|__index_level_\d+__")
_SYNONYMS = {
    **dict.fromkeys(["min", "minimum", "pmin", "lb", "low"], "lower"),
    **dict.fromkeys(["max", "maximum", "pmax", "ub", "high", "capacity"], "upper"),
}
_TOTAL = re.compile(r"(grand )?totals?:?|sum", re.IGNORECASE)

log = logging.getLogger("rayrcd")


def read_table(
    path: Path, *, encoding: str | None = None, decimal: str | None = None, sheet: str | None = None
) -> "Table":
    return Table(path, read_cells(read_bytes(path), path, encoding, decimal, sheet), decimal)


class Table:
    def __init__(self, path: Path, grid: Cells, decimal: str | None = None) -> None:
        """Rows and unnamed columns that are wholly empty are dropped."""
        self.path, self._unit, self._delimiter, self._decimal = path, grid.unit, grid.delimiter, decimal
        blank, kept = [_blank(column) for column in grid.columns], {}
        if twice := [name for name, uses in Counter(grid.header).items() if name and uses > 1]:
            raise InputError(f"{path}: the header has {some(twice)} more than once. {_HEADER_ADVICE}")
        self._unnamed: set[str] = set()
        for index, (name, column) in enumerate(zip(grid.header, grid.columns, strict=True)):
            if _UNNAMED.fullmatch(name):
                if blank[index].all():
                    continue
                self._unnamed.add(name := name or f"column {index + 1}")
            kept[name] = column
        rows = np.flatnonzero(~np.all(blank, axis=0)) if kept else np.empty(0, np.int64)
        if not len(rows):
            raise InputError(f"{path} has no rows under its header.")
        self._places = grid.places[rows]
        self._cells = {name: column.take(arrow.numbers(rows)) for name, column in kept.items()}
        self.columns = list(kept)
        named = [name for name in self.columns if name not in self._unnamed]
        if grid.delimiter and all(map(is_number, named)) and named != [*map(str, range(len(named)))]:
            raise InputError(f"{path}: the header holds only numbers, {some(named)}. {_HEADER_ADVICE}")
        if _TOTAL.fullmatch(label := str(self._cells[self.columns[0]][-1])):
            raise InputError(f"{self.where(len(self) - 1)}: {label!r} looks like a row of totals. Remove it.")

    def __len__(self) -> int:
        return len(self._places)

    def where(self, row: int) -> str:
        return f"{self.path}, {self._unit} {self._places[row]}"

    def find(self, name: str) -> str | None:
        """The column of this name, but for case, spaces, hyphens and underscores."""
        if clean(name) in self._cells:
            return clean(name)
        found = [column for column in self.columns if _key(column) == _key(name)]
        if len(found) > 1:
            raise InputError(f"{self.path}: {name!r} could be any of the columns {some(found)}.")
        return found[0] if found else None

    def require(self, name: str) -> str:
        if (found := self.find(name)) is None:
            raise InputError(f"{self.path} has no column {name!r}. {near_miss(name, self.columns)}")
        return found

    def refuse_near_misses(self, unused: Sequence[str], missing: Iterable[str]) -> None:
        """An optional column that is misspelt, or has a unit added, would otherwise just go unused."""
        for wanted, name in itertools.product(sorted(missing), unused):
            word = re.split(r"[\s(\[_]", name.casefold())[0]
            if (
                wanted in (word, _SYNONYMS.get(word))
                or difflib.SequenceMatcher(None, _key(name), wanted).ratio() >= 0.8
            ):
                raise InputError(f"{self.path}: is the column {name!r} meant to be {wanted!r}? Rename it.")

    def text(self, name: str) -> list[str]:
        self._refuse(name, _blank(self._cells[name]), "")
        return [clean(cell) for cell in self._strings(name).to_pylist()]

    def numbers(self, name: str, empty: float | None = None) -> Floats:
        """Finite numbers. With `empty`, that stands for an empty cell, and infinities are allowed too."""
        column, blank = self._cells[name], _blank(self._cells[name])
        if empty is None:
            self._refuse(name, blank, "")
        if _is_numeric(column.type):
            values = arrow.to_numbers(column.cast(pa.float64(), safe=False))
        else:
            values = self._parsed(name, blank)
        values[blank] = empty or 0.0
        self._refuse(
            name, ~np.isfinite(values) if empty is None else np.isnan(values), "is not a finite number."
        )
        return values

    def matrix(self, names: Sequence[str]) -> Floats:
        return np.column_stack([self.numbers(name) for name in names])

    def labels(self, name: str) -> Any:
        """Numbers if they all are, so that 2 sorts before 10. Otherwise text."""
        return self.numbers(name) if self.numeric(name).all() else np.array(self.text(name))

    def values(self, name: str) -> list[Any]:
        """Numbers if they all are. Otherwise the cells as they are written, empty ones too."""
        return list(
            self.numbers(name, np.inf).tolist()
            if self.numeric(name).all()
            else self._strings(name).to_pylist()
        )

    def numeric(self, name: str) -> Any:
        """Which cells of a column are numbers."""
        if _is_numeric(self._cells[name].type):
            return ~_blank(self._cells[name])
        return numerals.readable(self._strings(name))

    def features(
        self, include: Sequence[str] | None, exclude: Sequence[str], reserved: Sequence[str], *, lenient: bool
    ) -> list[str]:
        """The columns to fit. With `lenient`, one that holds no number at all is left out, aloud."""
        left_out = {*map(self.require, exclude), *reserved}
        chosen = [*dict.fromkeys(map(self.require, include))] if include is not None else self.columns
        if include is not None and (both := set(chosen) & set(reserved)):
            raise InputError(f"{self.path}: {some(both)} cannot be a feature and the target or the node too.")
        found = []
        for name in (name for name in chosen if name not in left_out):
            advice = f"List the columns to fit in `features`, or set exclude = [{name!r}]."
            head = self._strings(name)[:50]
            wordy = not numerals.readable(head).any() and not self.numeric(name).any()
            if include is None and name in self._unnamed:
                if wordy or not _is_index(self.numbers(name)):
                    raise InputError(f"{self.path}: {name!r} has no name in the header. {advice}")
                log.warning(f"{self.path}: {name!r} is an unnamed row index, so it is left out.")
            elif wordy and lenient and include is None:
                log.warning(f"{self.path}: the column {name!r} holds no numbers, so it is left out.")
            elif wordy:
                sample = head[0].as_py()
                raise InputError(
                    f"{self.where(0)}: the column {name!r} holds {sample!r}, not numbers. {advice}"
                )
            else:
                found.append(name)
        if found and all(map(is_number, found)) and set(chosen) - {*found, *left_out, *self._unnamed}:
            raise InputError(
                f"{self.path}: the columns of numbers are headed {some(found)}. {_HEADER_ADVICE}"
            )
        if not found:
            raise InputError(f"{self.path} has no column of numbers to use. It has {some(self.columns)}.")
        return found

    def _strings(self, name: str) -> pa.Array:
        try:
            cells = self._cells[name].cast(pa.string())
        except pa.ArrowException:
            cells = arrow.text([*map(repr, self._cells[name].to_pylist())])
        return pc.utf8_trim_whitespace(cells.fill_null("") if cells.null_count else cells)

    def _parsed(self, name: str, blank: Any) -> Floats:
        cells, mark = self._strings(name), self._decimal
        if mark == "." or (mark is None and not self._continental):
            with suppress(pa.ArrowInvalid):
                values: Floats = arrow.to_numbers(cells.cast(pa.float64()))
                return values
        self._refuse(name, ~blank & ~numerals.readable(cells), "is not a number.")
        mark = mark or self._mark(name, cells)
        other = {".": "point", ",": "comma"}[mark]
        self._refuse(
            name, ~blank & ~numerals.readable(cells, mark), f"is not a number with a decimal {other}."
        )
        return np.array(numerals.parse(cells, mark))

    def _mark(self, name: str, cells: pa.Array) -> str:
        """The decimal mark that a column shows, or else the rest of the table, or else its delimiter."""
        if own := numerals.evidence([cells]):
            return max(own, key=lambda mark: numerals.readable(cells, mark).sum())
        points, commas = numerals.matches(cells, "[.]"), numerals.matches(cells, ",")
        if not (points | commas).any():
            return "."
        if len(self._evidence) == 1:
            return min(self._evidence)
        if self._delimiter == ";" and not points.any():
            return ","
        if self._delimiter != ";" and not commas.any() and not self._evidence:
            return "."
        self._refuse(name, points | commas, 'could mark thousands or decimals. Set decimal = "." or ",".')
        raise AssertionError

    @cached_property
    def _texts(self) -> list[pa.Array]:
        return [self._strings(name) for name, cells in self._cells.items() if not _is_numeric(cells.type)]

    @cached_property
    def _continental(self) -> bool:
        """Whether a point might mark thousands here."""
        return self._delimiter == ";" or any(numerals.matches(cells, r"\d,\d").any() for cells in self._texts)

    @cached_property
    def _evidence(self) -> set[str]:
        return numerals.evidence(self._texts)

    def _refuse(self, name: str, wrong: Any, fault: str) -> None:
        if wrong.any():
            row = int(wrong.argmax())
            found = f"{self._strings(name)[row].as_py()[:60]!r} {fault}" if fault else "the cell is empty."
            more = f" So are {wrong.sum() - 1:,} more." if wrong.sum() > 1 and not fault else ""
            raise InputError(f"{self.where(row)}, column {name!r}: {found}{more}")


_HEADER_ADVICE = 'The first row must name the columns. If commas are decimal marks, set decimal = ",".'


def _key(name: str) -> str:
    return re.sub(r"[\s_-]+", "", clean(name)).casefold()


def _is_numeric(kind: pa.DataType) -> bool:
    types = pa.types
    return bool(types.is_integer(kind) or types.is_floating(kind) or types.is_boolean(kind))


def _blank(column: pa.Array) -> Any:
    if pa.types.is_string(column.type) or pa.types.is_large_string(column.type):
        return numerals.matches(column.fill_null("") if column.null_count else column, r"^\s*$")
    return arrow.to_numbers(column.is_null(nan_is_null=True).cast(pa.uint8())).astype(bool)


def _is_index(values: Floats) -> bool:
    return bool((values == np.floor(values)).all() and len(np.unique(values)) == len(values))
