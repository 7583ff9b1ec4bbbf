"""The linear support vector machine with a bias, through its dual. With u_k = y_k α_k that is

minimise ½‖Σ u_k x_k‖² − Σ y_k u_k    subject to    Σ u_k = 0,  0 ≤ y_k u_k ≤ C

so a column is a sample, and the shared residual is the weight vector.
"""

from collections.abc import Hashable, Iterable, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import scipy

from rayrcd.arrays import EPSILON, Floats, floats
from rayrcd.errors import InputError
from rayrcd.network.graph import Network
from rayrcd.problems.coupled import LINEAR, Coupled, centred, column_terms, sparse_matrix
from rayrcd.problems.form import Answer, Certificate, Form, Problem, Survey
from rayrcd.problems.nodes import distinct, headings, row_labels
from rayrcd.problems.samples import Encoding, Samples, Summary, class_labels, two_classes


class SVM(Problem):
    """Minimise ½‖w‖² + C Σ max(0, 1 − y (x·w + bias)), as scikit-learn's `SVC(kernel="linear")`.

    X is dense or scipy.sparse. `y` has any two labels, and the later in sort order is positive. `Result.x` is
    w and then the bias. `Result.details` has the `support` vectors' rows and their `dual_coefficients`.
    """

    def __init__(
        self,
        X: Any,
        y: Any,
        C: float = 1.0,
        *,
        standardize: bool = False,
        nodes: Iterable[Hashable] | None = None,
        columns: Sequence[str] | None = None,
    ) -> None:
        columns = list(X.columns) if columns is None and hasattr(X, "columns") else columns
        self._cost, labels, self._details = float(floats("C", C, 0)), class_labels(y), {}
        if self._cost <= 0:
            raise InputError(f"C must be positive, but it is {C}.")
        if standardize:
            if scipy.sparse.issparse(X):
                raise InputError("standardize would make sparse data dense. Scale its columns beforehand.")
            samples = Samples.checked(X, y, columns, classes=True)
            encoding = Encoding.agreed({"": Summary.of(lambda: samples, True)}, True, False)
            X, self._details = encoding.apply(samples)[0], encoding.details()
        rows, self._means = centred(sparse_matrix("X", X))
        self._matrix = scipy.sparse.csc_array(rows.T)
        if labels.shape != self._matrix.shape[1:]:
            raise InputError(f"X has {self._matrix.shape[1]:,} rows, but y has the shape {labels.shape}.")
        self._details["classes"] = classes = two_classes(np.unique(labels).tolist())
        self._signs = np.where(labels == classes[1], 1.0, -1.0)
        self._columns = [*headings(columns, self._matrix.shape[0]), "bias"]
        self._owners = row_labels(nodes, len(labels), unique=False)
        (self.labels, self.count), self.default_count = distinct(self._owners), min(4, len(labels))

    def pose(self, network: Network, survey: Survey) -> Form:
        ends = self._cost * self._signs
        terms = column_terms(
            len(ends), linear=-self._signs, lower=np.minimum(ends, 0), upper=np.maximum(ends, 0)
        )
        weights = np.zeros(self._matrix.shape[0])
        return SVMForm(
            network,
            self._matrix,
            weights,
            terms,
            self._means,
            self._cost,
            self._columns,
            self._details,
            labels=self._owners,
        )


@dataclass(eq=False)
class SVMForm(Coupled):
    means: Floats
    cost: float
    columns: Sequence[str]
    details: dict[str, Any]
    structure = "margins"
    tag = "SVMForm"
    advice = ("set standardize = true", "lower C")

    @property
    def default_method(self) -> str:
        return "rcd"

    def score(self, x: Floats, residual: Floats) -> Certificate:
        """The objective is the primal one. Each sample's term of the gap is not negative."""
        weights, bias, shortfall = self._model(x)
        losses, alphas = self.cost * np.maximum(shortfall, 0), np.abs(x)
        return Certificate(
            objective=float(weights @ weights / 2 + losses.sum()),
            gap=float((losses - alphas * shortfall).sum() + abs(bias * x.sum())),
            residual=float(abs(x.sum())),
            values=x,
            resolution=float(
                16
                * EPSILON
                * (self.cost * np.sqrt(self.norms[x != 0]).sum())
                * (alphas @ np.sqrt(self.norms))
            ),
        )

    def answer(self, certificate: Certificate) -> Answer:
        (weights, bias, _), support = self._model(certificate.values), np.flatnonzero(certificate.values)
        bias -= float(self.means @ weights)
        details = {
            "bias": bias,
            "support": support.tolist(),
            "dual_coefficients": certificate.values[support].tolist(),
        }
        model = np.append(weights, bias)
        return Answer(
            model,
            self.network.labels,
            np.tile(model, (len(self.network), 1)),
            self.columns,
            self.details | details,
        )

    def _model(self, x: Floats) -> tuple[Floats, float, Floats]:
        """w, the bias that is best for it, and how far each sample falls short of its margin."""
        weights, signs = self.matrix @ x, -self.terms[:, LINEAR]
        kinks, positives = signs - weights @ self.matrix, int((signs > 0).sum())
        bias = float(np.partition(kinks, [positives - 1, positives])[positives - 1 : positives + 1].mean())
        return weights, bias, signs * (kinks - bias)
