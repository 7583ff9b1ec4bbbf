"""Where the rows of a regression are: in one table here, or in a file at each site."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import cached_property, partial

import numpy as np

from rayrcd.errors import InputError
from rayrcd.functions.deferred import Deferred, outline
from rayrcd.functions.family import Family, Functions
from rayrcd.numerics import machine
from rayrcd.numerics.arrays import Floats, Ints
from rayrcd.numerics.fingerprints import digest
from rayrcd.problems.base import AtNodes
from rayrcd.problems.regression.conditioning import Conditioning, triangle
from rayrcd.problems.samples import Encoding, Reader, Samples, Summary

Loss = Callable[[Floats, Floats], Functions]
"""Makes the functions of nodes with equally many rows, from rows and targets stacked by node."""


@dataclass(eq=False)
class Holdings(ABC):
    """The rows of all the nodes, in the columns that they agree on."""

    summaries: dict[str, Summary]
    encoding: Encoding

    @property
    def count(self) -> int:
        return sum(summary.count for summary in self.summaries.values())

    @abstractmethod
    def factor(self, conditioning: Conditioning) -> Floats:
        """The pooled triangle of the rows, with the targets as a last column."""

    @abstractmethod
    def family(self, loss: Loss, conditioning: Conditioning) -> Family: ...

    @abstractmethod
    def fingerprint(self) -> str: ...


@dataclass(eq=False)
class OneTable(Holdings):
    """Rows that the driver has, and deals out."""

    samples: Samples
    nodes: Ints
    """The node of each row."""

    def __post_init__(self) -> None:
        count = int(self.nodes.max()) + 1
        width = self._encoded[0].shape[1]
        if (needed := 64 * count * width**2) > machine.memory():
            raise InputError(
                f"{count:,} nodes with {width:,} coefficients need about "
                f"{needed / 1e9:,.0f} GB of memory. Use fewer nodes or features."
            )

    @cached_property
    def _encoded(self) -> tuple[Floats, Floats]:
        return self.encoding.apply(self.samples)

    def factor(self, conditioning: Conditioning) -> Floats:
        return _factor(lambda: self._encoded, conditioning)

    def family(self, loss: Loss, conditioning: Conditioning) -> Functions:
        """Nodes with equally many rows are set up together, so there is no Python object a node."""
        rows, targets = conditioning.apply(*self._encoded)
        sizes = np.bincount(self.nodes)
        order = np.argsort(self.nodes, kind="stable")
        firsts = np.cumsum(sizes) - sizes
        stacks = [order[firsts[sizes == size, None] + np.arange(size)] for size in np.unique(sizes)]
        joined = Functions.join([loss(rows[stack], targets[stack]) for stack in stacks])
        return joined.take(np.argsort(np.argsort(sizes, kind="stable")))

    def fingerprint(self) -> str:
        (summary,) = self.summaries.values()
        return digest(summary.fingerprint, self.nodes)


@dataclass(eq=False)
class SiteFiles(Holdings):
    """Rows that only their own site reads."""

    readers: Sequence[Reader]
    at_nodes: AtNodes

    def factor(self, conditioning: Conditioning) -> Floats:
        return triangle(self.at_nodes([partial(_factor, load, conditioning) for load in self._loaders()]))

    def family(self, loss: Loss, conditioning: Conditioning) -> Deferred:
        recipes = [partial(_functions, load, loss, conditioning) for load in self._loaders()]
        outlines = self.at_nodes([partial(outline, recipe) for recipe in recipes])
        return Deferred(recipes, outlines, self.fingerprint())

    def fingerprint(self) -> str:
        return digest(*(summary.fingerprint for summary in self.summaries.values()))

    def _loaders(self) -> list["_Loader"]:
        return [
            partial(_load, read, self.encoding, name, summary.fingerprint)
            for read, (name, summary) in zip(self.readers, self.summaries.items(), strict=True)
        ]


_Loader = Callable[[], tuple[Floats, Floats]]


def _load(read: Reader, encoding: Encoding, name: str, fingerprint: str) -> tuple[Floats, Floats]:
    samples = read()
    if samples.fingerprint() != fingerprint:
        raise InputError(f"The file of node {name!r} has changed since the run began.")
    return encoding.apply(samples)


def _factor(load: _Loader, conditioning: Conditioning) -> Floats:
    return triangle([np.column_stack(conditioning.apply(*load()))])


def _functions(load: _Loader, loss: Loss, conditioning: Conditioning) -> Functions:
    rows, targets = conditioning.apply(*load())
    return loss(rows[None], targets[None])
