"""A small problem for every method, in each form that it solves."""

import numpy as np

import rayrcd


class Momentum(rayrcd.EdgeMethod):
    """A user's method with state of its own."""

    keep: float = 0.3

    def start(self, node):
        return {"last": np.zeros_like(node.x), "visits": 0}

    def message(self, node):
        return np.append(node.gradient() - self.keep * node.state["last"], node.smoothness)

    def update(self, node, mine, theirs):
        node.x += (theirs[:-1] - mine[:-1]) / (mine[-1] + theirs[-1])
        node.state["last"] = (theirs[:-1] - mine[:-1]) / 10
        node.state["visits"] += 1


def problems(random, count):
    X, y = random.normal(size=(4 * count, 3)), random.normal(size=4 * count)
    wide = random.normal(size=(6 * count, 3 * count)) * (random.random((6 * count, 3 * count)) < 1.5 / count)
    costs = rayrcd.Softplus(random.uniform(0.5, 3, (count, 2)), *random.normal(size=(3, count, 2)))
    upper, box = random.uniform(0, 2, (count, 2)), rayrcd.Prox(lambda v, t: np.clip(v, -1, 1))
    upper[1], b, A = 0, random.normal(size=6 * count), random.normal(size=(2, 3 * count))
    return {
        "consensus": rayrcd.Logistic(X, y > np.median(y)),
        "allocation": rayrcd.Allocation(costs, [1, 2]),
        "bounds": rayrcd.Allocation(costs, upper.sum(axis=0) / 2, lower=0, upper=upper, l1=0.1),
        "prox": rayrcd.Allocation(costs, [1, 0], prox={0: box}),
        "general": rayrcd.Constrained(costs, random.normal(size=(count, 2, 2)), [1, 2]),
        "sets": rayrcd.Projection([3, 1, 2], [rayrcd.Slab(row, upper=0.1) for row in X[:count]]),
        "squares": rayrcd.LeastSquares(wide, b, 0.1),
        "equations": rayrcd.LeastSquares(wide, b, 0.1, constraints=A, total=[1, 2]),
        "fused": rayrcd.Lasso(None, b, 0.5, "fused"),
        "svm": rayrcd.SVM(wide, b > np.median(b)),
    }


SYNCHRONOUS = [rayrcd.SSDA(), rayrcd.ProjectedGradient(), rayrcd.CentreFree()]
CASES = [
    *((form, method) for form in ("consensus", "allocation") for method in [*SYNCHRONOUS, Momentum()]),
    ("consensus", rayrcd.GradientTracking()),
    ("consensus", rayrcd.ExactDiffusion()),
    ("consensus", rayrcd.Gossip()),
    ("allocation", rayrcd.HeavyBall(beta=0.3)),
    ("allocation", rayrcd.Asynchronous(locking="double")),
    ("bounds", rayrcd.RCD()),
    ("bounds", rayrcd.RCD(tau=4)),
    ("prox", rayrcd.RCD()),
    ("general", rayrcd.RCD()),
    ("general", rayrcd.RCD(tau=3)),
    ("sets", rayrcd.RCD()),
    ("squares", rayrcd.NSync()),
    ("squares", rayrcd.NSync(tau=4)),
    ("squares", rayrcd.NSync(tau="all")),
    ("fused", rayrcd.NSync()),
    ("equations", rayrcd.RCD()),
    ("equations", rayrcd.RCD(tau=3)),
    ("equations", rayrcd.Stochastic()),
    ("svm", rayrcd.RCD()),
    ("svm", rayrcd.RCD(tau=2)),
]
IDS = [f"{form}-{method.name}" for form, method in CASES]
