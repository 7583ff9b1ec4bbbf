"""The first-order design of a law: against the SDP where both run, and at 2,000 nodes."""

import time

import networkx as nx
import numpy as np

import rayrcd
from benchmarks.common import report
from rayrcd.methods.rcd.rate import clique_weights, decrease_rate
from rayrcd.network import mixture
from rayrcd.network.graph import Network
from rayrcd.sampling.paths import path_law


def constants(count: int) -> tuple[np.ndarray, np.ndarray]:
    a, b = np.abs(np.random.default_rng(0).uniform(-15, 15, (2, count)))
    return a + b**2 / 4, a


def main() -> None:
    graphs = (
        nx.cycle_graph(48),
        nx.grid_2d_graph(7, 7),
        nx.random_regular_graph(4, 50, 0),
        nx.barbell_graph(15, 10),
    )
    shares, dense = {"dense": [], "sparse": []}, mixture._DENSE_NODES
    for graph in graphs:
        smoothness, convexity = constants(len(graph))
        law = path_law(Network.from_networkx(graph), 2, 1 / smoothness)
        for scales in convexity, np.ones(len(graph)):
            made = mixture.Mixture(*clique_weights(law.paths, smoothness), scales)
            value = made.by_sdp(law.probabilities)[1]
            for route, mixture._DENSE_NODES in ("sparse", 0), ("dense", dense):
                shares[route].append(made.gap(made.by_ascent(law.probabilities)) / value)
    for route, found in shares.items():
        report(
            f"The {route} ascent on 8 problems",
            f"at least {min(found):.1%} of the SDP's value",
            "95%",
            min(found) >= 0.95,
        )
    for name in "ring", "grid", "regular", "geometric", "complete":
        network, (smoothness, convexity) = rayrcd.Topology(graph=name).build(2000), constants(2000)
        began = time.perf_counter()
        law = rayrcd.RCD(sampling="optimal").law(network, smoothness, convexity)
        seconds, default = time.perf_counter() - began, path_law(network, 2, 1 / smoothness)
        gain = decrease_rate(law, smoothness, convexity) / decrease_rate(default, smoothness, convexity)
        report(
            f"2,000 nodes, {name}", f"{seconds:.1f} s, {gain:.1f} × the default's rate", "60 s", seconds < 60
        )
