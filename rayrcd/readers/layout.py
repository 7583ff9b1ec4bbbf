"""How a table is laid out in its first rows: what separates the cells, and which row is the header."""

import csv
import io
import logging
import re
from collections import Counter
from collections.abc import Sequence
from itertools import islice
from pathlib import Path

from rayrcd.errors import InputError
from rayrcd.readers.text import clean

DELIMITERS = "\t;|,"
"""In order of preference: the decimal commas of a file with semicolons also split its lines evenly."""
TOP = 200
"""How many rows are searched for the header."""
HEAD = 2**22
"""How many characters are searched for the delimiter."""
_QUOTED = re.compile(r'(?<![^ \t\n])("(?:[^"\\]++|\\"(?![ \t\n]|\Z)|\\"(?=[^"\n]*"[ \t\n])|\\|"")*+")')
"""A quoted cell between spaces. R writes a quote inside one as backslash and quote."""
_GROUPED = re.compile(r"[+−-]?[1-9]\d{0,2}( \d{3})+([.,]\d*)?")

log = logging.getLogger("rayrcd")


def is_number(cell: str) -> bool:
    return re.fullmatch(r"[+−-]?[.,]?\d[\d.,]*([eE][+-]?\d+)?", cell) is not None


def extent(row: Sequence[str]) -> int:
    """The number of cells up to the last that is filled."""
    return next((index + 1 for index in reversed(range(len(row))) if row[index]), 0)


def split(text: str, delimiter: str, path: Path, rows: int | None = None) -> list[list[str]]:
    """The cells of a few lines. Whole tables go to pyarrow."""
    lines = io.StringIO(text) if rows is None else (line[0] for line in re.finditer(r".*\n|.+", text))
    reader = csv.reader(lines, delimiter=delimiter, skipinitialspace=True)
    try:
        return [[*map(str.strip if "".join(row).isascii() else clean, row)] for row in islice(reader, rows)]
    except csv.Error as error:
        raise InputError(f"{path}, line {reader.line_num}: {error}. Is a quote left open?") from None


def find_delimiter(text: str, path: Path) -> str | None:
    """The one that splits the most lines into the same number of cells."""
    head = text[:HEAD]
    agreement = {mark: _agreement(split(head, mark, path, TOP)) for mark in DELIMITERS if mark in head}
    best = max(agreement, key=agreement.__getitem__, default=None)
    return best if best and agreement[best] else None


def _agreement(top: list[list[str]]) -> int:
    rows = [row for row in top if any(row)]
    widths = Counter(len(row) for row in rows if extent(row) > 1)
    return max(widths.values()) if widths and 3 * widths.total() >= len(rows) else 0


def is_spaced(text: str, rival: str | None, path: Path) -> bool:
    """Whether spaces separate the cells. Any `rival` delimiter must then be quoted, or a decimal comma."""
    head = "\n".join(text[:HEAD].split("\n", TOP)[:TOP])
    unquoted = _QUOTED.sub("q", re.sub(r"(?m)^#.*", "", head))
    lines = [line.strip() for line in unquoted.split("\n") if line.strip()]
    if rival and (rival in re.sub(r"\d,\d", "", unquoted) or rival in "".join(lines[:1])):
        return False
    rows = [re.split(r"[ \t]+", line) for line in lines]
    body = [row for row in rows if any(map(is_number, row))] or rows[1:]
    if 2 * sum(len(row) > 1 for row in body) <= len(body):
        return False
    if all(len(row) == 1 or _GROUPED.fullmatch(" ".join(row)) for row in body):
        if " " in lines[0]:
            log.warning(
                f"{path} is read as one column, with spaces that mark thousands. If they separate columns, "
                "put tabs in their place."
            )
        return False
    return True


def tabbed(text: str) -> str:
    """A table whose cells are separated by spaces, with one tab for each gap."""
    parts = _QUOTED.split(text) if '"' in text else [text]
    gaps = "\0".join(parts[::2]).replace(" ", "\t")
    while "\t\t" in gaps:
        gaps = gaps.replace("\t\t", "\t")
    gaps = f"\n{gaps}\n".replace("\t\n", "\n").replace("\n\t", "\n").replace("\n#\t", "\n# ")
    parts[::2] = gaps[1:-1].split("\0")
    parts[1::2] = [cell[:-1].replace('\\"', '""') + '"' for cell in parts[1::2]]
    return "".join(parts)


def header_over_row_names(text: str, top: list[list[str]], delimiter: str) -> int | None:
    """The header's row, if it lacks a name for a first column of row names, as R's `write.table` has it.

    A header that lacks some other name looks much the same. So the names must be quoted as R quotes them,
    or else be all whole numbers or all words, in a file whose commas cannot be decimal marks.
    """
    filled = [index for index, row in enumerate(top) if any(row) and not row[0].startswith("#")]
    shorter = [index for index in filled if len(top[index]) != len(top[filled[-1]])]
    if not shorter:
        return None
    first = shorter[-1]
    header = top[first][: extent(top[first])]
    body = [top[index] for index in filled if index > first]
    names = [row[0] for row in body]
    if first != filled[0] and (any(top[first - 1]) or any(map(is_number, header))):
        return None  # whatever is above it must be set apart
    if not all(header) or not all(names) or len(set(names)) < len(names):
        return None
    if len(body[0]) != len(top[first]) + 1 or max(map(extent, body)) != len(header) + 1:
        return None
    if not any(map(is_number, body[0])):
        return None  # a title over a header
    counted = all(name.isdecimal() for name in names)
    if len(header) == 1 and not (counted or delimiter == " "):
        return None
    lines = text[:HEAD].split("\n", first + 2)[first : first + 2]
    quoted = all(line.startswith('"') for line in lines)
    worded = not any(map(is_number, names)) and (delimiter != " " or all(is_number(row[1]) for row in body))
    return first if quoted or (delimiter != "," and (counted or worded)) else None


def header_row(top: list[list[str]], path: Path, *, spaced: bool = False) -> int:
    """The first row as wide as the body. Titles and notes above it are narrower, or set apart."""
    filled = [index for index, row in enumerate(top) if any(row)]
    if not filled:
        raise InputError(f"{path} is empty.")
    extents = Counter(extent(top[index]) for index in filled)
    usual = max(extents, key=lambda width: (extents[width] * min(width, 3), width))
    wide = [i for i in filled if extent(top[i]) >= usual and 2 * sum(map(bool, top[i])) >= usual] or filled

    def worded(index: int) -> bool:
        return not any(map(is_number, top[index]))

    def set_apart(index: int) -> bool:
        sentence = spaced and extent(top[index]) > usual
        return sentence or top[index][0].startswith("#") or not any(top[index + 1])

    while len(wide) > 2 and set_apart(wide[0]) and worded(wide[1]) and not all(map(worded, wide[2:])):
        wide.pop(0)
    above = [index for index in filled if index == wide[0] - 1 and extent(top[index]) > 1 and worded(index)]
    return above[0] if above and not worded(wide[0]) else wide[0]  # a header that lacks a name is no title
