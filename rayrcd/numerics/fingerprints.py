"""Fingerprints, by which a checkpoint knows its run. They are stored, so they must never change."""

import hashlib
from typing import ClassVar

import numpy as np


def digest(*items: object) -> str:
    """A fingerprint of arrays and plain values."""
    state = hashlib.sha256()
    for item in items:
        if isinstance(item, np.ndarray):
            state.update(repr(item.shape).encode())
            state.update(np.ascontiguousarray(item).reshape(-1).view(np.uint8).data)
        else:
            state.update(repr(item).encode())
    return state.hexdigest()


class Tagged:
    """A class whose identity is part of a fingerprint.

    Each of ours states its `tag`, so that the class can be renamed. A user's subclass is tagged by its name.
    """

    tag: ClassVar[str]

    def __init_subclass__(cls) -> None:
        super().__init_subclass__()
        cls.tag = vars(cls).get("tag", cls.__name__)
