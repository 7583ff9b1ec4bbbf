"""Linear models fitted to rows that are spread over the nodes. Each node takes an equal part of `l2`."""

import copy
from abc import abstractmethod
from collections.abc import Hashable, Iterable, Mapping, Sequence
from functools import partial
from typing import Any, ClassVar, Self

import numpy as np

from rayrcd.errors import InputError, some
from rayrcd.forms.base import Form
from rayrcd.forms.consensus.curvature import Curvature
from rayrcd.forms.consensus.regression import LogisticForm, RidgeForm
from rayrcd.functions.logistic import LogisticLoss
from rayrcd.functions.squares import Squares
from rayrcd.network.assignment import nodes_of_rows, row_of_nodes
from rayrcd.network.graph import Network
from rayrcd.numerics.arrays import EPSILON, Floats, floats
from rayrcd.numerics.fingerprints import Tagged, digest
from rayrcd.numerics.labels import aligned, index_of
from rayrcd.problems.base import AtNodes, Problem
from rayrcd.problems.disclosure import warn_of_small_sites
from rayrcd.problems.nodes import distinct, row_labels
from rayrcd.problems.regression.conditioning import HOPELESS, Conditioning, condition, triangle
from rayrcd.problems.regression.holdings import Holdings, Loss, OneTable, SiteFiles
from rayrcd.problems.samples import Encoding, Reader, Samples, Summary


class Regression(Problem, Tagged):
    """What ridge and logistic regression share: their rows, and the coordinates that those are put in."""

    classes: ClassVar[bool]
    _raw = False
    """Whether the nodes keep the user's coordinates whatever they are, as in runs of format 1."""

    def __init__(
        self,
        X: Any,
        y: Any,
        l2: float = 1.0,
        *,
        intercept: bool = True,
        standardize: bool = False,
        precondition: bool = False,
        nodes: Iterable[Hashable] | None = None,
        columns: Sequence[str] | None = None,
    ) -> None:
        self._configure(l2, intercept, standardize, precondition)
        self._samples = Samples.checked(X, y, columns, classes=self.classes)
        nodes = aligned("`nodes`", nodes, index_of(X), "the rows of X")
        self._row_labels = row_labels(nodes, len(self._samples.rows), unique=False)
        self.default_count = min(self.default_count, len(self._samples.rows))
        self.labels, self.count = distinct(self._row_labels)

    @classmethod
    def _at_sites(cls, readers: Mapping[str, Reader], l2: float, **options: bool) -> Self:
        """The problem whose rows each node reads for itself."""
        problem = cls.__new__(cls)
        problem._configure(l2, **options)
        problem._readers = list(readers.values())
        problem.labels = list(readers)
        problem.count = len(readers)
        return problem

    def _configure(self, l2: float, intercept: bool, standardize: bool, precondition: bool) -> None:
        self._l2 = float(floats("l2", l2, 0))
        self._intercept = intercept
        self._standardize = standardize
        self._precondition = precondition
        self._readers: list[Reader] = []
        if self._l2 < 0:
            raise InputError(f"l2 must not be negative, but it is {l2}.")

    def as_in_format(self, number: int) -> Self:
        problem = copy.copy(self)
        problem._raw = number == 1
        return problem

    def pose(self, network: Network, at_nodes: AtNodes) -> Form:
        if self._readers:
            readers = [self._readers[row] for row in row_of_nodes(network, self.labels, len(self._readers))]
            summaries = at_nodes([partial(Summary.of, read, self.classes) for read in readers])
            sites = dict(zip(map(str, network.labels), summaries, strict=True))
            encoding = Encoding.agreed(sites, self._standardize, self._intercept)
            terms = len(encoding.columns) + self._intercept
            warn_of_small_sites({name: site.count for name, site in sites.items()}, terms)
            return self._form(network, SiteFiles(sites, encoding, readers, at_nodes))
        sites = {"": Summary.of(lambda: self._samples, self.classes)}
        encoding = Encoding.agreed(sites, self._standardize, self._intercept)
        nodes = nodes_of_rows(network, self._row_labels, len(self._samples.rows))
        return self._form(network, OneTable(sites, encoding, self._samples, nodes))

    @abstractmethod
    def _form(self, network: Network, held: Holdings) -> Form: ...

    def _centred(self, held: Holdings) -> Conditioning:
        """An intercept can take up the means."""
        if self._raw or not self._intercept:
            return Conditioning()
        level = 0.0 if self.classes else Summary.pooled_level(held.summaries.values())
        return Conditioning(held.encoding.moments(held.summaries)[0], level)

    def _whitened(self, held: Holdings, centred: Conditioning, upper: Floats) -> Conditioning:
        if self._l2:
            return centred.whitened(upper, np.arange(len(upper)))
        return centred.whitened(upper, centred.independent_columns(upper, held.count))

    def _parts(self, held: Holdings, loss: Loss, conditioning: Conditioning) -> dict[str, Any]:
        """The fields that the two forms share."""
        columns = [*held.encoding.columns, "intercept"] if self._intercept else held.encoding.columns
        options: list[object] = [self._l2, self._intercept, self._standardize]
        if self._precondition:  # a stored fingerprint has no entry for it
            options.append("precondition")
        return {
            "family": held.family(loss, conditioning),
            "columns": columns,
            "source": digest(self.tag, held.fingerprint(), *options),
            "details": held.encoding.details(),
            "advice": self._advice(conditioning),
            "notes": self._notes(conditioning, columns),
            "coordinates": conditioning.coordinates(),
        }

    def _advice(self, conditioning: Conditioning) -> list[str]:
        """The forecast puts a better method, such as newton, before these."""
        advice = []
        if conditioning.whitening is None or (self.classes and not self._precondition):
            advice.append("set precondition = true, which solves the same problem in better coordinates")
        if not self._standardize:
            advice.append("set standardize = true, which changes what l2 penalises")
        return [*advice, "raise l2, or use fewer nodes with more rows each"]

    def _notes(self, conditioning: Conditioning, columns: Sequence[str]) -> list[str]:
        if conditioning.whitening is None:
            return []
        dropped = [name for name, row in zip(columns, conditioning.whitening, strict=True) if not row.any()]
        if not dropped:
            return []
        return [f"These columns depend on the others, so their coefficients are held at 0: {some(dropped)}."]


class Ridge(Regression):
    """Minimise ½‖Xw − y‖² + ½ l2 ‖w‖², as scikit-learn's `Ridge(alpha=l2)`.

    Parameters
    ----------
    X
        The features, with a row a sample: an array, a sparse matrix or a data frame.
    y
        The target of each row.
    l2
        The weight of the penalty, which may be 0.
    intercept
        Whether to add an intercept. It is not penalised, and comes last in the answer.
    standardize
        Whether w is for standardised features. That changes what `l2` penalises.
    precondition
        Whether the nodes work in whitened coordinates. The problem and its answer stay the same.
    nodes
        The node of each row. Without it the rows go to the nodes in equal consecutive blocks.
    columns
        The names of the features. A frame's own are the default.
    """

    tag = "Ridge"
    classes = False

    def _form(self, network: Network, held: Holdings) -> Form:
        conditioning = self._centred(held)
        factor = held.factor(conditioning)
        penalised = np.pad(np.ones(len(held.encoding.columns)), (0, int(self._intercept)))
        upper = triangle([factor[:, :-1], np.diag(np.sqrt(self._l2 * penalised))])
        root = np.diag(np.sqrt(self._l2 / len(network) * penalised))
        null_loss = float(factor[:, -1] @ factor[:, -1]) / 2
        if self._raw and self._intercept:
            null_loss -= held.count * Summary.pooled_level(held.summaries.values()) ** 2 / 2
        sizes = np.linalg.norm(upper, axis=0)
        if not self._raw and (self._precondition or condition(upper) > HOPELESS):
            conditioning = self._whitened(held, conditioning, upper)
            assert conditioning.whitening is not None
            root = root @ conditioning.whitening
            cancellation = np.linalg.norm(sizes[:, None] * conditioning.whitening)
            hessian = Curvature(1.0, 1.0, blur=4 * EPSILON * cancellation * np.sqrt(2 * null_loss))
        else:
            hessian = Curvature.of_factor(upper)
        loss = partial(Squares, root=root, negligible=0.0 if self._raw else 1e-8)
        parts = self._parts(held, loss, conditioning)
        return RidgeForm(network, **parts, hessian=hessian, null_loss=max(null_loss, 0.0))


class Logistic(Regression):
    """Minimise Σ log(1 + exp(−y x·w)) + ½ l2 ‖w‖², as `LogisticRegression(C=1/l2, solver="liblinear")`.

    Parameters
    ----------
    X
        The features, with a row a sample: an array, a sparse matrix or a data frame.
    y
        Any two labels. The later in sort order is positive.
    l2
        The weight of the penalty, which may be 0.
    intercept
        Whether to add an intercept. It is penalised, and comes last in the answer.
    standardize
        Whether w is for standardised features. That changes what `l2` penalises.
    precondition
        Whether the nodes work in whitened coordinates. The problem and its answer stay the same.
    nodes
        The node of each row. Without it the rows go to the nodes in equal consecutive blocks.
    columns
        The names of the features. A frame's own are the default.
    """

    tag = "Logistic"
    classes = True

    def _form(self, network: Network, held: Holdings) -> Form:
        conditioning = self._conditioning(held)
        basis = conditioning.coordinates().basis
        share = self._l2 / len(network)
        penalty = share if basis is None or not share else np.sqrt(share) * basis
        loss = partial(LogisticLoss, penalty=penalty)
        means, variances = held.encoding.moments(held.summaries)
        return LogisticForm(
            network,
            **self._parts(held, loss, conditioning),
            anchored=self._precondition,
            whitening=None if self._l2 else conditioning.whitening,
            spreads=np.sqrt(variances if self._intercept else variances + means**2),
        )

    def _conditioning(self, held: Holdings) -> Conditioning:
        """The intercept is penalised, so centring alone would gain nothing. It comes only with whitening."""
        means, variances = held.encoding.moments(held.summaries)
        most_curvature = held.count * (1 + (means**2 + variances).sum()) / 4
        if self._raw or (not self._precondition and most_curvature < HOPELESS * self._l2):
            return Conditioning()
        centred = self._centred(held)
        basis = centred.coordinates().basis
        basis = np.eye(len(means)) if basis is None else basis
        upper = triangle([held.factor(centred)[:, :-1] / 2, np.sqrt(self._l2) * basis])
        return self._whitened(held, centred, upper)
