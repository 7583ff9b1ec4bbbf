"""The problems of the papers' experiments. Each is one fixed draw."""

import numpy as np

import rayrcd


def necoara(nodes: int = 10_000) -> rayrcd.Allocation:
    """Their (28), with coefficients uniform on [−15, 15]. a is the absolute value of its draw."""
    a, b, c, d = np.random.default_rng(0).uniform(-15, 15, (4, nodes))
    return rayrcd.Allocation(rayrcd.Softplus(np.abs(a), b, c, d))


def averaging(nodes: int = 100) -> rayrcd.Average:
    """Hendrikx et al., section 5.1: a tenth of the nodes start at 1."""
    return rayrcd.Average(np.arange(nodes) < nodes // 10)


def hendrikx_rows(task: str, nodes: int = 100) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Their section 5.2: the rows, the targets and each row's node."""
    random = np.random.default_rng(0)
    sizes = np.full(nodes, 150) if task == "homogeneous regression" else random.integers(50, 301, nodes)
    owners, X = np.repeat(np.arange(nodes), sizes), random.normal(size=(sizes.sum(), 50))
    if task == "heterogeneous classification":
        y = 2.0 * (np.arange(len(X)) % 2) - 1
        return X + y[:, None], y, owners
    return X, X.mean(axis=1) + np.cos(X.mean(axis=1)) + random.normal(0, 0.5, len(X)), owners


def hendrikx(task: str, nodes: int = 100) -> rayrcd.Ridge | rayrcd.Logistic:
    """Each node's penalty is ‖θ‖², so l2 is twice the number of nodes."""
    X, y, owners = hendrikx_rows(task, nodes)
    model = rayrcd.Logistic if task == "heterogeneous classification" else rayrcd.Ridge
    return model(X, y, 2.0 * nodes, intercept=False, nodes=owners)


def reddi(nodes: int = 1000, size: int = 50, constraints: int = 10) -> rayrcd.Constrained:
    """Their (6), scaled so that the objective is 1000 at 0. With the printed size of 5, no pair can move."""
    centres = np.outer(np.arange(1, nodes + 1) % 10, np.ones(size))
    scale, blocks = 1000 / (centres**2).sum(), np.random.default_rng(0).random((nodes, constraints, size))
    return rayrcd.Constrained(rayrcd.Quadratic(scale, -2 * scale * centres, scale * centres**2), blocks)


def nsync_left() -> rayrcd.LeastSquares:
    """Richtárik and Takáč: a 2 × 30 matrix with every L_i = 1, and one small v_i."""
    random = np.random.default_rng(0)
    A = random.normal(size=(2, 30))
    return rayrcd.LeastSquares(A / np.linalg.norm(A, axis=0), random.normal(size=2), [0.05] + [1.0] * 29)


def nsync_right(omega: int) -> rayrcd.LeastSquares:
    """An 8 × 10 matrix with ω entries in each row. The paper does not give v, which is 1 here."""
    random = np.random.default_rng(0)
    kept = np.array([random.permutation(10) < omega for _ in range(8)])
    return rayrcd.LeastSquares(random.normal(size=(8, 10)) * kept, random.normal(size=8), 1.0)
