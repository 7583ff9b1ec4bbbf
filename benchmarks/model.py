"""What a window costs the driver, measured here, and a model of many machines made from that."""

import math
import pickle
import time
from dataclasses import dataclass
from typing import Any
from unittest import mock

import numpy as np

import rayrcd
from benchmarks.common import grid_logistic, rate, report
from rayrcd.runtime.driver import Driver
from rayrcd.runtime.ray import session
from rayrcd.runtime.ray.engine import ActorEngine

SIDE, ACTORS_A_MACHINE = 1024, 8
"""The model's problem is logistic regression on a grid of a million nodes."""
BYTES_A_SECOND = 1.25e9


@dataclass
class Window:
    """What the driver does for one certificate."""

    calls: int = 0
    bytes: int = 0
    seconds: float = 0.0
    """Of the CPU."""


def typical_window(problem: Any, actors: int, updates: int) -> Window:
    """The medians over a run on a grid."""
    windows: list[Window] = []
    certify, ask = Driver._certify, ActorEngine.ask

    def noted_certify(*arguments: Any) -> Any:
        windows.append(Window())
        began = time.process_time()
        verdict = certify(*arguments)
        windows[-1].seconds = time.process_time() - began
        return verdict

    def noted_ask(*arguments: Any) -> Any:
        replies = ask(*arguments)
        windows[-1].calls += len(replies)
        windows[-1].bytes += sum(len(pickle.dumps(reply)) for reply in replies)
        return replies

    with (
        mock.patch.object(Driver, "_certify", noted_certify),
        mock.patch.object(ActorEngine, "ask", noted_ask),
    ):
        rayrcd.solve(problem, "grid", rayrcd.RCD(), actors=actors, tol=0, max_updates=updates)
    return Window(*np.median([[*vars(window).values()] for window in windows], axis=0))


def problems(count: int) -> dict[str, Any]:
    random = np.random.default_rng(0)
    costs = rayrcd.Quadratic(random.uniform(1, 2, count), random.normal(size=count))
    values = random.normal(size=(count, 50))
    boxes = [rayrcd.Box(-1, upper) for upper in random.uniform(0, 1, count)]
    return {
        "consensus": rayrcd.Average(values),
        "consensus within bounds": rayrcd.Projection(values[0], boxes),
        "allocation": rayrcd.Allocation(costs),
        "allocation within bounds": rayrcd.Allocation(costs, lower=-0.2, upper=0.3),
    }


def main() -> None:
    with session.private():
        for (name, small), large in zip(problems(400).items(), problems(4000).values(), strict=True):
            few, many = typical_window(small, 2, 4000), typical_window(large, 2, 40_000)
            figure = f"{many.bytes / few.bytes:.2f} × ({many.bytes:,.0f} bytes in {many.calls:.0f} calls)"
            met = many.bytes <= 1.1 * few.bytes
            report(f"Bytes to the driver, ten times the nodes, {name}", figure, "1.1 ×", met)
        window = typical_window(problems(400)["consensus"], 8, 20_000)
        logistic = grid_logistic()
        work = 1 / rate(rayrcd.solve(logistic, "grid", rayrcd.ESDACD(), actors=1, tol=0, max_updates=60_000))
        pair = rayrcd.Average(np.eye(2, 5000))  # too long for a datagram, as between machines
        packet = 1 / rate(rayrcd.solve(pair, None, rayrcd.RCD(), actors=2, tol=0, max_updates=10_000))
    an_actor = (window.seconds + window.bytes / BYTES_A_SECOND) / 8
    figure = f"an update {work * 1e6:.0f} µs, a packet {packet * 1e6:.0f} µs, "
    report("Measured", figure + f"the driver's work for an actor in a window {an_actor * 1e3:.1f} ms")
    for machines in 1, 10, 100, 1000:
        actors = ACTORS_A_MACHINE * machines
        crossing = (math.sqrt(actors) - 1) / (SIDE - 1)
        by_actors = actors / (work + 2 * crossing * packet)
        by_driver = 2 * SIDE**2 / (actors * an_actor)  # a window is two updates a node
        figure = f"actors allow {by_actors:,.0f} updates/s, and the driver {by_driver:,.0f}"
        report(f"Modelled, {machines:,} machines, {crossing:.1%} of edges cut", figure)
