"""A model, not a measurement: logistic regression on a grid of a million nodes, on many machines."""

import math

from benchmarks.common import report

SIDE, FEATURES, ACTORS_A_MACHINE = 1024, 50, 8
WORK, PACKET, RAY_CALL, BYTES_A_SECOND = 1e-4, 1e-4, 8e-4, 1.25e9
"""Seconds for an update's gradients, a packet and a Ray call, as `actors` measures them; and a link's
speed."""


def main() -> None:
    for machines in 1, 10, 100, 1000:
        actors, window = ACTORS_A_MACHINE * machines, 2 * SIDE**2
        crossing = (math.sqrt(actors) - 1) / (SIDE - 1)
        by_actors = actors / (WORK + 2 * crossing * PACKET)
        # A certificate asks every actor twice, and gathers two rows a node.
        by_driver = window / (2 * actors * RAY_CALL + 2 * SIDE**2 * FEATURES * 8 / BYTES_A_SECOND)
        figure = f"actors allow {by_actors:,.0f} updates/s, and the driver {by_driver:,.0f}"
        report(f"{machines:,} machines, {crossing:.1%} of edges cut", figure)
