"""Methods as their papers print them, in plain NumPy. Nothing here is shared with rayrcd."""

import numpy as np


def rcd(gradient, smoothness, x, sequence):
    """Algorithm RCD_τ of Necoara, Nesterov and Glineur. Yields x after each path of the sequence."""
    x = x.copy()
    for path in sequence:
        g = {i: gradient(i, x[i]) for i in path}
        for i in path:
            pull = sum((g[j] - g[i]) / smoothness[j] for j in path)
            x[i] += pull / sum(1 / smoothness[j] for j in path) / smoothness[i]
        yield x.copy()


def esdacd_constants(edges, p, mu, smoothness, strong_convexity):
    """A, σ_A, S² and θ of Hendrikx, Bach and Massoulié, with σ_A the true strong convexity of the dual."""
    a = np.zeros((len(smoothness), len(edges)))
    for e, (i, j) in enumerate(edges):
        a[i, e], a[j, e] = mu[e], -mu[e]
    sigma_a = np.linalg.eigvalsh(a.T @ np.diag(strong_convexity) @ a)[-(len(smoothness) - 1)]
    s = np.array([smoothness[i] + smoothness[j] for i, j in edges])
    s2 = (np.diag(np.linalg.pinv(a) @ a) * mu**2 / p**2 * s).max()
    return a, sigma_a, s2, np.sqrt(sigma_a / s2)


def esdacd(gradient, smoothness, edges, p, mu, a, sigma_a, s2, start, sequence):
    """Their Algorithm 1, on edge variables. Yields the node variables start + A y after each edge."""
    theta = np.sqrt(sigma_a / s2)
    delta = theta * (1 - theta) / (1 + theta)
    y, v = np.zeros((2, len(edges), start.shape[1]))
    for e in sequence:
        i, j = edges[e]
        eta = (1 / (mu[e] ** 2 * (smoothness[i] + smoothness[j])) + 1 / (p[e] * s2)) / (1 + theta)
        g = np.zeros_like(y)
        g[e] = a[:, e] @ np.array([gradient(node, row) for node, row in enumerate(start + a @ y)])
        y, v = (
            (1 - delta) * y + delta * v - eta * g,
            (1 - theta) * v + theta * y - theta / (sigma_a * p[e]) * g,
        )
        yield start + a @ y


def exact_diffusion(gradient, mixing, step, w):
    """Yuan, Ying, Zhao and Sayed's rule, for a doubly stochastic matrix. Yields w after each round."""
    lazy = (np.eye(len(w)) + mixing) / 2
    psi = w
    while True:
        adapted = w - step * np.array([gradient(node, row) for node, row in enumerate(w)])
        corrected = adapted + w - psi
        w = lazy @ corrected
        psi = adapted
        yield w


def metropolis(adjacency):
    degrees = adjacency.sum(axis=1)
    weights = adjacency / (1 + np.maximum.outer(degrees, degrees))
    return weights + np.diag(1 - weights.sum(axis=1))
