"""A folder on this machine or at any pyarrow.fs URI."""

import copy
import os
import time
from collections.abc import Callable
from contextlib import suppress
from pathlib import Path
from typing import TypeVar

import pyarrow as pa
import pyarrow.fs

from rayrcd.errors import InputError

MISSING = (FileNotFoundError, NotADirectoryError)
"""The errors which say that a file is not there. Any other says nothing about the file."""
_PAUSES = (0.1, 0.4, 1.5, 3.0)
"""Seconds between tries, since object stores and network disks have passing faults."""

T = TypeVar("T")


class Folder:
    """Where a run's files go. Names are relative to it, with forward slashes. Failures are OSErrors."""

    def __init__(self, where: str | os.PathLike[str]) -> None:
        where = os.fspath(where)
        if "://" in where:
            try:
                self._store, path = pyarrow.fs.FileSystem.from_uri(where)
            except (pa.ArrowException, OSError, ImportError) as error:
                raise InputError(f"{where} cannot be used as a run directory: {error}") from None
        else:
            self._store = pyarrow.fs.LocalFileSystem()
            path = Path(where).expanduser().absolute().as_posix()
        self._root = path.rstrip("/")
        self.local = isinstance(self._store, pyarrow.fs.LocalFileSystem)
        self.uri = self._root if self.local else where.rstrip("/")

    def child(self, name: str) -> "Folder":
        """A subfolder, which is made if it is local."""
        child = copy.copy(self)
        base, mark, options = self.uri.partition("?") if not self.local else (self.uri, "", "")
        child._root = self._path(name)
        child.uri = f"{base}/{name}{mark}{options}"
        if self.local:
            Path(child.uri).mkdir(parents=True, exist_ok=True)
        return child

    def names(self, under: str = "") -> list[str]:
        """What a subfolder holds, or nothing if it does not exist."""
        selector = pyarrow.fs.FileSelector(self._path(under), allow_not_found=True)
        return sorted(info.base_name for info in _retried(lambda: self._store.get_file_info(selector)))

    def read(self, name: str) -> bytes:
        return _retried(lambda: self._download(name))

    def write(self, name: str, data: bytes) -> None:
        """All or nothing: a file on disk is renamed into place, and an object appears only when whole."""
        if not self.local:
            _retried(lambda: self._upload(name, data))
            return
        path = Path(self._path(name))
        path.parent.mkdir(parents=True, exist_ok=True)
        draft = path.with_name(f".{path.name}.part")
        try:
            with draft.open("wb") as file:
                file.write(data)
                file.flush()
                os.fsync(file.fileno())
            draft.replace(path)
        finally:
            draft.unlink(missing_ok=True)

    def append(self, name: str, data: bytes) -> None:
        """Add to a local file. Elsewhere the name must be new."""
        if not self.local:
            self.write(name, data)
            return
        with Path(self._path(name)).open("ab") as file:
            file.write(data)

    def remove(self, subfolder: str) -> None:
        with suppress(OSError):
            _retried(lambda: self._store.delete_dir(self._path(subfolder)))

    def _download(self, name: str) -> bytes:
        with self._store.open_input_stream(self._path(name), compression=None) as stream:
            return bytes(stream.read())

    def _upload(self, name: str, data: bytes) -> None:
        with self._store.open_output_stream(self._path(name), compression=None) as stream:
            stream.write(data)

    def _path(self, name: str) -> str:
        return f"{self._root}/{name}".rstrip("/")


def _retried(action: Callable[[], T]) -> T:
    for pause in _PAUSES:
        try:
            return action()
        except (*MISSING, PermissionError):
            raise
        except OSError:
            time.sleep(pause)
    return action()
