"""What every problem has: it is laid on a network, and so becomes a form."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Hashable, Sequence
from typing import Any

from rayrcd.forms.base import Form
from rayrcd.network.graph import Network

AtNodes = Callable[[Sequence[Callable[[], Any]]], list[Any]]
"""Makes call i on the machine of node i, and returns the results."""


class Problem(ABC):
    """What a user asks to have solved."""

    labels: Sequence[Hashable] | None = None
    """The nodes that the data names. They are matched to the graph by name."""
    count: int | None = None
    """The number of nodes, if the data fixes it."""
    default_count: int = 4
    """The number of nodes when neither the data nor the graph gives one."""

    def as_in_format(self, number: int) -> "Problem":
        """This problem, posed in the variables that it had in a run that began in an earlier format."""
        return self

    def own_network(self) -> Network | None:
        """The network to use when the user gives none. Without one, the graph is complete."""
        return None

    def extended(self, network: Network) -> Network:
        """The network with any further nodes that the problem hangs on it."""
        return network

    @abstractmethod
    def pose(self, network: Network, at_nodes: AtNodes) -> Form:
        """Lay the problem on the network. Raises InputError if they do not fit."""
