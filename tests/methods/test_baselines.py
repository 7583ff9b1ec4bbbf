"""The primal methods, and RCD and ESDACD on faulty links, step by step against plain NumPy."""

from itertools import count

import networkx as nx
import numpy as np
import pytest
from scipy.special import expit

import rayrcd
from rayrcd.protocols.compression import compress
from rayrcd.runtime.shard import Shard
from rayrcd.sampling.faults import Faults, is_lost, is_up
from tests import papers
from tests.answers import solve
from tests.simulation import plan_for

COUNT, D, STEPS = 6, 3, 25
GRAPHS = {"lollipop": nx.lollipop_graph(3, 3), "complete": nx.complete_graph(COUNT)}
ROWS = np.random.default_rng(3).normal(size=(COUNT, 5, D))
SIGNS = np.resize([1.0, -1.0], (COUNT, 5))
GRAMS = ROWS.mT @ ROWS
ZEROS = np.zeros((COUNT, D))


class Logistic:
    problem = rayrcd.Logistic(ROWS.reshape(-1, D), SIGNS.ravel(), COUNT, intercept=False)
    smoothness = np.linalg.eigvalsh(GRAMS).max() / 4 + 1
    convexity = 1.0

    @staticmethod
    def gradient(w):
        signed = ROWS * SIGNS[:, :, None]
        return w - np.einsum("nrd,nr->nd", signed, expit(-np.einsum("nrd,nd->nr", signed, w)))

    @staticmethod
    def hessian(w):
        chances = expit(np.einsum("nrd,nd->nr", ROWS, w))
        return np.einsum("nrd,nr,nre->nde", ROWS, chances * (1 - chances), ROWS) + np.eye(D)


class Ridge:
    problem = rayrcd.Ridge(ROWS.reshape(-1, D), SIGNS.ravel(), COUNT, intercept=False)
    smoothness = np.linalg.eigvalsh(GRAMS).max() + 1
    convexity = np.linalg.eigvalsh(GRAMS).min() + 1

    @staticmethod
    def gradient(w):
        return w + np.einsum("nrd,nr->nd", ROWS, np.einsum("nrd,nd->nr", ROWS, w) - SIGNS)

    @staticmethod
    def hessian(w):
        return GRAMS + np.eye(D)


every_loss = pytest.mark.parametrize("loss", [Ridge, Logistic])
every_graph = pytest.mark.parametrize("graph", GRAPHS.values(), ids=GRAPHS)


def metropolis(graph):
    mixing = np.zeros((COUNT, COUNT))
    for i, j in graph.edges:
        mixing[i, j] = mixing[j, i] = 1 / (1 + max(graph.degree[i], graph.degree[j]))
    return mixing + np.diag(1 - mixing.sum(axis=1))


def assert_follows(plan, iterates, tolerance=1e-12, steps=STEPS):
    shard = Shard(plan.shares[0], plan.design.rule, plan.part(0), None, 0)
    for update, expected in zip(range(steps), iterates, strict=False):
        shard.schedule(plan.design.law.draw(plan.settings.seed, update, update + 1))
        shard.advance(1000)
        np.testing.assert_allclose(shard.cuts[update + 1].point, expected, rtol=0, atol=tolerance)


@every_loss
@every_graph
def test_dgd(loss, graph):
    def iterates():
        lazy = (np.eye(COUNT) + metropolis(graph)) / 2
        x = ZEROS
        while True:
            x = lazy @ x - 0.3 / loss.smoothness * loss.gradient(x)
            yield x

    assert_follows(plan_for(loss.problem, graph, rayrcd.DGD(step=0.3)), iterates())


@every_loss
@every_graph
def test_extra(loss, graph):
    def iterates():
        """Algorithm 1 of Shi, Ling, Wu and Yin."""
        w = metropolis(graph)
        alpha = 0.5 / loss.smoothness
        old = ZEROS
        x = w @ old - alpha * loss.gradient(old)
        while True:
            yield x
            change = loss.gradient(x) - loss.gradient(old)
            old, x = x, x + w @ x - (old + w @ old) / 2 - alpha * change

    assert_follows(plan_for(loss.problem, graph, rayrcd.EXTRA()), iterates())


@every_loss
@every_graph
def test_apapc(loss, graph):
    def iterates():
        """Algorithm 1 of Kovalev, Salim and Richtárik."""
        w = nx.laplacian_matrix(graph).toarray()
        spectrum = np.linalg.eigvalsh(w)
        alpha = loss.convexity
        tau = min(1, np.sqrt(alpha / loss.smoothness * spectrum[-1] / spectrum[1]) / 2)
        eta = 1 / (4 * tau * loss.smoothness)
        theta = 1 / (eta * spectrum[-1])
        x = x_f = y = ZEROS
        while True:
            x_g = tau * x + (1 - tau) * x_f
            half = (x - eta * (loss.gradient(x_g) - alpha * x_g + y)) / (1 + eta * alpha)
            y = y + theta * w @ half
            new = (x - eta * (loss.gradient(x_g) - alpha * x_g + y)) / (1 + eta * alpha)
            x_f = x_g + 2 * tau / (2 - tau) * (new - x)
            x = new
            yield x

    assert_follows(plan_for(loss.problem, graph, rayrcd.APAPC()), iterates())


@every_loss
@every_graph
@pytest.mark.parametrize(
    "keys", [{}, {"compress": "quantize", "bits": 2}, {"compress": "rand-k", "keep": 0.5}]
)
def test_lead(loss, graph, keys):
    links = rayrcd.Links(**keys)

    def iterates():
        """Algorithm 1 of Liu, Li, Wang, Tang and Yan."""
        w = metropolis(graph)
        eta = 0.8 / loss.smoothness
        alpha, gamma = 0.6, 0.4
        x = d = h = h_w = ZEROS
        for update in count():
            y = x - eta * loss.gradient(x) - eta * d
            q = y - h
            for node in range(COUNT) if keys else ():
                compress(Faults.of(links, 0), update, node, q[node], D)
            y_hat = h + q
            y_hat_w = h_w + w @ q
            h = (1 - alpha) * h + alpha * y_hat
            h_w = (1 - alpha) * h_w + alpha * y_hat_w
            d = d + gamma / (2 * eta) * (y_hat - y_hat_w)
            x = x - eta * loss.gradient(x) - eta * d
            yield x

    method = rayrcd.LEAD(step=0.8, alpha=0.6, gamma=0.4)
    assert_follows(plan_for(loss.problem, graph, method, links=links), iterates())


@every_loss
@every_graph
@pytest.mark.parametrize("keys", [{}, {"loss": 0.4, "burst": 3, "outage": 0.2}])
def test_admm(loss, graph, keys):
    links = rayrcd.Links(**keys)
    faults = Faults.of(links, 4)

    def iterates():
        """Algorithm 2 of Bastianello, Carli, Schenato and Todescato."""
        rho, alpha = 1.5, 0.7
        shifts = rho * np.array([graph.degree[i] for i in graph])
        z = {(i, j): np.zeros(D) for i in graph for j in graph[i]}
        x = ZEROS
        for update in count():
            pull = np.array([sum(z[i, j] for j in graph[i]) for i in graph])
            for _ in range(8):
                hessians = loss.hessian(x) + shifts[:, None, None] * np.eye(D)
                slopes = loss.gradient(x) + shifts[:, None] * x - pull
                x = x - np.linalg.solve(hessians, slopes[:, :, None])[:, :, 0]
            yield x
            sent = {(i, j): 2 * rho * x[i] - z[i, j] for i, j in z}
            for i, j in z:
                if not faults or (is_up(faults, update, i, j) and not is_lost(faults, update, j, i)):
                    z[i, j] = (1 - alpha) * z[i, j] + alpha * sent[j, i]

    plan = plan_for(loss.problem, graph, rayrcd.ADMM(penalty=1.5, relaxation=0.7), links=links, seed=4)
    assert_follows(plan, iterates(), 1e-12 if loss is Ridge else 1e-7)  # a search finds the latter's x


@every_graph
def test_gradient_tracking_takes_its_own_message_for_a_lost_one(graph):
    links = rayrcd.Links(loss=0.3)

    def iterates():
        x = -np.linalg.solve(Ridge.hessian(None), Ridge.gradient(ZEROS)[:, :, None])[:, :, 0]
        s = Ridge.gradient(x)
        for update in count():
            lost = [[is_lost(Faults.of(links, 0), update, j, i) for j in graph] for i in graph]
            lazy = np.where(lost, 0, metropolis(graph) / 2)
            lazy += np.diag(1 - lazy.sum(axis=1))
            new = lazy @ x - 0.4 / Ridge.smoothness * s
            s = lazy @ s + Ridge.gradient(new) - Ridge.gradient(x)
            x = new
            yield x

    assert_follows(plan_for(Ridge.problem, graph, rayrcd.GradientTracking(), links=links), iterates())


CURVATURES = np.linspace(1, 4, COUNT)
SLOPES = np.random.default_rng(0).normal(size=(COUNT, 2))
ALLOCATION = rayrcd.Allocation(rayrcd.Quadratic(np.outer(CURVATURES / 2, [1, 1]), SLOPES), [6, 12])
EVEN = np.tile([1.0, 2.0], (COUNT, 1))


def marginal(node, x):
    return CURVATURES[node] * x + SLOPES[node]


@every_graph
@pytest.mark.parametrize("burst", [1, 3])
def test_rcd_by_running_totals(graph, burst):
    links = rayrcd.Links(loss=0.4, burst=burst)
    faults = Faults.of(links, 0)
    plan = plan_for(ALLOCATION, graph, rayrcd.RCD(), links=links)
    totals = np.zeros((COUNT, COUNT, 2))  # what each end takes to have flowed to it from the other
    turns = np.zeros((COUNT, COUNT), int)

    def iterates():
        for update, pair in enumerate(plan.design.law.draw(0, 0, 200).paths.tolist()):
            i, j = sorted(pair)
            turn = update if burst == 1 else turns[i, j]
            turns[i, j] += 1
            request = marginal(i, EVEN[i] + totals[i].sum(axis=0))
            if not is_lost(faults, turn, i, j):
                totals[j, i] = -totals[i, j]
                own = marginal(j, EVEN[j] + totals[j].sum(axis=0))
                totals[j, i] += (request - own) / (CURVATURES[i] + CURVATURES[j])
                if not is_lost(faults, turn, j, i):
                    totals[i, j] = -totals[j, i]
            leaders = totals * np.triu(np.ones((COUNT, COUNT)))[:, :, None]
            yield EVEN + leaders.sum(axis=1) - leaders.sum(axis=0)

    assert_follows(plan, iterates(), steps=200)


def test_esdacd_under_outages_is_the_papers_method_with_an_empty_update():
    graph = GRAPHS["lollipop"]
    edges = list(graph.edges)
    links = rayrcd.Links(outage=0.3, offline=0.1)
    plan = plan_for(ALLOCATION, graph, rayrcd.ESDACD(), links=links)
    p = np.full(len(edges), 0.7 * 0.9**2 / len(edges))
    edge_smoothness = CURVATURES[edges].sum(axis=1)
    mu2 = p**2 / edge_smoothness
    _, sigma_a, s2, _ = papers.esdacd_constants(edges, p, np.sqrt(mu2), CURVATURES, CURVATURES)
    theta = np.sqrt(sigma_a / s2)
    delta = theta * (1 - theta) / (1 + theta)
    eta = (1 / (mu2 * edge_smoothness) + 1 / (p * s2)) / (1 + theta)
    drawn = plan_for(ALLOCATION, graph, rayrcd.ESDACD()).design.law.draw(0, 0, 200).paths.tolist()

    def iterates():
        v = y = EVEN
        for update, (i, j) in enumerate(drawn):
            g = np.zeros((COUNT, 2))
            if is_up(Faults.of(links, 0), update, i, j):
                g[i] = marginal(i, y[i]) - marginal(j, y[j])
                g[j] = -g[i]
            e = edges.index((i, j))
            v_step = theta * mu2[e] / (p[e] * sigma_a)
            v, y = (1 - theta) * v + theta * y - v_step * g, delta * v + (1 - delta) * y - mu2[e] * eta[e] * g
            yield y

    assert plan.design.rule.rate == pytest.approx(theta)
    assert_follows(plan, iterates(), steps=200)


@pytest.mark.parametrize("method", [None, rayrcd.EXTRA(), rayrcd.APAPC(), rayrcd.LEAD(), rayrcd.ADMM()])
def test_only_the_sum_need_be_strongly_convex(method):
    """Each node has two rows of five columns, and there is no penalty."""
    random = np.random.default_rng(0)
    X = random.normal(size=(16, 5))
    y = random.normal(size=16)
    result = solve(rayrcd.Ridge(X, y, 0, intercept=False), nx.cycle_graph(8), method)
    assert result.status == "converged"
    np.testing.assert_allclose(result.x, np.linalg.lstsq(X, y)[0], atol=1e-5)


@pytest.mark.parametrize("unit", [1e-6, 1e6])
def test_admms_penalty_follows_the_units_and_is_near_the_best(unit):
    problem = rayrcd.Ridge(unit * ROWS.reshape(-1, D), SIGNS.ravel(), unit**2, intercept=False)
    ours = solve(problem, nx.cycle_graph(COUNT), rayrcd.ADMM())
    others = [rayrcd.ADMM(penalty=unit**2 * 2.0**power) for power in range(-1, 7)]
    assert ours.status == "converged"
    assert ours.updates <= 2 * min(solve(problem, nx.cycle_graph(COUNT), each).updates for each in others)


@pytest.mark.parametrize("keys", [{"l2": 1e-6}, {"l2": 0}, {"precondition": True}])
def test_admms_penalty_allows_for_the_curvature_of_a_logistic_loss(keys):
    units = [1, 30, 1000] if "precondition" in keys else 1
    problem = rayrcd.Logistic(ROWS.reshape(-1, D) * units, SIGNS.ravel(), **keys)
    assert (
        solve(problem, nx.cycle_graph(COUNT), rayrcd.ADMM(), tol=1e-8, max_updates=1500).status == "converged"
    )


def test_state_by_edge_that_cannot_fit_is_refused():
    with pytest.raises(rayrcd.InputError, match="sparser graph"):
        plan_for(rayrcd.Average(np.zeros((100_000, 10))), "complete", rayrcd.ADMM())


def test_admm_takes_users_functions_and_large_offsets():
    def well(centre):
        return rayrcd.Function(
            lambda w: np.log(np.cosh(w - centre)).sum(), lambda w: np.tanh(w - centre), 1.0
        )

    result = solve(
        rayrcd.Consensus([well(1), well(2), well(3)]), "ring", links=rayrcd.Links(loss=0.2), tol=1e-8
    )
    assert result.status == "converged" and result.x == pytest.approx(2, abs=1e-5)
    result = solve(rayrcd.Average(1e9 + np.arange(9.0)), "ring", rayrcd.ADMM(), tol=1e-8)
    assert result.status == "converged" and result.x - 1e9 == pytest.approx(4, abs=1e-3)


def test_dgd_settles_where_its_fixed_point_is():
    graph = GRAPHS["lollipop"]
    values = np.arange(COUNT) ** 2.0
    result = solve(rayrcd.Average(values), graph, rayrcd.DGD(step=0.2))
    fixed = np.linalg.solve((np.eye(COUNT) - metropolis(graph)) / 2 + 0.2 * np.eye(COUNT), 0.2 * values)
    assert result.status == "stopped" and "floor" in result.reason and result.updates < 400
    np.testing.assert_allclose(result.by_node[:, 0], fixed, atol=1e-8)
