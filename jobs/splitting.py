"""A user's own method of rounds: relaxed ADMM, with a shorter step on an edge that has been silent."""

import numpy as np

import rayrcd


class Splitting(rayrcd.RoundMethod):
    penalty: float = 1.0  # a checked argument, and a key of the job's [method] table
    exact_under = ("loss", "outage", "offline")

    def start_edge(self, node, edge):
        """Optional: state for this end of an edge. It is kept in checkpoints."""
        return {"z": np.zeros_like(node.x), "silence": 0}

    def message(self, node, edge):
        """What a node tells one neighbour."""
        return 2 * self.penalty * node.x - edge.state["z"]

    def update(self, node, received):
        """`received` has each edge's message, or None where none came."""
        for edge, message in received.items():
            if message is None:
                edge.state["silence"] += 1
            else:
                trust = 0.5 if edge.state["silence"] > 2 else 0.9
                edge.state["z"] += trust * (message - edge.state["z"])
                edge.state["silence"] = 0
        weight = self.penalty * len(node.edges)
        node.x = node.prox(sum(edge.state["z"] for edge in node.edges) / weight, weight)
