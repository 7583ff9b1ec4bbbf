"""DGD, EXTRA and ADMM beside tvopt's and decent-bench's: the same iterates, and the time of a round.

Each side does the same rounds from the same steps, on ridge regression. Set-up is not timed, but our time
includes the certificates. Times are of the CPU, and the least of three runs. The sides take turns, as a
shared machine's speed drifts, and the median ratio is reported.
"""

import logging
import tempfile
import time
from pathlib import Path

import networkx as nx
import numpy as np

import rayrcd
from benchmarks.common import inline, report
from benchmarks.rivals import install, peer

RIVALS = "tvopt", "decent_bench"
ROUNDS = 40
"""Few enough that the iterates are still far from their limit."""
SIZES = {
    "a ring of 10, d = 5": (nx.cycle_graph(10), 5),
    "a 10 × 10 grid, d = 10": (nx.convert_node_labels_to_integers(nx.grid_2d_graph(10, 10)), 10),
    "a 10 × 10 grid, d = 50": (nx.convert_node_labels_to_integers(nx.grid_2d_graph(10, 10)), 50),
}
TURNS = 5
PENALTY, RELAXATION = 20.0, 0.9


def main() -> None:
    install(*RIVALS)
    logging.getLogger("rayrcd").addFilter(lambda record: "dgd is not exact" not in record.getMessage())
    for size, (graph, d) in SIZES.items():
        with tempfile.TemporaryDirectory() as folder:
            compare(size, graph, d, Path(folder) / "problem.npz")


def compare(size: str, graph: nx.Graph, d: int, path: Path) -> None:
    count = len(graph)
    random = np.random.default_rng(0)
    X = random.normal(size=(count, 2 * d, d))
    y = random.normal(size=(count, 2 * d))
    problem = rayrcd.Ridge(X.reshape(-1, d), y.ravel(), count, intercept=False)
    hessians = X.mT @ X + np.eye(d)
    np.savez(
        path,
        hessians=hessians,
        slopes=-np.einsum("nrd,nr->nd", X, y),
        adjacency=nx.to_numpy_array(graph),
        step=0.5 / np.linalg.eigvalsh(hessians).max(),
        penalty=PENALTY,
        relaxation=RELAXATION,
        rounds=ROUNDS,
    )
    methods = rayrcd.DGD(step=0.5), rayrcd.EXTRA(), rayrcd.ADMM(penalty=PENALTY, relaxation=RELAXATION)
    for rival in RIVALS:
        turns = [
            (peer(rival, "rounds", str(path)), [round_seconds(problem, graph, method) for method in methods])
            for _ in range(TURNS)
        ]
        for index, method in enumerate(methods):
            estimates = inline(problem, graph, method, tol=0, max_updates=ROUNDS).by_node
            apart = np.abs(estimates - turns[0][0][method.name]["x"]).max() / np.abs(estimates).max()
            pairs = [(found[method.name]["seconds"], seconds[index]) for found, seconds in turns]
            theirs, ours = sorted(pairs, key=lambda pair: pair[0] / pair[1])[TURNS // 2]
            figure = f"{theirs / ours:.1f} × ({1e6 * ours:.0f} against {1e6 * theirs:,.0f} µs a round); "
            figure += f"iterates {apart:.0e} apart"
            met = bool(theirs >= 10 * ours and apart < 1e-10)
            report(f"{method.name} on {size}, against {rival}", figure, "10 × and 1e-10", met)


def round_seconds(problem: rayrcd.Ridge, graph: nx.Graph, method: object, rounds: int = 3000) -> float:
    def seconds(updates: int) -> float:
        began = time.process_time()
        inline(problem, graph, method, tol=0, max_updates=updates)
        return time.process_time() - began

    return (min(seconds(rounds) for _ in range(3)) - min(seconds(0) for _ in range(3))) / rounds


if __name__ == "__main__":
    main()
