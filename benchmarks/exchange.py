"""An actor a node, against a C loop over the same kind of sockets."""

import subprocess
import tempfile

import numpy as np

import rayrcd
from benchmarks.common import ROOT, rate, report
from rayrcd.runtime.ray import session


def averaging_rate() -> float:
    """Exchanges a second on a 4 × 4 grid with d = 50, certificates included."""
    problem = rayrcd.Average(np.random.default_rng(0).normal(size=(16, 50)))
    return rate(rayrcd.solve(problem, "grid", rayrcd.Gossip(), actors="per-node", tol=0, max_updates=600_000))


def main() -> None:
    with tempfile.TemporaryDirectory() as folder, session.private():
        subprocess.run(["cc", "-O3", ROOT / "benchmarks/exchange.c", "-o", f"{folder}/exchange"], check=True)
        plain = float(np.median([float(subprocess.check_output([f"{folder}/exchange"])) for _ in range(3)]))
        ours = averaging_rate()
    figure = f"{ours / plain:.2f} of C ({ours:,.0f} against {plain:,.0f} exchanges/s)"
    report("Averaging on a 4 × 4 grid, d = 50", figure, "0.25", ours >= 0.25 * plain)
