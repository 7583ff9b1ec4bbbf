"""The cells of one sheet of an xlsx workbook."""

import io
import logging
import warnings
import zipfile
from pathlib import Path
from typing import Any

import openpyxl

from rayrcd.errors import InputError, near_miss, some
from rayrcd.readers.text import size_limit, too_large

_MAX_CELLS = 50_000_000

log = logging.getLogger("rayrcd")


def sheet_rows(data: bytes, path: Path, sheet: str | None) -> list[list[Any]]:
    """A formula with no saved value stays as its text, so that it is never taken for an empty cell."""
    try:
        with warnings.catch_warnings(action="ignore"):
            if sum(item.file_size for item in zipfile.ZipFile(io.BytesIO(data)).infolist()) > size_limit():
                raise too_large(path, size_limit())
            title, rows = _chosen(openpyxl.load_workbook(io.BytesIO(data), True, data_only=True), path, sheet)
            if any(None in row for row in rows):
                formulas = _values(openpyxl.load_workbook(io.BytesIO(data), True)[title], path)
                for row, written in zip(rows, formulas, strict=False):
                    row[:] = [old if new is None else new for new, old in zip(row, written, strict=False)]
            return rows
    except InputError:
        raise
    except Exception as error:  # openpyxl raises whatever its parts do
        raise InputError(f"{path} cannot be read as an xlsx workbook: {error}") from None


def _chosen(book: Any, path: Path, sheet: str | None) -> tuple[str, list[list[Any]]]:
    """The named sheet, or else the only one that holds a table and not just notes."""
    if sheet is not None:
        if sheet not in book.sheetnames:
            raise InputError(f"{path} has no sheet {sheet!r}. {near_miss(sheet, book.sheetnames)}")
        return sheet, _values(book[sheet], path)
    found = {page.title: _values(page, path) for page in book.worksheets if page.sheet_state == "visible"}
    filled = [title for title, rows in found.items() if any(cell is not None for row in rows for cell in row)]
    tables = [title for title in filled if sum(map(_is_record, found[title])) > 1] or filled or [*found][:1]
    if len(tables) > 1:
        raise InputError(f"{path} has tables on the sheets {some(tables)}. Set `sheet` to one of them.")
    if len(filled) > 1:
        log.warning(f"{path}: the sheet {tables[0]!r} is read, as the others hold no table.")
    return tables[0], found[tables[0]]


def _is_record(row: list[Any]) -> bool:
    return sum(cell is not None for cell in row) > 1 or any(isinstance(cell, int | float) for cell in row)


def _values(page: Any, path: Path) -> list[list[Any]]:
    page.reset_dimensions()  # some programs store wrong ones
    rows, cells = [], 0
    for row in page.iter_rows(values_only=True):
        rows.append(list(row))
        if (cells := cells + len(row) + 1) > _MAX_CELLS:
            raise InputError(f"{path} has a sheet past the limit of {_MAX_CELLS:,} cells.")
    return rows
