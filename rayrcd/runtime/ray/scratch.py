"""Temporary directories for Ray's sockets and ours. One whose owner was killed is cleared by the next run.

An owner holds a lock in its directory, which the system frees however the owner ends.
"""

import os
import shutil
import tempfile
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path

import psutil
from filelock import BaseFileLock, FileLock

_PREFIX = "rayrcd-"
_LONGEST_ROOT = 25
"""In bytes, as the path of a Unix socket is limited."""


@contextmanager
def scratch() -> Iterator[Path]:
    """A new directory that only this user can enter, with a path short enough for sockets under it."""
    root = os.environ.get("RAY_TMPDIR") or tempfile.gettempdir()
    if len(os.fsencode(root)) > _LONGEST_ROOT and os.name != "nt":
        root = "/tmp"
    _clear_abandoned(Path(root))
    directory = Path(tempfile.mkdtemp(prefix=_PREFIX, dir=root))
    lock = _lock(directory)
    try:
        with suppress(OSError, NotImplementedError):  # with no lock, no other run will clear it
            lock.acquire()
            (directory / "locked").touch()
        yield directory
    finally:
        lock.release()
        shutil.rmtree(directory, ignore_errors=True)


def _clear_abandoned(root: Path) -> None:
    for directory in root.glob(f"{_PREFIX}*"):
        with suppress(OSError, NotImplementedError):  # its owner lives, or another run is clearing it
            ours = os.name == "nt" or directory.lstat().st_uid == os.getuid()
            if ours and (directory / "locked").exists():
                with _lock(directory):
                    if any(directory.glob("session_*")):
                        _end_stragglers(directory.resolve())
                shutil.rmtree(directory, ignore_errors=True)


def _end_stragglers(directory: Path) -> None:
    """Ray's agents outlive their driver by a minute. They are known by the logs that they hold open here."""
    for process in psutil.process_iter():
        with suppress(psutil.Error):
            if process.name().startswith("ray::") and any(
                directory in Path(file.path).parents for file in process.open_files()
            ):
                process.kill()


def _lock(directory: Path) -> BaseFileLock:
    return FileLock(directory / "lock", timeout=0, thread_local=False)
