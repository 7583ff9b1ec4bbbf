"""The way back from a centred linear model to the user's coefficients."""

from collections.abc import Hashable, Sequence
from dataclasses import dataclass

import numpy as np

from rayrcd.forms.base import Answer
from rayrcd.numerics.arrays import EPSILON, Floats


@dataclass(frozen=True)
class Coefficients:
    """The nodes fit y − level with the columns X − means. A free constant takes up the difference."""

    names: Sequence[Hashable]
    constant: Floats
    """Coefficients that cost nothing, and with which the columns add up to 1. Zeros if there are none."""
    means: Floats
    level: float

    def restored(self, model: Floats) -> Floats:
        return model + self.constant * (self.level - self.means @ model)

    def answer(self, model: Floats) -> Answer:
        x = self.restored(model)
        return Answer(x, self.names, x[:, None], ["coefficient"])

    def error(self, model: Floats, bound: Floats) -> Floats:
        """A bound on the error of each of the user's coefficients, given those of the centred model."""
        bound = bound + 2 * EPSILON * np.abs(model)
        return bound + np.abs(self.constant) * (np.abs(self.means) @ bound + EPSILON * abs(self.level))
