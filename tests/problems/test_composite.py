"""Bounds and non-smooth terms reach CVXPY's optimum on sparse graphs, through feasible points."""

import cvxpy as cp
import networkx as nx
import numpy as np
import pytest

from rayrcd import ESDACD, RCD, Allocation, Function, InputError, Prox, Quadratic, Softplus
from tests.answers import assert_certified, optimum, solve
from tests.simulation import plan_for, simulate

GRAPHS = [nx.path_graph, nx.cycle_graph, lambda count: nx.star_graph(count - 1)]


@pytest.mark.parametrize("seed", range(30))
def test_random_problems(seed):
    random = np.random.default_rng(seed)
    count, d = int(random.integers(3, 12)), int(random.integers(1, 4))
    c2 = random.uniform(0.1, 2, (count, d)) * (random.random((count, d)) < 0.6)
    c1, lower = random.normal(size=(count, d)) * 3, random.uniform(-3, 1, (count, d))
    upper = lower + random.uniform(0, 4, (count, d)) * (random.random((count, d)) < 0.9)
    weights = random.choice([1.0, 2.5, -0.7], count) if seed % 2 else np.ones(count)
    total = weights @ random.uniform(lower, upper)
    upper[(c2 > 0) & (random.random((count, d)) < 0.4)] = np.inf
    l1, knots = random.uniform(0, 2, count) * (seed % 3 > 0), np.array([-1.0, 0.5, 1, 2])
    slopes = {node: np.sort(random.normal(size=3)) for node in range(0, count, 3)}
    curves = {node: np.c_[knots, np.cumsum([1, *own * np.diff(knots)])] for node, own in slopes.items()}

    x, capped = cp.Variable((count, d)), np.isfinite(upper)
    cost = cp.sum(cp.multiply(c2, x**2) + cp.multiply(c1, x)) + cp.sum(l1 @ cp.abs(x))
    for node, own in slopes.items():
        cost += cp.sum(
            cp.maximum(*(y + s * (x[node] - t) for (t, y), s in zip(curves[node], own, strict=False)))
        )
    best = optimum(cost, weights @ x == total, x >= lower, x[capped] <= upper[capped])

    terms = {"lower": lower, "upper": upper, "l1": l1, "piecewise": curves}
    problem = Allocation(Quadratic(c2, c1), total, weights=weights, **terms)
    result = solve(problem, GRAPHS[seed % 3](count), RCD(tau=2 + seed % 2), tol=1e-11)
    assert_certified(result, best, 1e-8)
    assert (lower <= result.x).all() and (result.x <= upper).all()
    assert result.history["constraint_residual"].max() < 1e-12


def test_every_iterate_is_feasible():
    lower, upper = np.array([0, 1, 0, -2, 3.0]), np.array([1, 4, 9, 0, 3.0])
    problem = Allocation(Quadratic([0, 1, 0, 0.5, 0], [5, 1, 3, 9, 0]), 8, lower=lower, upper=upper)
    for updates in range(12):
        x = simulate(plan_for(problem, "path", tol=0, max_updates=updates))[0][-1].point[:, 0]
        assert (lower <= x).all() and (x <= upper).all() and x.sum() == pytest.approx(8, abs=1e-14)


def test_softplus_costs_within_bounds():
    a, b, c, d = np.random.default_rng(0).uniform(0.2, 3, (4, 7))
    x = cp.Variable(7)
    cost = a @ (x - c) ** 2 / 2 + cp.sum(cp.logistic(cp.multiply(b, x - d)))
    result = solve(Allocation(Softplus(a, b, c, d), 9, lower=0.8, upper=1.6), "ring")
    assert_certified(result, optimum(cost, cp.sum(x) == 9, x >= 0.8, x <= 1.6), 1e-8)


@pytest.mark.parametrize("graph", GRAPHS)
def test_a_users_own_prox(graph):
    """A group-lasso term, a ball, and built-in bounds side by side."""
    centres, total = np.random.default_rng(1).normal(size=(4, 2)) * 2, np.array([1.0, -2.0])
    norm = Prox(lambda v, t: v * max(0, 1 - t / max(np.linalg.norm(v), 1e-300)), np.linalg.norm)
    ball = Prox(lambda v, t: v / max(1, np.linalg.norm(v)))
    costs = Quadratic(np.full((4, 2), 0.5), -centres)
    problem = Allocation(costs, total, prox=[norm, ball, None, norm], lower={2: 0.0})
    x = cp.Variable((4, 2))
    cost = cp.sum(x**2 / 2 - cp.multiply(centres, x)) + cp.norm(x[0]) + cp.norm(x[3])
    result = solve(problem, graph(4), tol=1e-9)
    assert_certified(result, optimum(cost, cp.sum(x, axis=0) == total, cp.norm(x[1]) <= 1, x[2] >= 0), 1e-8)
    assert np.linalg.norm(result.x[1]) <= 1 + 1e-15 and result.history["constraint_residual"].max() < 1e-12


def test_linear_costs_with_a_prox_stop_on_a_residual():
    box = Prox(lambda v, t: np.clip(v, 0, 1))
    result = solve(Allocation(Quadratic(0, [3, 1, 2]), 1.5, prox=[box] * 3), "path", tol=1e-9)
    assert result.status == "converged" and result.gap is None
    np.testing.assert_allclose(result.x, [0, 1, 0.5], atol=1e-8)


def plants(total, **more):
    limits = {"lower": [150, 100, 50], "upper": [400.1, 299.7, 150.2]}
    return Allocation(Quadratic([0.001, 0, 0.004], [7, 8, 9]), total, **limits | more)


@pytest.mark.parametrize(("total", "x"), [(850, [400.1, 299.7, 150.2]), (300, [150, 100, 50])])
def test_demand_at_either_limit_solves(total, x):
    result = solve(plants(total), "path")
    assert result.status == "converged" and np.isfinite(result.price)
    np.testing.assert_allclose(result.x, x, rtol=1e-15)


def test_bounds_that_stand_for_infinity_cost_no_accuracy():
    result = solve(Allocation(Quadratic([1, 0, 2], [0, 4, 0]), 10, lower=-1e20, upper=1e20))
    np.testing.assert_allclose(result.x, [2, 7, 1], atol=1e-5)
    assert result.price == pytest.approx(4) and result.history["constraint_residual"].max() < 1e-14


def test_a_node_that_cannot_gain_is_not_mistaken_for_the_optimum():
    """A flat function with no bound gives no finite gap, so the run stops on its residual."""
    huber = Function(lambda x: np.sqrt(1 + x @ x), lambda x: x / np.sqrt(1 + x @ x), 1.0)
    result = solve(Allocation([huber] * 3, 6, upper={0: 1.0}), "path")
    np.testing.assert_allclose(result.x, [1, 2.5, 2.5], atol=1e-4)


REFUSED = {
    "900.*above the capacity.*850": lambda: solve(plants(900)),
    "299 is below the sum of the minimum outputs.*300": lambda: solve(plants(299)),
    "900 in 'x1'": lambda: solve(plants([500, 900])),
    "'1' has a lower bound above": lambda: plants(500, lower=[0, 300, 0]),
    "unbounded": lambda: solve(Allocation(Quadratic(0, [1, 2]))),
    "not convex": lambda: plants(500, piecewise={0: [(0, 0), (1, 5), (2, 6)]}),
    "'1' has a linear cost.*Use rcd": lambda: solve(plants(500), None, ESDACD()),
    "infeasible": lambda: solve(
        Allocation(Quadratic([1, 1]), 3, prox=[Prox(lambda v, t: np.clip(v, 0, 1))] * 2)
    ),
}


@pytest.mark.parametrize("message", REFUSED)
def test_refusals(message):
    with pytest.raises(InputError, match=message):
        REFUSED[message]()


@pytest.mark.parametrize(("c2", "c1", "best"), [([0, 0, 0], [1, 2, 3], 20), ([0, -1, 0], [1, 2, 30], 45)])
def test_a_curvature_of_minus_zero_is_a_linear_cost(c2, c1, best):
    costs = Quadratic(-np.array(c2, float), c1)
    result = solve(Allocation(costs, 15.0, lower=0, upper=10))
    assert result.objective == pytest.approx(best)
    assert result.history["gap"][0] == pytest.approx(result.history["objective"][0] - best)
