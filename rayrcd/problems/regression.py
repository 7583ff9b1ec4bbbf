"""Linear models fitted to rows that are spread over the nodes. Each node takes an equal part of `l2`."""

from abc import abstractmethod
from collections.abc import Callable, Hashable, Iterable, Mapping, Sequence
from functools import partial
from typing import Any, ClassVar, Self

import numpy as np
import psutil

from rayrcd.errors import InputError
from rayrcd.forms.base import Form
from rayrcd.forms.consensus import ConsensusForm
from rayrcd.functions.deferred import Deferred, outline
from rayrcd.functions.family import Family, Functions
from rayrcd.functions.logistic import LogisticLoss
from rayrcd.functions.squares import Squares
from rayrcd.network.assignment import nodes_of_rows, row_of_nodes
from rayrcd.network.graph import Network
from rayrcd.numerics.arrays import Floats, Ints, floats
from rayrcd.numerics.fingerprints import Tagged, digest
from rayrcd.problems.base import AtNodes, Problem
from rayrcd.problems.nodes import distinct, row_labels
from rayrcd.problems.samples import Encoding, Reader, Samples, Summary

Loss = Callable[[Floats, Floats], Functions]
"""Makes the functions of nodes with equally many rows, from rows and targets stacked by node."""


class Regression(Problem, Tagged):
    classes: ClassVar[bool]

    def __init__(
        self,
        X: Any,
        y: Any,
        l2: float = 1.0,
        *,
        intercept: bool = True,
        standardize: bool = False,
        nodes: Iterable[Hashable] | None = None,
        columns: Sequence[str] | None = None,
    ) -> None:
        self._configure(l2, intercept, standardize)
        self._samples = Samples.checked(X, y, columns, classes=self.classes)
        self._row_labels = row_labels(nodes, len(self._samples.rows), unique=False)
        self.default_count = min(self.default_count, len(self._samples.rows))
        self.labels, self.count = distinct(self._row_labels)

    @classmethod
    def _at_sites(cls, readers: Mapping[str, Reader], l2: float, intercept: bool, standardize: bool) -> Self:
        """The problem whose rows each node reads for itself."""
        problem = cls.__new__(cls)
        problem._configure(l2, intercept, standardize)
        problem._readers, problem.labels, problem.count = list(readers.values()), list(readers), len(readers)
        return problem

    def _configure(self, l2: float, intercept: bool, standardize: bool) -> None:
        self._l2, self._intercept, self._standardize = float(floats("l2", l2, 0)), intercept, standardize
        self._readers: list[Reader] = []
        if self._l2 < 0:
            raise InputError(f"l2 must not be negative, but it is {l2}.")

    @abstractmethod
    def _loss(self, penalty: float, features: int) -> Loss: ...

    def pose(self, network: Network, at_nodes: AtNodes) -> Form:
        encoding, family, source = (
            self._from_sites(network, at_nodes) if self._readers else self._here(network)
        )
        advice = [] if self._standardize else ["set standardize = true, as raw units condition a model badly"]
        return ConsensusForm(
            network,
            family,
            [*encoding.columns, *["intercept"] * self._intercept],
            digest(self.tag, source, self._l2, self._intercept, self._standardize),
            encoding.details(),
            [*advice, "raise l2, or use fewer nodes with more rows each"],
        )

    def _here(self, network: Network) -> tuple[Encoding, Family, str]:
        summary = Summary.of(lambda: self._samples, self.classes)
        encoding = Encoding.agreed({"": summary}, self._standardize, self._intercept)
        rows, targets = encoding.apply(self._samples)
        if (needed := 64 * len(network) * rows.shape[1] ** 2) > psutil.virtual_memory().total:
            raise InputError(
                f"{len(network):,} nodes with {rows.shape[1]:,} coefficients need about "
                f"{needed / 1e9:,.0f} GB of memory. Use fewer nodes or features."
            )
        nodes = nodes_of_rows(network, self._row_labels, len(rows))
        loss = self._loss(self._l2 / len(network), len(encoding.columns))
        return encoding, _by_node(loss, rows, targets, nodes), digest(summary.fingerprint, nodes)

    def _from_sites(self, network: Network, at_nodes: AtNodes) -> tuple[Encoding, Family, str]:
        readers = [self._readers[row] for row in row_of_nodes(network, self.labels, len(self._readers))]
        summaries = at_nodes([partial(Summary.of, read, self.classes) for read in readers])
        sites = dict(zip(map(str, network.labels), summaries, strict=True))
        encoding = Encoding.agreed(sites, self._standardize, self._intercept)
        loss = self._loss(self._l2 / len(network), len(encoding.columns))
        recipes = [
            partial(_at_site, loss, encoding, read, name, summary.fingerprint)
            for read, (name, summary) in zip(readers, sites.items(), strict=True)
        ]
        outlines = at_nodes([partial(outline, recipe) for recipe in recipes])
        family = Deferred(recipes, outlines, [summary.fingerprint for summary in summaries])
        return encoding, family, family.fingerprint()


class Ridge(Regression):
    """Minimise ½‖Xw − y‖² + ½ l2 ‖w‖², as scikit-learn's `Ridge(alpha=l2)`.

    The intercept is not penalised, and comes last. `nodes` names the node of each row; without it the rows
    go to the nodes in equal consecutive blocks. With `standardize`, w is for standardised features.
    """

    tag = "Ridge"
    classes = False

    def _loss(self, penalty: float, features: int) -> Loss:
        return partial(Squares, penalty=np.array([penalty] * features + [0.0] * self._intercept))


class Logistic(Regression):
    """Minimise Σ log(1 + exp(−y x·w)) + ½ l2 ‖w‖², as `LogisticRegression(C=1/l2, solver="liblinear")`.

    `y` has any two labels, and the later in sort order is positive. The intercept is penalised, and comes
    last. The other arguments are those of `Ridge`.
    """

    tag = "Logistic"
    classes = True

    def _loss(self, penalty: float, features: int) -> Loss:
        return partial(LogisticLoss, penalty=penalty)


def _by_node(loss: Loss, rows: Floats, targets: Floats, nodes: Ints) -> Functions:
    """Nodes with equally many rows are set up together, so there is no Python object a node."""
    sizes, order = np.bincount(nodes), np.argsort(nodes, kind="stable")
    firsts = np.cumsum(sizes) - sizes
    stacks = [order[firsts[sizes == size, None] + np.arange(size)] for size in np.unique(sizes)]
    joined = Functions.join([loss(rows[stack], targets[stack]) for stack in stacks])
    return joined.take(np.argsort(np.argsort(sizes, kind="stable")))


def _at_site(loss: Loss, encoding: Encoding, read: Reader, name: str, fingerprint: str) -> Functions:
    samples = read()
    if samples.fingerprint() != fingerprint:
        raise InputError(f"The file of node {name!r} has changed since the run began.")
    rows, targets = encoding.apply(samples)
    return loss(rows[None], targets[None])
