"""The protocol gives the serial loop's bits, however it is placed and however its messages are delayed."""

import networkx as nx
import numpy as np
import pytest

import rayrcd
from rayrcd.protocols.messages import SOURCE, TARGET
from tests.simulation import assert_same_bits, plan_for, random_owner, simulate


def random_case(random):
    count, d = int(random.integers(2, 14)), int(random.integers(1, 4))
    graph = [nx.complete_graph(count), nx.path_graph(count), nx.cycle_graph(count)][random.integers(3)]
    graph.add_edges_from(random.integers(count, size=(random.integers(count), 2)).tolist())
    if random.random() < 0.5:
        total = random.normal(size=d)
        costs = rayrcd.Softplus(random.uniform(0.5, 3, (count, d)), *random.normal(size=(3, count, d)))
        problem = rayrcd.Allocation(costs, total)
    else:
        total = np.zeros(d)
        problem = rayrcd.Logistic(
            random.normal(size=(3 * count, d)), np.arange(3 * count) % 2, intercept=False
        )
    tau = int(random.integers(2, count + 1))
    method = [rayrcd.ESDACD(), rayrcd.RCD(), rayrcd.RCD(tau=tau), rayrcd.RCD(tau=tau)][random.integers(4)]
    return problem, graph, method, total


@pytest.mark.parametrize("seed", range(80))
def test_shuffled_and_delayed_messages_give_the_serial_bits(seed):
    random = np.random.default_rng(seed)
    problem, graph, method, total = random_case(random)
    plan = plan_for(problem, graph, method, seed=seed, tol=0, max_updates=150)
    parts = len(graph) if seed % 3 == 0 else int(random.integers(2, len(graph) + 1))
    owner = random_owner(len(graph), parts, random)

    serial, _ = simulate(plan)
    shuffled, sent = simulate(plan, owner, seed)

    assert_same_bits(shuffled, serial)
    for _, _, rows in sent:
        assert all(graph.has_edge(int(row[SOURCE]), int(row[TARGET])) for row in rows)
    if parts == len(graph):
        expected = 2 * (plan.design.law.width - 1) * 150
        assert sum(len(rows) for _, _, rows in sent) == shuffled[-1].counters["messages"] == expected
    for cut in shuffled:
        # ESDACD's nodes lag by different amounts, but catching up keeps δv + θy, whose weights are these.
        lean = (1 - plan.design.rule.rate) / 2 if "v" in cut.state else 0
        x = lean * cut.state["v"] + (1 - lean) * cut.state["y"] if "v" in cut.state else cut.state["x"]
        np.testing.assert_allclose(x.sum(axis=0), total, rtol=0, atol=1e-12)


@pytest.mark.parametrize("method", [rayrcd.RCD(), rayrcd.ESDACD()])
def test_the_fast_path_for_scalars_changes_no_bit(method):
    random = np.random.default_rng(0)
    problem = rayrcd.Allocation(
        rayrcd.Softplus(random.uniform(0.1, 9, 3000), *random.normal(size=(3, 3000)) * 9)
    )
    plan = plan_for(problem, None, method, tol=0, max_updates=20_000)
    assert_same_bits(simulate(plan, random_owner(3000, 2, random))[0], simulate(plan)[0])
