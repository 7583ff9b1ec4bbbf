"""How long the links and nodes of one network take. Actors import this, and need no pydantic."""

from dataclasses import dataclass

from rayrcd.numerics.arrays import Floats


@dataclass(frozen=True)
class Delays:
    """A `Timing` as it lies on one network."""

    link: Floats
    """Mean seconds for each of `Network.edges`, or one value for all."""
    compute: Floats
    """Mean seconds for a gradient, for each node."""
    random: bool
    imposed: bool
