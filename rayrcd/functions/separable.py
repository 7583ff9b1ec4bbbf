"""What costs that are a sum over coordinates have in common."""

from typing import Self

import numpy as np

from rayrcd.errors import InputError
from rayrcd.functions.family import Functions
from rayrcd.numerics.arrays import Floats, Ints, floats
from rayrcd.numerics.labels import Labels, aligned_together


class Separable(Functions):
    """Each coefficient is a number, or has a row a node and perhaps a column a coordinate."""

    index: Labels | None = None
    columns: Labels | None = None
    """The labels of the nodes and of the coordinates, if some coefficient was a Series or a frame."""

    def _pack_coefficients(self, seconds: float, **given: object) -> Floats:
        """Pack the coefficients, and return them with the axes (coefficient, node, coordinate)."""
        given, self.index = aligned_together(given)
        given, self.columns = aligned_together(given, axis=1)
        arrays = [floats(name, value, 0, 1, 2) for name, value in given.items()]
        columns = [array if array.ndim == 2 else array.reshape(-1, 1) for array in arrays]
        try:
            table = np.stack(np.broadcast_arrays(*columns), axis=-1)
        except ValueError:
            shapes = ", ".join(f"{name} {array.shape}" for name, array in zip(given, arrays, strict=True))
            raise InputError(f"The coefficients need a row a node, but their shapes are {shapes}.") from None
        self._pack(table, table.shape[1], seconds * table.shape[1])
        return self.coefficients

    def take(self, nodes: Ints) -> Self:
        part = super().take(nodes)
        part.index = None
        return part

    @property
    def coefficients(self) -> Floats:
        """The coefficients, with the axes (coefficient, node, coordinate)."""
        return np.moveaxis(self.parameters.reshape(len(self.offsets) - 1, self.dimension, -1), -1, 0)

    def widened(self, dimension: int) -> Self:
        """The same scalar cost for each of several coordinates."""
        return type(self)(*np.repeat(self.coefficients, dimension, axis=2))
