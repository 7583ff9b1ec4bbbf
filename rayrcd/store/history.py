"""The metrics of a run, a row a window. They are spooled to disk, so a long run's memory does not grow."""

import io
import tempfile
from collections.abc import Iterator, Mapping

import numpy as np
import pyarrow as pa
import pyarrow.parquet as pq

from rayrcd.numerics import arrow
from rayrcd.numerics.arrays import Floats
from rayrcd.store import parquet

_CHUNK_ROWS = 8192


class History:
    """A table of floats that grows by rows, in memory while it is small and then in a temporary file."""

    def __init__(self, saved: bytes | None = None) -> None:
        """`saved` is what `encode` gave."""
        self._names: list[str] = []
        self._spool = tempfile.SpooledTemporaryFile(max_size=2**20)  # noqa: SIM115  (see `close`)
        if saved:
            columns = parquet.decode(saved)
            self._names = list(columns)
            self._spool.write(np.column_stack([*map(arrow.to_numbers, columns.values())]).tobytes())

    def append(self, row: Mapping[str, float]) -> None:
        """The first row sets the columns."""
        self._names = self._names or list(row)
        self._spool.seek(0, io.SEEK_END)
        self._spool.write(np.array([row.get(name, np.nan) for name in self._names], np.float64).tobytes())

    def columns(self) -> dict[str, Floats]:
        return dict(zip(self._names, np.concatenate([*self._chunks()]).T.copy(), strict=True))

    def encode(self) -> bytes:
        """As Parquet."""
        sink = pa.BufferOutputStream()
        schema = pa.schema([(name, pa.float64()) for name in self._names])
        with pq.ParquetWriter(sink, schema, use_dictionary=False) as writer:
            for chunk in self._chunks():
                writer.write_table(pa.Table.from_arrays([*map(arrow.numbers, chunk.T)], schema=schema))
        return bytes(sink.getvalue())

    def close(self) -> None:
        self._spool.close()

    def _chunks(self) -> Iterator[Floats]:
        self._spool.seek(0)
        while data := self._spool.read(8 * len(self._names) * _CHUNK_ROWS):
            yield np.frombuffer(data).reshape(-1, len(self._names))
