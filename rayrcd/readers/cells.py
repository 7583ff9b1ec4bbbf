"""The cells of a table file, in any of the formats that are read, with the header found."""

import csv
import io
import re
from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass
from itertools import islice, zip_longest
from pathlib import Path
from typing import Any

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
import pyarrow.csv
import pyarrow.parquet as pq

from rayrcd.errors import InputError
from rayrcd.numerics import arrow
from rayrcd.numerics.arrays import Ints
from rayrcd.readers.text import clean, decode, size_limit, too_large

DELIMITERS = "\t;|,"
"""In order of preference: the decimal commas of a file with semicolons also split its lines evenly."""
_TOP = 200
"""How many rows are searched for the header."""
_NO_DELIMITER = "\x1f"
_ARROW = (b"ARROW1", b"\xff\xff\xff\xff")


@dataclass(frozen=True)
class Cells:
    header: list[str]
    columns: list[pa.Array]
    places: Ints
    """The number by which a user finds each row."""
    unit: str = "row"
    delimiter: str = ""


def is_binary(data: bytes) -> bool:
    return data.startswith((b"PAR1", b"PK\x03\x04", b"\xd0\xcf\x11\xe0", *_ARROW))


def read_cells(
    data: bytes, path: Path, encoding: str | None, decimal: str | None, sheet: str | None
) -> Cells:
    """The format is told from the contents, never from the name."""
    if data.startswith(b"\xd0\xcf\x11\xe0"):
        raise InputError(f"{path} is an old or an encrypted Excel file. Save it as xlsx or CSV.")
    if data.startswith(b"PK\x03\x04"):
        return _workbook(data, path, sheet)
    if is_binary(data):
        return _columnar(data, path)
    return delimited(decode(data, path, encoding), path, decimal)


def is_number(cell: str) -> bool:
    return re.fullmatch(r"[+−-]?[.,]?\d[\d.,]*([eE][+-]?\d+)?", cell) is not None


def split(text: str, delimiter: str, path: Path, rows: int | None = None) -> list[list[str]]:
    """The cells of a few lines. Whole tables go to pyarrow."""
    try:
        reader = csv.reader(io.StringIO(text), delimiter=delimiter, skipinitialspace=True)
        return [[clean(cell) for cell in row] for row in islice(reader, rows)]
    except csv.Error as error:
        raise InputError(f"{path}, line {reader.line_num}: {error}. Is a quote left open?") from None


def find_delimiter(text: str, path: Path) -> str | None:
    """The one that splits the most lines into the same number of cells."""

    def agreement(delimiter: str) -> int:
        rows = [row for row in split(text[: 2**22], delimiter, path, _TOP) if any(row)]
        widths = Counter(len(row) for row in rows if extent(row) > 1)
        return max(widths.values()) if 3 * widths.total() >= len(rows) and widths else 0

    present = [delimiter for delimiter in DELIMITERS if delimiter in text[: 2**22]]
    best = max(present, key=agreement, default=None)
    return best if best and agreement(best) else None


def extent(row: Sequence[str]) -> int:
    """The number of cells up to the last that is filled."""
    return next((index + 1 for index in reversed(range(len(row))) if row[index]), 0)


def delimited(text: str, path: Path, decimal: str | None = None) -> Cells:
    if declared := re.match(r'"?sep=(.)"?\n', text):  # Excel's own hint
        text = text[declared.end() - 1 :]
    lone = next((mark for mark in ";," if re.match(rf"[^\n{mark}]*{mark}+\n", text)), _NO_DELIMITER)
    delimiter = declared[1] if declared else find_delimiter(text, path) or lone
    top = split(text, delimiter, path, _TOP)
    if delimiter == decimal and all(map(is_number, top[_header_row(top, path)])):
        top = split(text, delimiter := _NO_DELIMITER, path, _TOP)
    first = _header_row(top, path)
    if delimiter != "\t":
        text = re.sub(rf'(?m)(^|{re.escape(delimiter)}) +"', r'\1"', text) if ' "' in text else text
    if text.count('"') % 2 and (unclosed := _open_quote(text, delimiter)):
        raise InputError(f"{path}, line {unclosed}: a quote is opened and never closed.")
    columns = [column[first + 1 :] for column in _parse(text, delimiter, top[first], first, path)]
    places = np.arange(len(columns[0])) + first + 2
    if '"' in text:  # a quoted cell may hold line breaks
        breaks = sum(arrow.to_numbers(pc.count_substring(column, "\n")) for column in columns)
        places += np.cumsum(breaks) - breaks
    header = [top[first][0].removeprefix("# "), *top[first][1:]]
    return Cells(header, [*map(pc.utf8_trim_whitespace, columns)], places, "line", delimiter)


def _open_quote(text: str, delimiter: str) -> int | None:
    quoted = re.finditer(rf'(?m)(?:^|(?<={re.escape(delimiter)}))"(?:[^"]++|"")*+("?)', text)
    return next((text.count("\n", 0, cell.start()) + 1 for cell in quoted if not cell[1]), None)


def _parse(text: str, delimiter: str, header: list[str], first: int, path: Path) -> list[pa.Array]:
    """Every row as text. A row may lack, or add, empty cells at its end; one above the header is dropped."""
    names, mended = [str(index) for index in range(len(header))], {}

    def note(row: Any) -> str:
        mended[row.number - 1] = row.text
        return "skip"

    def read(lines: str) -> pa.Table:
        data = lines.encode(errors="replace")
        return pyarrow.csv.read_csv(
            pa.BufferReader(data),
            pyarrow.csv.ReadOptions(column_names=names, use_threads=False, block_size=len(data) + 1),
            pyarrow.csv.ParseOptions(
                delimiter=delimiter,
                newlines_in_values=True,
                ignore_empty_lines=False,
                invalid_row_handler=note,
            ),
            pyarrow.csv.ConvertOptions(column_types=dict.fromkeys(names, pa.string())),
        )

    try:
        table = read(text if text.endswith("\n") else text + "\n")
    except pa.ArrowException as error:
        raise InputError(f"{path} cannot be read as a table: {error}") from None
    if mended:
        writer = csv.writer(buffer := io.StringIO(), delimiter=delimiter, quoting=csv.QUOTE_ALL)
        for index, line in mended.items():
            cells = [] if index <= first or line.startswith("#") else split(line, delimiter, path)[0]
            if any(cells) and not (extent(header) <= len(cells) and extent(cells) <= len(header)):
                raise InputError(
                    f"{path}, line {index + 1}: there are {len(cells)} cells, but the header on line "
                    f"{first + 1} has {extent(header)}. The line is {line[:60]!r}."
                )
            writer.writerow((cells + [""] * len(names))[: len(names)])
        whole = np.setdiff1d(np.arange(len(table) + len(mended)), list(mended))
        order = arrow.numbers(np.argsort(np.append(whole, list(mended))))
        table = pa.concat_tables([table, read(buffer.getvalue())]).take(order)
    return [column.combine_chunks() for column in table.columns]


def _header_row(top: list[list[str]], path: Path) -> int:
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
        return top[index][0].startswith("#") or not any(top[index + 1])

    while len(wide) > 2 and set_apart(wide[0]) and worded(wide[1]) and not all(map(worded, wide[2:])):
        wide.pop(0)
    above = [index for index in filled if index == wide[0] - 1 and extent(top[index]) > 1 and worded(index)]
    return above[0] if above and not worded(wide[0]) else wide[0]  # a header that lacks a name is no title


def _columnar(data: bytes, path: Path) -> Cells:
    try:
        if data.startswith(b"PAR1"):
            file = pq.ParquetFile(pa.BufferReader(data))
            groups = map(file.metadata.row_group, range(file.num_row_groups))
            cells = file.metadata.num_rows * file.metadata.num_columns
            if max(8 * cells, sum(group.total_byte_size for group in groups)) > size_limit():
                raise too_large(path, size_limit())
            table = file.read()
        else:
            reader = pa.ipc.open_file if data.startswith(b"ARROW1") else pa.ipc.open_stream
            table = reader(pa.BufferReader(data)).read_all()
    except (pa.ArrowException, OSError) as error:
        raise InputError(f"{path} is damaged or cut short: {error}") from None
    columns = [column.combine_chunks() for column in table.columns]
    columns = [
        column.dictionary_decode() if pa.types.is_dictionary(column.type) else column for column in columns
    ]
    return Cells([*map(clean, table.column_names)], columns, np.arange(len(table)) + 1)


def _workbook(data: bytes, path: Path, sheet: str | None) -> Cells:
    from rayrcd.readers.workbook import sheet_rows

    rows = sheet_rows(data, path, sheet)
    top = [[_cell_text(cell) for cell in row] for row in rows[:_TOP]]
    first, header, columns = _header_row(top, path), [], []
    for name, *cells in zip_longest(*rows[first:]):
        header.append(_cell_text(name))
        if all(cell is None or type(cell) in (int, float) for cell in cells):
            columns.append(pa.array([cell and float(cell) for cell in cells], pa.float64()))
        else:
            columns.append(arrow.text([*map(_cell_text, cells)]))
    return Cells(header, columns, np.arange(first + 1, len(rows)) + 1)


def _cell_text(cell: object) -> str:
    return "" if cell is None else clean(str(cell))
