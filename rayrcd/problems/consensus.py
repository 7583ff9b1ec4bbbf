"""Consensus: nodes agree on the one point that minimises the sum of their functions."""

from collections.abc import Hashable, Iterable, Sequence
from typing import Any

from rayrcd.forms.base import Form, headings
from rayrcd.forms.consensus import ConsensusForm
from rayrcd.functions.custom import as_family
from rayrcd.functions.distance import Distance
from rayrcd.functions.sets import Sets
from rayrcd.network.assignment import row_of_nodes
from rayrcd.network.graph import Network
from rayrcd.numerics.arrays import floats
from rayrcd.problems.base import AtNodes, Problem
from rayrcd.problems.nodes import ByRow, keyed, row_labels


class Consensus(Problem):
    """Minimise Σ f_i(w) over one w with `dimension` entries.

    `functions` is a list in the graph's node order, a dict by node, or a built-in family. Each must be
    strongly convex. `sets` confines w to a set at each node, or at some: see `Projection`.
    """

    def __init__(
        self,
        functions: Any,
        dimension: int = 1,
        *,
        sets: Any = None,
        nodes: Iterable[Hashable] | None = None,
        columns: Sequence[str] | None = None,
    ) -> None:
        functions, nodes = keyed(functions, nodes)
        self._family = as_family(functions, dimension)
        self.count = len(self._family)
        self.labels = row_labels(nodes, self.count, unique=True)
        self._columns = headings(columns, self._family.dimension)
        self._sets = (
            None if sets is None else ByRow(self.labels or range(self.count)).items("sets", sets, None)
        )

    def pose(self, network: Network, at_nodes: AtNodes) -> Form:
        order = row_of_nodes(network, self.labels, len(self._family))
        family = self._family.load().take(order).named()
        if self._sets is None:
            return ConsensusForm(network, family, self._columns, family.fingerprint())
        from rayrcd.forms.intersection import Intersection

        sets = Sets.of([self._sets[row] for row in order], family.dimension, network.name)
        return Intersection(network, family, self._columns, family.fingerprint(), sets=sets)


class Average(Consensus):
    """Minimise ½ Σ‖w − c_i‖². `values` has a row a node, or is a dict by node."""

    def __init__(
        self, values: Any, *, nodes: Iterable[Hashable] | None = None, columns: Sequence[str] | None = None
    ) -> None:
        values, nodes = keyed(values, nodes)
        centres = floats("values", values, 1, 2)
        super().__init__(Distance(centres.reshape(len(centres), -1)), nodes=nodes, columns=columns)
