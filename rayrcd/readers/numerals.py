"""Columns of text as numbers, with a decimal point or a decimal comma."""

from collections.abc import Iterable
from typing import Any

import pyarrow as pa
import pyarrow.compute as pc

from rayrcd.numerics import arrow

_SPACES = " '’\u00a0\u202f"
_FORM = r"^[+−-]?((\d+|[1-9]\d{0,2}([GROUP]\d{3})+)([MARK]\d*)?|[MARK]\d+)([eE][+−-]?\d+)?$"
_FORMS = {mark: _FORM.replace("MARK", mark).replace("GROUP", other + _SPACES) for mark, other in (".,", ",.")}
_WORDS = r"(?i)^([+−-]?(inf|infinity|∞)|true|false)$"


def matches(cells: pa.Array, pattern: str) -> Any:
    return arrow.to_numbers(pc.match_substring_regex(cells, pattern).cast(pa.uint8())).astype(bool)


def readable(cells: pa.Array, mark: str | None = None) -> Any:
    """Which cells are numbers with this decimal mark, or with either."""
    return matches(cells, "|".join([*(_FORMS[each] for each in mark or ".,"), _WORDS]))


def evidence(columns: Iterable[pa.Array]) -> set[str]:
    """The decimal marks that some cell needs in order to be a number. 1,234 needs neither."""
    found: set[str] = set()
    for cells in columns:
        point, comma = readable(cells, "."), readable(cells, ",")
        found |= {mark for mark, only in ((".", point & ~comma), (",", comma & ~point)) if only.any()}
    return found


def parse(cells: pa.Array, mark: str) -> Any:
    """The values of cells that are `readable` or empty. An empty one gives NaN."""
    for pattern, replacement in (
        (f"[{',' if mark == '.' else '.'}{_SPACES}]|^[+]", ""),
        (",", "."),
        ("−", "-"),
        ("∞", "inf"),
        ("(?i)^true$", "1"),
        ("(?i)^false$", "0"),
        ("^$", "nan"),
    ):
        cells = pc.replace_substring_regex(cells, pattern, replacement)
    return arrow.to_numbers(cells.cast(pa.float64()))
