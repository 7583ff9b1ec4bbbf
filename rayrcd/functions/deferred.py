"""Functions whose data stays on their nodes' machines."""

import copy
from collections.abc import Callable, Sequence
from typing import Self

import numpy as np

from rayrcd.functions.family import Family, Functions
from rayrcd.numerics.arrays import Ints

Recipe = Callable[[], Functions]
"""Builds one node's function, where the node lives."""


def outline(recipe: Recipe) -> Functions:
    """A node's constants without its data, to be sent to the driver."""
    hollow = copy.copy(recipe())
    hollow.parameters = np.empty(0)
    return hollow


class Deferred(Family):
    """A family of which the driver has only the constants, and a recipe for each node."""

    def __init__(self, recipes: Sequence[Recipe], outlines: Sequence[Family], source: str) -> None:
        """`source` is the fingerprint of what the recipes read."""
        self._join_constants(outlines)
        self.recipes = list(recipes)
        self._fingerprint = source

    def take(self, nodes: Ints) -> Self:
        part = super().take(nodes)
        part.recipes = [self.recipes[node] for node in nodes]
        return part

    def load(self) -> Functions:
        return Functions.join([recipe() for recipe in self.recipes])

    def fingerprint(self) -> str:
        return self._fingerprint
