"""Rows by node, to and from Parquet."""

from collections.abc import Mapping

import numpy as np
import pyarrow as pa
import pyarrow.parquet as pq

from rayrcd.numerics.arrays import Rows
from rayrcd.numerics.arrow import numbers, to_numbers


def lists(rows: Rows) -> pa.Array:
    """A list a node."""
    if isinstance(rows, np.ndarray):
        offsets = np.arange(len(rows) + 1) * rows.shape[1]
        values = rows
    else:
        offsets = np.cumsum([0, *map(len, rows)])
        values = np.concatenate(rows)
    if offsets[-1] < 2**31:
        return pa.ListArray.from_arrays(numbers(offsets.astype(np.int32)), numbers(values))
    return pa.LargeListArray.from_arrays(numbers(offsets), numbers(values))


def list_columns(table: Mapping[str, Rows]) -> dict[str, pa.Array]:
    return {name: lists(rows) for name, rows in table.items()}


def ragged(table: Mapping[str, Rows]) -> list[str]:
    """The columns whose rows differ in length, which `to_rows` must be told."""
    return [name for name, rows in table.items() if not isinstance(rows, np.ndarray)]


def to_rows(column: pa.ChunkedArray, ragged: bool) -> Rows:
    array = column.combine_chunks()
    offsets = to_numbers(array.offsets)
    values = to_numbers(array.values)
    return np.split(values, offsets[1:-1]) if ragged else values.reshape(len(array), offsets[1])


def encode(columns: Mapping[str, pa.Array]) -> bytes:
    sink = pa.BufferOutputStream()
    table = pa.Table.from_arrays(list(columns.values()), list(columns))
    pq.write_table(table, sink, use_dictionary=False, write_statistics=False)
    return bytes(sink.getvalue())


def decode(data: bytes) -> dict[str, pa.ChunkedArray]:
    table = pq.ParquetFile(pa.BufferReader(data)).read()
    return dict(zip(table.column_names, table.columns, strict=True))
