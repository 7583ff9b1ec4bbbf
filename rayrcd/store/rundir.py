"""The run directory: where it goes, who may write to it, and its summary."""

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

import tomli_w

from rayrcd.errors import InputError
from rayrcd.store import escape
from rayrcd.store.checkpoint import FORMAT
from rayrcd.store.folder import Folder

_OURS = {"job.toml", "summary.json", "solution.parquet", "solution.csv", "metrics.parquet", "checkpoints"}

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
