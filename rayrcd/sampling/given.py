"""A user's own law: paths by the names of their nodes, each with a weight."""

from collections.abc import Mapping
from typing import Annotated, Any

import numpy as np
from pydantic import BeforeValidator

from rayrcd.errors import InputError
from rayrcd.network.graph import Network
from rayrcd.numerics.arrays import floats
from rayrcd.sampling.listed import Listed
from rayrcd.sampling.paths import check_connects


def _as_rows(value: Any) -> Any:
    if isinstance(value, Mapping):
        value = [(*path, weight) for path, weight in value.items()]
    if not isinstance(value, list | tuple) or not all(isinstance(row, list | tuple) and row for row in value):
        raise ValueError("a list of rows [node, node, weight]")
    return [[*map(str, row[:-1]), row[-1]] for row in value]


Given = Annotated[list[list[Any]], BeforeValidator(_as_rows)]
"""Rows of [node, …, node, weight], or a dict from paths to weights. The weights need not sum to 1."""


def given_law(network: Network, rows: list[list[Any]], width: int) -> Listed:
    if odd := [row for row in rows or [[]] if len(row) != width + 1]:
        raise InputError(f"Each row of `sampling` needs {width} nodes and a weight, unlike {odd[0]}.")
    weights = floats("The weights of `sampling`", [row[-1] for row in rows], 1)
    paths = network.locate([name for row in rows for name in row[:-1]], "`sampling`").reshape(-1, width)
    broken = (np.diff(np.sort(paths), axis=1) == 0).any(axis=1)
    if not network.complete:
        steps = network.adjacency[paths[:, :-1].ravel(), paths[:, 1:].ravel()]
        broken |= (steps == 0).reshape(len(paths), -1).any(axis=1)
    for wrong, fault in (broken, "is not a path of the graph"), (weights < 0, "has a negative weight"):
        if wrong.any():
            raise InputError(f"In `sampling`, {rows[int(wrong.argmax())]} {fault}.")
    check_connects(network, paths[weights > 0], "`sampling` has")
    return Listed(paths[weights > 0], weights[weights > 0])
