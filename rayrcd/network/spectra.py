"""Spectral gaps and effective resistances of a weighted Laplacian W.

Step sizes rest on these, so each errs on its safe side: gaps low, resistances high. Both come from W⁺,
whose largest eigenvalue is accurate even where W's smallest would be lost in rounding.
"""

from collections.abc import Callable
from functools import cached_property
from typing import Any

import numpy as np
import scipy

from rayrcd.network.graph import Network
from rayrcd.numerics.arrays import Floats, Ints, one_thread

DENSE_NODES = 1_500
"""Up to this size the results are exact but for rounding. Above it no N × N array is made."""
_SPARSE_MARGIN = 1.01


class Laplacian:
    """The Laplacian of weighted edges, with its factors made when they are first needed."""

    def __init__(self, count: int, edges: Ints, weights: Floats) -> None:
        """The edges must connect the nodes. Repeated edges add up."""
        self.count = count
        self.edges = edges
        self.weights = weights
        self._degrees = np.bincount(edges.ravel(), np.repeat(weights, 2), count)
        # Without one node's row and column W is definite, and its inverse acts as W⁺ on sums of zero.
        self._kept = np.delete(np.arange(count), self._degrees.argmax())

    @cached_property
    def matrix(self) -> "scipy.sparse.csr_array":
        links = scipy.sparse.coo_array((self.weights, self.edges.T), shape=(self.count, self.count))
        return (scipy.sparse.diags_array(self._degrees) - links - links.T).tocsr()

    def gap(self, scales: Floats) -> float:
        """A lower bound on λ₂(D^½ W D^½), where D has the positive `scales` on its diagonal."""
        root = 1 / np.sqrt(scales)
        null = root / np.sqrt((root**2).sum())
        with one_thread():
            if self.count <= DENSE_NODES:
                inverse = self._dense_inverse * np.outer(root, root)
                inverse -= np.outer(null, null @ inverse)
                inverse -= np.outer(inverse @ null, null)
                return float(1 / np.linalg.eigvalsh(inverse)[-1])

            def multiply(vector: Floats) -> Floats:
                result = np.zeros(self.count)
                result[self._kept] = self._solver((root * (vector - null * (null @ vector)))[self._kept])
                result *= root
                return result - null * (null @ result)

            sparse = scipy.sparse.linalg
            operator = sparse.LinearOperator((self.count, self.count), multiply, dtype=np.float64)
            start = np.random.default_rng(0).standard_normal(self.count)
            largest = sparse.eigsh(operator, 1, which="LA", v0=start, tol=1e-3, return_eigenvectors=False)[0]
            return float(1 / (_SPARSE_MARGIN * largest))

    def leverages(self, scales: Floats, gap: float) -> Floats:
        """Upper bounds on each edge's weight times its effective resistance, given `gap(scales)`."""
        i, j = self.edges.T
        if self.count > DENSE_NODES:  # W ⪰ gap · D⁻¹, but for the constant vector
            return np.minimum(1.0, self.weights * (scales[i] + scales[j]) / gap)
        inverse = self._dense_inverse
        ends = inverse[i, i] + inverse[j, j]
        return np.minimum(1.0, self.weights * (ends - 2 * inverse[i, j] + 1e-14 * ends))

    def solve(self, right: Floats) -> Floats:
        """A solution of W z = right, for columns that sum to zero."""
        z = np.zeros_like(right)
        z[self._kept] = self._factors.solve(right[self._kept])
        return z

    @cached_property
    def _dense_inverse(self) -> Floats:
        upper = np.zeros((self.count, self.count))
        kept = np.ix_(self._kept, self._kept)
        np.subtract.at(upper, tuple(self.edges.T), self.weights)
        matrix = upper + upper.T + np.diag(self._degrees)
        inverse = np.zeros_like(matrix)
        with one_thread():
            inverse[kept] = np.linalg.inv(matrix[kept])
        return inverse

    @cached_property
    def _solver(self) -> Callable[[Floats], Floats]:
        """Conjugate gradients where they are quick, as on expanders, whose factors would fill in."""
        cg = scipy.sparse.linalg.cg
        grounded = self.matrix[self._kept][:, self._kept]
        jacobi = scipy.sparse.diags_array(1 / grounded.diagonal())
        trial = np.random.default_rng(0).standard_normal(self.count - 1)
        if cg(grounded, trial, rtol=1e-8, maxiter=250, M=jacobi)[1] == 0:
            return lambda vector: cg(grounded, vector, rtol=1e-8, M=jacobi)[0]
        return self._factors.solve

    @cached_property
    def _factors(self) -> Any:
        grounded = self.matrix[self._kept][:, self._kept].tocsc()
        options = {"SymmetricMode": True}
        return scipy.sparse.linalg.splu(grounded, "MMD_AT_PLUS_A", diag_pivot_thresh=0, options=options)


def extremes(network: Network) -> tuple[float, float]:
    """A lower bound on λ₂ of the plain Laplacian, and an upper bound on its largest eigenvalue."""
    if network.complete:
        return len(network), len(network)
    laplacian = Laplacian(len(network), network.edges, np.ones(network.edge_count))
    largest = network.degrees[network.edges].sum(axis=1).max()
    if len(network) <= DENSE_NODES:
        with one_thread():
            largest = np.linalg.eigvalsh(laplacian.matrix.toarray())[-1]
    return laplacian.gap(np.ones(len(network))), float(largest)
