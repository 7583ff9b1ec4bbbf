"""NumPy arrays to and from Arrow.

They go through their buffers, because `pyarrow.array` imports pandas wherever that is installed, which would
double the time of a small run.
"""

from collections.abc import Hashable, Sequence
from typing import Any

import numpy as np
import pyarrow as pa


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


def to_flags(column: pa.Array) -> Any:
    """A column of booleans with no nulls."""
    return to_numbers(column.cast(pa.uint8())).view(bool)


def to_numbers(column: pa.ChunkedArray | pa.Array) -> Any:
    array = column.combine_chunks() if isinstance(column, pa.ChunkedArray) else column
    kind = np.dtype({"double": "f8", "float": "f4"}.get(str(array.type), str(array.type)))
    if not len(array):
        return np.empty(0, kind)
    return np.frombuffer(array.buffers()[1], kind, len(array), array.offset * kind.itemsize).copy()
