"""The run directory: where it goes, who may write to it, and the files that hold a run's result."""

import itertools
import json
import logging
import os
import platform
import time
from collections.abc import Iterator, Mapping
from contextlib import contextmanager, suppress
from importlib.metadata import version
from pathlib import Path
from typing import Any

import numpy as np
import pyarrow as pa
import pyarrow.csv
import tomli_w

from rayrcd.errors import InputError
from rayrcd.forms.base import Answer
from rayrcd.numerics import arrow
from rayrcd.store import escape, parquet
from rayrcd.store.checkpoint import FORMAT
from rayrcd.store.folder import Folder

_OURS = {"job.toml", "summary.json", "solution.parquet", "solution.csv", "metrics.parquet", "checkpoints"}
_SHEET_COLUMNS = 16_000
"""A spreadsheet opens little more, so a wider solution.csv is turned on its side."""

log = logging.getLogger("rayrcd")


def is_doomed(path: Path) -> bool:
    """Whether this is in Ray's copy of a job's working directory, which Ray deletes."""
    return "runtime_resources" in path.absolute().parts


def lasting(where: str | os.PathLike[str]) -> Folder:
    """The folder, or one in the home directory in its place if Ray would delete it."""
    folder = Folder(where)
    if folder.local and is_doomed(Path(folder.uri)):
        folder = Folder(Path.home() / "rayrcd-runs" / Path(folder.uri).name)
    return folder


def fresh_name(stem: str) -> str:
    """A path under runs/ that no run has, reserved by making the folder."""
    name = f"runs/{escape.folder_name(stem)}-{time.strftime('%Y%m%d-%H%M%S')}"
    for serial in itertools.count(1):
        path = Path(lasting(name + (f"-{serial}" if serial > 1 else "")).uri)
        try:
            path.parent.mkdir(parents=True, exist_ok=True)
            with suppress(FileExistsError):
                path.mkdir()
                break
        except OSError as error:
            raise InputError(f"{path} cannot be made: {error.strerror}. Choose another with --out.") from None
    return str(path)


def check_unused(folder: Folder) -> None:
    try:
        found = _OURS.intersection(folder.names())
    except OSError as error:
        raise InputError(f"{folder.uri} cannot be used as a run directory: {error}") from None
    if found:
        raise InputError(
            f"{folder.uri} already holds {min(found)}, and a run is never overwritten. "
            "Choose another directory, or go on with `rayrcd resume`."
        )


@contextmanager
def claimed(folder: Folder, job: Mapping[str, Any], *, resuming: bool) -> Iterator[None]:
    """Make the folder this run's own, and write job.toml. Only a local folder can be locked."""
    handle = None
    try:
        try:
            if folder.local and os.name == "posix":
                import fcntl

                Path(folder.uri).mkdir(parents=True, exist_ok=True)
                handle = os.open(folder.uri, os.O_RDONLY)
                try:
                    fcntl.flock(handle, fcntl.LOCK_EX | fcntl.LOCK_NB)
                except BlockingIOError:
                    raise InputError(f"Another process is still running in {folder.uri}.") from None
                except OSError:
                    log.debug("This file system has no locks.")
            if not resuming:
                check_unused(folder)
            folder.write("job.toml", tomli_w.dumps(job).encode())
        except OSError as error:
            raise InputError(f"{folder.uri} cannot be written: {error.strerror or error}.") from None
        yield
    finally:
        if handle is not None:
            os.close(handle)


def write_summary(folder: Folder, summary: Mapping[str, Any]) -> None:
    versions = {name: version(name) for name in ("rayrcd", "ray", "numpy", "numba")}
    whole = {"format": FORMAT, **summary, "versions": versions | {"python": platform.python_version()}}
    text = json.dumps(whole, indent=2, ensure_ascii=False, default=lambda array: array.tolist())
    folder.write("summary.json", text.encode(errors="replace") + b"\n")


def write_solution(folder: Folder, answer: Answer) -> None:
    names, rows = arrow.text(answer.names), answer.rows
    folder.write("solution.parquet", parquet.encode({"node": names, "x": parquet.lists(rows)}))
    if isinstance(rows, np.ndarray) and rows.shape[1] > max(_SHEET_COLUMNS, len(rows)):
        headings, arrays = (
            ["column", *map(str, answer.names)],
            [_cells(answer.columns), *map(arrow.numbers, rows)],
        )
    else:
        headings = ["node", *answer.labels, *answer.columns]
        arrays = [names if isinstance(answer.names, range) else _cells(answer.names)]
        arrays += [*map(_cells, answer.labels.values()), *_padded_columns(rows, len(answer.columns))]
    table, sink = (
        pa.Table.from_arrays(arrays, [*map(escape.spreadsheet_cell, headings)]),
        pa.BufferOutputStream(),
    )
    pyarrow.csv.write_csv(table, sink)
    data = bytes(sink.getvalue())
    # Without a byte-order mark, Excel reads UTF-8 as a Windows code page.
    folder.write("solution.csv", data if data.isascii() else b"\xef\xbb\xbf" + data)


def _cells(items: Any) -> pa.Array:
    if isinstance(items, np.ndarray) and items.dtype.kind in "iuf":
        return arrow.numbers(items)
    return arrow.text([escape.spreadsheet_cell(str(item)) for item in items])


def _padded_columns(rows: Any, width: int) -> list[pa.Array]:
    if isinstance(rows, np.ndarray):
        return [*map(arrow.numbers, rows.T)]
    return [pa.array([row[k] if k < len(row) else None for row in rows], pa.float64()) for k in range(width)]
