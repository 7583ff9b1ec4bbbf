"""RCD, ESDACD and exact diffusion follow the papers update by update."""

from dataclasses import dataclass

import networkx as nx
import numpy as np
import pytest
from scipy.optimize import root
from scipy.special import expit

import rayrcd
from rayrcd.runtime.shard import Shard
from tests import papers
from tests.answers import solve
from tests.simulation import plan_for

COUNT, STEPS = 7, 60
GRAPHS = {"lollipop": nx.lollipop_graph(4, 3), "complete": nx.complete_graph(COUNT)}


@dataclass
class Case:
    problem: object
    gradient: object
    smoothness: np.ndarray
    strong_convexity: np.ndarray
    start: np.ndarray
    dual: bool

    def seen(self, x):
        return np.array([self.gradient(i, row) for i, row in enumerate(x)]) if self.dual else x


def softplus(d):
    a, b, c, e = np.random.default_rng(0).uniform(0.5, 4, (4, COUNT, d))

    def gradient(i, x):
        return a[i] * (x - c[i]) + b[i] * expit(b[i] * (x - e[i]))

    problem = rayrcd.Allocation(rayrcd.Softplus(a, b, c, e), [14.0] * d)
    return Case(problem, gradient, (a + b**2 / 4).max(axis=1), a.min(axis=1), np.full((COUNT, d), 2.0), False)


def ridge():
    random = np.random.default_rng(1)
    rows, y = random.normal(size=(COUNT, 5, 3)), random.normal(size=(COUNT, 5))
    hessians = rows.mT @ rows + 2 / COUNT * np.eye(3)
    spectra = np.linalg.eigvalsh(hessians)

    def gradient(i, x):
        return np.linalg.solve(hessians[i], x + rows[i].T @ y[i])

    problem = rayrcd.Ridge(rows.reshape(-1, 3), y.ravel(), 2.0, intercept=False)
    return Case(problem, gradient, 1 / spectra[:, 0], 1 / spectra[:, -1], np.zeros((COUNT, 3)), True)


def logistic():
    random = np.random.default_rng(2)
    rows, y = random.normal(size=(COUNT, 5, 2)), random.choice([-1.0, 1.0], (COUNT, 5))
    signed = rows * y[:, :, None]

    def gradient(i, x):
        return root(lambda w: w - signed[i].T @ expit(-signed[i] @ w) - x, x, tol=1e-13).x

    problem = rayrcd.Logistic(rows.reshape(-1, 2), y.ravel(), COUNT, intercept=False)
    most = np.linalg.norm(rows, 2, axis=(1, 2)) ** 2 / 4 + 1
    return Case(problem, gradient, np.ones(COUNT), 1 / most, np.zeros((COUNT, 2)), True)


CASES = {"scalar": softplus(1), "vector": softplus(3), "ridge": ridge(), "logistic": logistic()}


def one_by_one(plan):
    """The point after each update."""
    shard = Shard(plan.shares[0], plan.design.rule, plan.part(0), None, 0)
    for update in range(STEPS):
        shard.schedule(plan.design.law.draw(0, update, update + 1))
        shard.advance(1000)
        yield shard.cuts[update + 1].point


def assert_follows(plan, name, iterates):
    tolerance = 1e-7 if name == "logistic" else 1e-11  # its conjugate is found numerically
    for ours, theirs in zip(one_by_one(plan), iterates, strict=True):
        np.testing.assert_allclose(ours, CASES[name].seen(theirs), rtol=0, atol=tolerance)


@pytest.mark.parametrize("tau", [2, 3, COUNT])
@pytest.mark.parametrize("graph", GRAPHS)
@pytest.mark.parametrize("name", CASES)
def test_rcd(name, graph, tau):
    case = CASES[name]
    plan = plan_for(case.problem, GRAPHS[graph], rayrcd.RCD(tau=tau))
    sequence = plan.design.law.draw(0, 0, STEPS).paths.tolist()
    assert_follows(plan, name, papers.rcd(case.gradient, case.smoothness, case.start, sequence))


@pytest.mark.parametrize("sampling", ["uniform", "lipschitz"])
@pytest.mark.parametrize("graph", GRAPHS)
@pytest.mark.parametrize("name", CASES)
def test_esdacd(name, graph, sampling):
    case, edges = CASES[name], list(GRAPHS[graph].edges)
    plan = plan_for(case.problem, GRAPHS[graph], rayrcd.ESDACD(sampling=sampling))
    p = (1 / case.strong_convexity)[edges].sum(axis=1) if sampling == "lipschitz" else np.ones(len(edges))
    p /= p.sum()
    mu = np.sqrt(p if graph == "complete" else p**2 / case.smoothness[edges].sum(axis=1))
    a, sigma_a, s2, _ = papers.esdacd_constants(edges, p, mu, case.smoothness, case.strong_convexity)
    if graph == "complete":  # with no list of edges there are only bounds, which must be on the safe side
        ours = plan.design.rule.constants()
        assert 1 / 3 <= round(ours["sigma_A"] / sigma_a, 12) <= 1 <= round(ours["S2"] / s2, 12) <= 3
        sigma_a, s2 = ours["sigma_A"], ours["S2"]
    sequence = [edges.index(tuple(sorted(pair))) for pair in plan.design.law.draw(0, 0, STEPS).paths.tolist()]
    iterates = papers.esdacd(
        case.gradient, case.smoothness, edges, p, mu, a, sigma_a, s2, case.start, sequence
    )
    assert_follows(plan, name, iterates)


@pytest.mark.parametrize("step", [1.0, 1.7])
@pytest.mark.parametrize("graph", GRAPHS)
def test_exact_diffusion(graph, step):
    rows = np.random.default_rng(3).normal(size=(COUNT, 5, 2))
    y = np.resize([1.0, -1.0], (COUNT, 5))
    signed = rows * y[:, :, None]

    def gradient(i, w):
        return w - signed[i].T @ expit(-signed[i] @ w)

    problem = rayrcd.Logistic(rows.reshape(-1, 2), y.ravel(), COUNT, intercept=False)
    smoothness = np.linalg.norm(rows, 2, axis=(1, 2)).max() ** 2 / 4 + 1
    mixing = papers.metropolis(nx.to_numpy_array(GRAPHS[graph]))
    iterates = papers.exact_diffusion(gradient, mixing, step / smoothness, np.zeros((COUNT, 2)))
    for rounds, expected in zip(range(1, 13), iterates, strict=False):
        result = solve(problem, GRAPHS[graph], rayrcd.ExactDiffusion(step=step), tol=0, max_updates=rounds)
        np.testing.assert_allclose(result.by_node, expected, rtol=0, atol=1e-13)


@pytest.mark.parametrize(
    ("graph", "count", "theta"),
    [("ring", 100, 4.46453e-4), ("grid", 100, 1.47140e-3), ("complete", 30, 1 / 29)],
)
def test_theta_for_averaging(graph, count, theta):
    plan = plan_for(rayrcd.Average(np.arange(count)), graph, rayrcd.ESDACD())
    assert plan.design.rule.rate == pytest.approx(theta, rel=4e-6)
