"""Sampled frequencies match each law, and the simulated clock follows its recursion."""

from collections import Counter
from itertools import combinations, pairwise

import networkx as nx
import numpy as np
import pytest
from scipy.stats import chisquare

from rayrcd import ESDACD, RCD, SSDA, Allocation, Average, InputError, Quadratic, Timing
from rayrcd.network.graph import Network
from rayrcd.sampling.product import Product
from rayrcd.sampling.walks import Walks
from tests.answers import solve
from tests.simulation import plan_for

L = np.array([1.0, 2, 3, 5, 8, 13])
PROBLEM = Allocation(Quadratic(L / 2), 1.0)


def assert_frequencies(law, weights):
    drawn = Counter(frozenset(path) for path in law.draw(3, 0, 60_000).paths.tolist())
    assert drawn.keys() <= weights.keys()
    expected = np.array([*weights.values()])
    assert chisquare([drawn[key] for key in weights], expected / expected.sum() * 60_000).pvalue > 1e-3


@pytest.mark.parametrize(("tau", "alpha"), [(2, -1), (3, -1), (4, 0.5), (2, 0)])
def test_laws_14_and_16_on_a_complete_graph(tau, alpha):
    weights = {frozenset(subset): (L[[*subset]] ** alpha).sum() for subset in combinations(range(6), tau)}
    assert_frequencies(plan_for(PROBLEM, None, RCD(tau=tau, alpha=alpha)).design.law, weights)


def test_law_14_on_a_ring():
    paths = [[node, (node + 1) % 6, (node + 2) % 6] for node in range(6)]
    weights = {frozenset(path): (1 / L[path]).sum() for path in paths}
    assert_frequencies(plan_for(PROBLEM, "ring", RCD(tau=3)).design.law, weights)


def test_the_product_law():
    weights = {frozenset((i, j)): (L[i] + L[j]) / (L[i] * L[j]) ** 0.5 for i, j in combinations(range(6), 2)}
    assert_frequencies(Product(L, L**0.5), weights)


@pytest.mark.parametrize("method", [RCD, ESDACD])
def test_a_users_own_law(method):
    own = {(node, node + 1): node + 1.0 for node in range(5)}
    assert_frequencies(
        plan_for(PROBLEM, "ring", method(sampling=own)).design.law, {frozenset(e): w for e, w in own.items()}
    )
    assert solve(PROBLEM, "ring", method(sampling=own)).x == pytest.approx(1 / L / (1 / L).sum(), abs=1e-5)
    for message, law in ("not a path", own | {(0, 3): 1}), ("joins '0'", own | {(0, 1): 0}):
        with pytest.raises(InputError, match=message):
            solve(PROBLEM, "ring", method(sampling=law))


@pytest.mark.parametrize("tau", [7, 36])
def test_walks_are_paths_and_do_not_depend_on_the_window(tau):
    graph = nx.convert_node_labels_to_integers(nx.grid_2d_graph(6, 6))
    law = Walks(Network.from_networkx(graph), np.ones(36), tau)
    paths = law.draw(0, 0, 300).paths
    assert all(nx.is_simple_path(graph, path) for path in paths.tolist()) and len(np.unique(paths)) == 36
    assert (law.draw(0, 100, 200).paths == paths[100:200]).all()


def test_the_clock_follows_section_5_2():
    graph = nx.cycle_graph(6)
    nx.set_edge_attributes(graph, {edge: 1.0 + sum(edge) for edge in graph.edges}, "km")
    timing, times = Timing(link_delay="km", link_scale=0.5, compute_time={2: 3.0}), np.zeros(6)
    for i, j in plan_for(PROBLEM, graph, ESDACD()).design.law.draw(0, 0, 500).paths:
        times[[i, j]] = max(times[i] + 3 * (i == 2), times[j] + 3 * (j == 2)) + graph.edges[i, j]["km"] / 2
    result = solve(PROBLEM, graph, ESDACD(), timing=timing, tol=0, max_updates=500)
    assert result.history["simulated_seconds"][-1] == pytest.approx(times.max())


def test_a_round_waits_for_the_slowest_link():
    """The longest of n exponential times has the mean 1 + 1/2 + … + 1/n."""
    timing = Timing(link_delay=2.0, distribution="exponential")
    result = solve(Average(np.arange(20.0)), "ring", SSDA(), timing=timing, tol=0, max_updates=3000)
    assert result.history["simulated_seconds"][-1] / 3000 == pytest.approx(
        2 * (1 / np.arange(1, 21)).sum(), rel=0.03
    )


def test_a_relayed_message_takes_every_link_of_its_route():
    problem = Allocation(Quadratic(L), 1.0, lower=0, upper=[1, 0, 0, 0, 0, 1])
    result = solve(
        problem, nx.Graph(pairwise(range(6))), timing=Timing(link_delay=0.1), tol=0, max_updates=10
    )
    assert result.history["simulated_seconds"][-1] == pytest.approx(5.0) and result.messages == 100
