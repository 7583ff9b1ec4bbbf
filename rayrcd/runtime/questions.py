"""What the driver asks of a cut, besides the form's own questions. Every actor imports this."""

from collections.abc import Callable
from contextlib import suppress
from typing import TYPE_CHECKING

import numpy as np

from rayrcd.errors import InputError
from rayrcd.monitor.histogram import Histogram
from rayrcd.numerics.arrays import Rows
from rayrcd.protocols.worker import State
from rayrcd.runtime.shard import Cut

if TYPE_CHECKING:
    from rayrcd.store.parts import PartFile

_SMALL_BYTES = 2**16
"""So little is sent to the driver, which is quicker than a file of its own."""


def nothing(cut: Cut) -> None:
    """Only waits for the cut."""


def histogram(cut: Cut) -> Histogram:
    return Histogram.of(cut.share.in_user_units(cut.point))


def state(cut: Cut) -> State:
    return cut.state


def point(cut: Cut) -> State:
    return {"point": cut.point}


def saved(cut: Cut, question: Callable[[Cut], State], uri: str | None, checkpoint: str) -> "State | PartFile":
    """Write the answer as a part of a checkpoint. It is returned instead if it is small, or if the run
    directory at `uri` is out of reach."""
    rows = question(cut)
    if uri is None or sum(map(_bytes, rows.values())) < _SMALL_BYTES:
        return rows
    from rayrcd.store import parts
    from rayrcd.store.folder import Folder

    with suppress(OSError, InputError):
        folder = Folder(uri)
        if "job.toml" in folder.names():
            return parts.write(folder, checkpoint, question.__name__, cut.share.nodes, rows)
    return rows


def _bytes(rows: Rows) -> int:
    return rows.nbytes if isinstance(rows, np.ndarray) else sum(row.nbytes for row in rows)
