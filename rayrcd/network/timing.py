"""How long links and nodes take: the time model of Hendrikx et al., section 5.2."""

from typing import Annotated, Any, Literal

import numpy as np
from pydantic import BeforeValidator

from rayrcd.errors import InputError, near_miss
from rayrcd.network.delays import Delays
from rayrcd.network.graph import Network
from rayrcd.numerics.arrays import Floats, floats
from rayrcd.numerics.labels import as_dict
from rayrcd.options import NonNegative, Options, Positive


class Timing(Options):
    """Link delays and compute times, in seconds. Only ESDACD's optimal law depends on them.

    Parameters
    ----------
    link_delay
        The time that a message takes over an edge, or the name of an attribute of the graph's edges.
    link_scale
        What the link delays are multiplied by. It turns an attribute, such as a length, into seconds.
    compute_time
        The time of a gradient, the name of an attribute of the graph's nodes, or a table by node, in which
        missing nodes take no time.
    distribution
        "constant", or "exponential" with those means.
    impose
        Whether real actors wait these times. Otherwise they only drive the simulated clock.
    """

    link_delay: NonNegative | str = 0.0
    link_scale: Positive = 1.0
    compute_time: Annotated[NonNegative | str | dict[Any, NonNegative], BeforeValidator(as_dict)] = 0.0
    distribution: Literal["constant", "exponential"] = "constant"
    impose: bool = False

    def on(self, network: Network) -> Delays:
        link = np.zeros(1)
        compute = np.zeros(len(network))
        if isinstance(self.link_delay, str):
            link = _attribute(network, self.link_delay, edges=True)
        else:
            link[:] = self.link_delay
        if isinstance(self.compute_time, dict):
            compute[network.locate(list(self.compute_time), "compute_time")] = [*self.compute_time.values()]
        elif isinstance(self.compute_time, str):
            compute = _attribute(network, self.compute_time, edges=False)
        else:
            compute[:] = self.compute_time
        return Delays(link * self.link_scale, compute, self.distribution == "exponential", self.impose)


def _attribute(network: Network, name: str, *, edges: bool) -> Floats:
    if network.source is None:
        raise InputError(f"Timing asks for the attribute {name!r}, but this graph has no attributes.")
    import networkx as nx

    graph = nx.Graph(network.source)
    labels = network.labels
    keys = [(labels[i], labels[j]) for i, j in network.edges.tolist()] if edges else labels
    tables = graph.edges if edges else graph.nodes
    kind = "edge" if edges else "node"
    found = [tables.get(key, {name: 0.0}) for key in keys]  # a problem may have added nodes
    for key, table in zip(keys, found, strict=True):
        if name not in table:
            hint = f" {near_miss(name, map(str, table))}" if table else ""
            raise InputError(f"The {kind} {key!r} has no attribute {name!r}.{hint}")
    seconds = floats(f"The attribute {name!r}", [table[name] for table in found], 1)
    if seconds.min() < 0:
        raise InputError(f"The attribute {name!r} is negative at the {kind} {keys[int(seconds.argmin())]!r}.")
    return seconds
