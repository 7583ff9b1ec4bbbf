"""A mock object store, kept in a local folder, whose requests fail on demand."""

from contextlib import contextmanager
from types import SimpleNamespace
from unittest import mock

import pyarrow.fs

from rayrcd.store import folder

URI = "store://bucket/run"


class Store:
    """It is reached only as a pyarrow file system is, and cannot be appended to."""

    def __init__(self, root):
        self._files = pyarrow.fs.SubTreeFileSystem(str(root), pyarrow.fs.LocalFileSystem())
        self.fails = lambda path: False
        self.failures = 0

    def get_file_info(self, selector):
        self._request(selector.base_dir)
        return self._files.get_file_info(selector)

    def open_input_stream(self, path, **options):
        self._request(path)
        return self._files.open_input_stream(path, **options)

    def open_output_stream(self, path, **options):
        self._request(path)
        self._files.create_dir(path.rpartition("/")[0])
        return self._files.open_output_stream(path, **options)

    def delete_dir(self, path):
        self._request(path)
        self._files.delete_dir(path)

    def _request(self, path):
        if self.fails(path):
            self.failures += 1
            raise OSError("AWS Error SLOW_DOWN (HTTP status 503): Please reduce your request rate")


@contextmanager
def mock_store(root):
    """Serves every URI from under `root`. Retries do not pause."""
    store = Store(root)
    stores = SimpleNamespace(from_uri=lambda uri: (store, uri.partition("://")[2].partition("?")[0]))
    with (
        mock.patch.object(pyarrow.fs, "FileSystem", stores),
        mock.patch.object(folder, "_PAUSES", [0] * len(folder._PAUSES)),
    ):
        yield store
