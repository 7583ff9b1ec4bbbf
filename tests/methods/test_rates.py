"""Mean errors against the papers' theorems, and the baselines against their formulas."""

import networkx as nx
import numpy as np
import pytest

import rayrcd
from tests.answers import solve
from tests.papers import esdacd_constants
from tests.sampling.test_optimal import costs, papers_g, second
from tests.simulation import plan_for, simulate

FAMILY = costs(12)
PROBLEM, L, SIGMA = rayrcd.Allocation(FAMILY), FAMILY.smoothness, FAMILY.strong_convexity


def mean_errors(graph, method, updates):
    best = solve(PROBLEM, tol=1e-15)
    runs = [
        solve(PROBLEM, graph, method, seed=seed, tol=0, max_updates=updates).history for seed in range(30)
    ]
    errors = np.mean([run["objective"] - best.objective for run in runs], axis=0)
    assert (errors <= runs[0]["bound"] + 1e-12).all()
    return runs[0]["updates"], errors, best


@pytest.mark.parametrize("tau", [2, 4])
def test_necoaras_theorem_3_2(tau):
    law = plan_for(PROBLEM, "ring", rayrcd.RCD(tau=tau)).design.law
    rate = second(papers_g(law.paths, law.probabilities, L), SIGMA)
    k, errors, _ = mean_errors("ring", rayrcd.RCD(tau=tau), 2000)
    assert (errors <= (1 - rate) ** k * errors[0] + 1e-12).all()


@pytest.mark.parametrize("tau", [2, 5])
def test_necoaras_theorem_3_3(tau):
    k, errors, _ = mean_errors("complete", rayrcd.RCD(tau=tau), 500)
    squared_radii = 2 * errors[0] / SIGMA
    assert (errors[1:] <= 11 / (tau - 1) * 2 * (L @ squared_radii) / k[1:]).all()


def test_hendrikxs_theorem_1():
    edges, p = list(nx.cycle_graph(12).edges), np.full(12, 1 / 12)
    a, sigma_a, _, theta = esdacd_constants(edges, p, p / np.sqrt(L[np.array(edges)].sum(axis=1)), L, SIGMA)
    k, errors, best = mean_errors("ring", rayrcd.ESDACD(), 2000)
    distance = np.linalg.pinv(a) @ best.x
    assert (errors <= (1 - theta) ** k * (errors[0] + sigma_a / 2 * distance @ distance) + 1e-12).all()


@pytest.mark.parametrize(("graph", "factor"), [("ring", 10), ("grid", 3)])
def test_esdacd_needs_far_fewer_updates_than_gossip(graph, factor):
    problem = rayrcd.Average(np.arange(100) < 10)
    fast, slow = (solve(problem, graph, method) for method in (rayrcd.ESDACD(), rayrcd.Gossip()))
    assert fast.status == slow.status == "converged" and factor * fast.updates <= slow.updates


def after(method, graph, problem=PROBLEM, updates=25):
    plan = plan_for(problem, graph, method, tol=0, max_updates=updates)
    return simulate(plan)[0][-1].point[:, 0], plan


def gradient(x):
    return FAMILY.gradients(x[:, None])[:, 0]


def laplacian(graph, weight):
    links = nx.to_numpy_array(graph) * np.minimum.outer(weight, weight)
    return np.diag(links.sum(axis=1)) - links


@pytest.mark.parametrize("graph", [nx.wheel_graph(12), nx.complete_graph(12)])
def test_the_synchronous_baselines_are_their_formulas(graph):
    degrees, plain = np.array([degree for _, degree in graph.degree]), laplacian(graph, np.ones(12))
    _, low, *_, high = np.linalg.eigvalsh(plain)
    root, (projected, free, x, y) = np.sqrt(low / high * SIGMA.min() / L.max()), np.zeros((4, 12))
    for _ in range(25):
        projected -= (gradient(projected) - gradient(projected).mean()) / L.max()
        free -= laplacian(graph, 1 / ((degrees + 1) * L)) @ gradient(free)
        step = x - plain @ gradient(x) / (high * L.max())
        x, y = step + (1 - root) / (1 + root) * (step - y), step
    for method, expected in (
        (rayrcd.ProjectedGradient(), projected),
        (rayrcd.CentreFree(), free),
        (rayrcd.SSDA(), y),
    ):
        np.testing.assert_allclose(after(method, graph)[0], expected, atol=1e-11)


def test_gradient_tracking_is_its_formula():
    graph, c2, c1 = nx.wheel_graph(12), L / 2, np.arange(12.0)
    mixing = np.eye(12) - laplacian(graph, 0.5 / (1 + np.array([degree for _, degree in graph.degree])))
    w, s = -c1 / L, np.zeros(12)
    for _ in range(25):
        new = mixing @ w - 0.4 / L.max() * s
        w, s = new, mixing @ s + L * (new - w)
    np.testing.assert_allclose(
        after(rayrcd.GradientTracking(), graph, rayrcd.Consensus(rayrcd.Quadratic(c2, c1)))[0], w
    )


def test_heavy_ball_gossip_is_its_formula():
    x = previous = np.arange(12.0) ** 2
    found, plan = after(rayrcd.HeavyBall(omega=0.9, beta=0.4), "ring", rayrcd.Average(x), 200)
    for i, j in plan.design.law.draw(0, 0, 200).paths:
        new = x + 0.4 * (x - previous)
        new[[i, j]] += 0.9 * (x[j] - x[i]) / 2 * np.array([1, -1])
        x, previous = new, x
    np.testing.assert_allclose(found, x, atol=1e-11)
