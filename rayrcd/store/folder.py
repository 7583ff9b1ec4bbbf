"""A folder on this machine or at any pyarrow.fs URI."""

import copy
import os
from contextlib import suppress
from pathlib import Path

import pyarrow as pa
import pyarrow.fs

from rayrcd.errors import InputError


class Folder:
    """Names are relative to the folder, with forward slashes. Failures are OSErrors."""

    def __init__(self, where: str | os.PathLike[str]) -> None:
        if "://" in (where := os.fspath(where)):
            try:
                self._store, path = pyarrow.fs.FileSystem.from_uri(where)
            except (pa.ArrowException, OSError, ImportError) as error:
                raise InputError(f"{where} cannot be used as a run directory: {error}") from None
        else:
            self._store, path = pyarrow.fs.LocalFileSystem(), Path(where).expanduser().absolute().as_posix()
        self._root, self.local = path.rstrip("/"), isinstance(self._store, pyarrow.fs.LocalFileSystem)
        self.uri = self._root if self.local else str(where).rstrip("/")

    def child(self, name: str) -> "Folder":
        """A subfolder, which is made if it is local."""
        child = copy.copy(self)
        base, mark, options = self.uri.partition("?") if not self.local else (self.uri, "", "")
        child._root, child.uri = self._path(name), f"{base}/{name}{mark}{options}"
        if self.local:
            Path(child.uri).mkdir(parents=True, exist_ok=True)
        return child

    def names(self, under: str = "") -> list[str]:
        """What a subfolder holds, or nothing if it does not exist."""
        selector = pyarrow.fs.FileSelector(self._path(under), allow_not_found=True)
        return sorted(info.base_name for info in self._store.get_file_info(selector))

    def read(self, name: str) -> bytes:
        with self._store.open_input_stream(self._path(name), compression=None) as stream:
            return bytes(stream.read())

    def write(self, name: str, data: bytes) -> None:
        """All or nothing: a file on disk is renamed into place, and an object appears only when whole."""
        if not self.local:
            with self._store.open_output_stream(self._path(name), compression=None) as stream:
                stream.write(data)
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
            self._store.delete_dir(self._path(subfolder))

    def _path(self, name: str) -> str:
        return f"{self._root}/{name}".rstrip("/")
