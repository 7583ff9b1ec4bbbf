"""Problems that need code. The `custom` jobs in this folder name these functions."""

import numpy as np

import rayrcd


def robust_location(sites: int = 6) -> rayrcd.Consensus:
    """Each site has a smooth stand-in for the absolute errors of its readings, a few of which are wild."""
    random = np.random.default_rng(0)

    def site(readings: np.ndarray) -> rayrcd.Function:
        return rayrcd.Function(
            value=lambda w: np.hypot(1, w - readings).sum() + w @ w / 2,
            gradient=lambda w: ((w - readings) / np.hypot(1, w - readings)).sum(axis=0) + w,
            smoothness=len(readings) + 1,
            strong_convexity=1,
        )

    return rayrcd.Consensus(
        [site(random.standard_cauchy((40, 2)) + np.array([3, -1])) for _ in range(sites)], 2
    )


def factories() -> rayrcd.Constrained:
    """A column is a product, and its rows are the steel and the labour that a unit takes."""
    uses = {
        "north": [[2, 1, 3], [1, 2, 1]],
        "east": [[1, 4], [3, 1]],
        "south": [[2, 4], [1, 2]],  # rank 1: both products use the same mix
        "west": [[1, 1, 2, 5], [2, 3, 1, 1]],
    }
    costs = {name: rayrcd.Quadratic(np.ones(len(use[0])), -20.0) for name, use in uses.items()}
    return rayrcd.Constrained(costs, uses, total=[150, 100])


def batteries() -> rayrcd.Allocation:
    """Over four hours, a battery gives back what it takes. The plants have plain bounds."""
    balanced = rayrcd.Prox(lambda v, step: v - v.mean())
    return rayrcd.Allocation(
        rayrcd.Quadratic([0.02, 0.05, 0.01, 0.03], [20, 25, 0, 0]),
        total=[200, 350, 500, 300],
        nodes=["coal", "gas", "battery 1", "battery 2"],
        lower={"coal": 50, "gas": 0},
        upper={"coal": 300},
        prox={"battery 1": balanced, "battery 2": balanced},
    )


def limited_average() -> rayrcd.Consensus:
    wishes = np.array([[4.0, 1.0], [0.0, 3.0], [2.0, 5.0], [6.0, 3.0]])
    sets = [rayrcd.Box(upper=[2.5, 4]), rayrcd.Ball([0, 0], 3.5), None, rayrcd.Slab([1, -1], lower=-0.2)]
    return rayrcd.Consensus(rayrcd.Quadratic(np.full((4, 2), 0.5), -wishes), sets=sets)
