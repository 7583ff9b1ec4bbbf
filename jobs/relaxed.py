"""A user's own method: RCD_2 with longer steps, which spreads a change faster along a sparse graph."""

import numpy as np

import rayrcd


class Relaxed(rayrcd.EdgeMethod):
    omega: float = 1.5  # a key of the job's [method] table; 1 is plain RCD, and 2 is the limit

    def start(self, node):
        """Optional: more state for a node. It is kept in checkpoints."""
        return {"visits": 0}

    def message(self, node):
        """What a node tells its partner."""
        return np.append(node.gradient(), node.smoothness)

    def update(self, node, mine, theirs):
        """Both ends do this. Their steps are opposite, so Σ x stays as it is."""
        node.x += self.omega * (theirs[:-1] - mine[:-1]) / (mine[-1] + theirs[-1])
        node.state["visits"] += 1
