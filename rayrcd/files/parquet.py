"""NumPy arrays and per-node rows to and from Parquet.

Arrays go in through their buffers, because `pyarrow.array` imports pandas wherever that is installed, which
would double the time of a small run.
"""

from collections.abc import Hashable, Mapping, Sequence
from typing import Any

import numpy as np
import pyarrow as pa
import pyarrow.parquet as pq

from rayrcd.arrays import Rows


def numbers(array: Any) -> pa.Array:
    flat = np.ascontiguousarray(array).reshape(-1)
    return pa.Array.from_buffers(pa.from_numpy_dtype(flat.dtype), len(flat), [None, pa.py_buffer(flat)])


def text(items: Sequence[Hashable]) -> pa.Array:
    if isinstance(items, range):
        return numbers(np.arange(items.start, items.stop, items.step)).cast(pa.string())
    encoded = [str(item).encode(errors="replace") for item in items]
    offsets = np.cumsum([0, *map(len, encoded)], dtype=np.int32)
    return pa.Array.from_buffers(
        pa.string(), len(encoded), [None, pa.py_buffer(offsets), pa.py_buffer(b"".join(encoded))]
    )


def lists(rows: Rows) -> pa.Array:
    """A list a node."""
    if isinstance(rows, np.ndarray):
        offsets, values = np.arange(len(rows) + 1) * rows.shape[1], rows
    else:
        offsets, values = np.cumsum([0, *map(len, rows)]), np.concatenate(rows)
    if offsets[-1] < 2**31:
        return pa.ListArray.from_arrays(numbers(offsets.astype(np.int32)), numbers(values))
    return pa.LargeListArray.from_arrays(numbers(offsets), numbers(values))


def to_numbers(column: pa.ChunkedArray | pa.Array) -> Any:
    array = column.combine_chunks() if isinstance(column, pa.ChunkedArray) else column
    kind = np.dtype({"double": "f8", "float": "f4"}.get(str(array.type), str(array.type)))
    if not len(array):
        return np.empty(0, kind)
    return np.frombuffer(array.buffers()[1], kind, len(array), array.offset * kind.itemsize).copy()


def to_rows(column: pa.ChunkedArray, ragged: bool) -> Rows:
    array = column.combine_chunks()
    offsets, values = to_numbers(array.offsets), to_numbers(array.values)
    return np.split(values, offsets[1:-1]) if ragged else values.reshape(len(array), offsets[1])


def encode(columns: Mapping[str, pa.Array]) -> bytes:
    sink = pa.BufferOutputStream()
    table = pa.Table.from_arrays(list(columns.values()), list(columns))
    pq.write_table(table, sink, use_dictionary=False, write_statistics=False)
    return bytes(sink.getvalue())


def decode(data: bytes) -> dict[str, pa.ChunkedArray]:
    table = pq.ParquetFile(pa.BufferReader(data)).read()
    return dict(zip(table.column_names, table.columns, strict=True))
