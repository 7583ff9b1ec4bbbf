"""Set-up time and memory on large networks, and their growth. Each run has a process of its own."""

import json
import subprocess
import sys
import time
from pathlib import Path

import rayrcd
from benchmarks.common import inline, report
from jobs.papers.experiments import necoara


def measure(nodes: int, graph: str, method: str, updates: int) -> dict[str, float]:
    command = [sys.executable, "-m", "benchmarks.scale", json.dumps([nodes, graph, method, updates])]
    return dict(json.loads(subprocess.run(command, stdout=subprocess.PIPE, check=True).stdout))


def main() -> None:
    for method in "RCD", "ESDACD":  # so that compiling is not counted
        measure(2000, "grid", method, 100), measure(2000, "complete", method, 100)
    for nodes, graph, method, limit in (
        (10**6, "complete", "RCD", 20),
        (10**6, "grid", "RCD", 20),
        (10**6, "complete", "ESDACD", 20),
        (10**5, "grid", "ESDACD", 30),
    ):
        run = measure(nodes, graph, method, 10**7)
        figure = f"set-up {run['setup']:.1f} s, peak {run['bytes'] / 1e9:.2f} GB"
        report(
            f"{method}, {nodes:,} nodes, {graph}",
            figure,
            f"{limit} s, 2 GB",
            run["setup"] < limit and run["bytes"] < 2e9,
        )
    small, large = (measure(nodes, "grid", "RCD", 10 * nodes) for nodes in (10**6, 10**7))
    slower, larger = (large[key] / small[key] for key in ("seconds", "bytes"))
    figure = f"{slower:.1f} × the time ({large['seconds']:.1f} s), {larger:.1f} × the memory"
    report("Ten times the nodes and updates, from a million, on a grid", figure, "12 ×", slower <= 12)


if __name__ == "__main__":
    nodes, graph, method, updates = json.loads(sys.argv[1])
    began = time.perf_counter()
    result = inline(necoara(nodes), graph, getattr(rayrcd, method)(), tol=0, max_updates=updates)
    seconds = time.perf_counter() - began
    peak = 1024 * int(Path("/proc/self/status").read_text().split("VmHWM:")[1].split()[0])
    print(json.dumps({"setup": seconds - result.seconds["solve"], "seconds": seconds, "bytes": peak}))
