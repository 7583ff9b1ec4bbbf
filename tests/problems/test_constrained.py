"""General constraints, and constraint sets at the nodes, against CVXPY."""

import cvxpy as cp
import networkx as nx
import numpy as np
import pytest

from rayrcd import RCD, Ball, Box, Consensus, Constrained, Function, InputError, Projection, Quadratic, Slab
from rayrcd.methods.rcd import span
from tests.answers import assert_certified, optimum, solve
from tests.simulation import plan_for, simulate

GRAPHS = [nx.path_graph, nx.cycle_graph, lambda count: nx.star_graph(count - 1)]


def weighted_squares(c2, c1):
    return Function(lambda x: c2 @ x**2 + c1 @ x, lambda x: 2 * c2 * x + c1, 2 * c2.max(), 2 * c2.min())


@pytest.mark.parametrize("seed", range(12))
def test_blocks_of_any_size_and_rank(seed):
    """Every other block has rank 1, and the last constraint repeats the first."""
    random = np.random.default_rng(seed)
    sizes, graph = random.integers(3, 7, 5), GRAPHS[seed % 3](5)
    blocks = [random.normal(size=(3, size)) for size in sizes]
    for node in (4,) if seed % 3 == 0 else (2,):
        blocks[node] = np.outer(random.normal(size=3), random.normal(size=sizes[node]))
    blocks = [np.vstack([block, 2 * block[0]]) for block in blocks]
    total = sum(block @ random.normal(size=block.shape[1]) for block in blocks)
    costs = [(random.uniform(0.5, 2, size), random.normal(size=size)) for size in sizes]
    x, (c2, c1) = cp.Variable(sizes.sum()), np.hstack(costs)
    best = optimum(c2 @ x**2 + c1 @ x, np.hstack(blocks) @ x == total)

    functions = [weighted_squares(*cost) if seed > 8 else Quadratic(*cost) for cost in costs]
    result = solve(Constrained(functions, blocks, total), graph, RCD(tau=2 + seed % 2))
    assert_certified(result, best, 1e-9)
    np.testing.assert_allclose(result.x, x.value, atol=1e-4)
    np.testing.assert_allclose(result.price @ np.hstack(blocks), 2 * c2 * x.value + c1, atol=1e-4)
    assert [*map(len, result.by_node)] == [*sizes] and result.history["constraint_residual"].max() < 1e-10


def test_a_pair_step_is_the_papers_with_its_sign_corrected():
    random = np.random.default_rng(0)
    blocks, centres = random.normal(size=(2, 2, 3)), random.normal(size=(2, 3))
    problem = Constrained(Quadratic(np.full((2, 3), 0.5), -centres), blocks)
    gradients = -centres
    price = np.linalg.pinv(sum(a @ a.T for a in blocks)) @ sum(
        a @ g for a, g in zip(blocks, gradients, strict=True)
    )
    point = simulate(plan_for(problem, tol=0, max_updates=1))[0][-1].point
    np.testing.assert_allclose(point, -(gradients - price @ blocks), atol=1e-13)


@pytest.mark.parametrize(("count", "graph"), [(8, "ring"), (8, "complete"), (1000, "complete")])
def test_the_papers_experiment_cannot_move_and_the_advice_works(count, graph):
    random = np.random.default_rng(0)
    problem = Constrained(
        Quadratic(np.ones((count, 5)), random.normal(size=(count, 5))), random.random((count, 10, 5))
    )
    with pytest.raises(InputError, match=r"cannot span.*rank 10.*tau = 3 would work"):
        solve(problem, graph)
    assert solve(problem, graph, RCD(tau=3), tol=1e-5).status == "converged"


def bottleneck():
    """The ends share a constraint that the node between them has no part in."""
    return Constrained(
        Quadratic(np.ones((3, 2)), [[1, 2], [0, 0], [5, -3]]), [np.eye(2), [[1, 1], [0, 0]], np.eye(2)]
    )


def test_pairs_that_move_but_do_not_span_are_refused():
    with pytest.raises(InputError, match=r"cannot span.*tau = 3"):
        solve(bottleneck(), "path")
    assert solve(bottleneck(), "ring").status == "converged"


def test_a_stall_that_is_not_foreseen_is_never_called_converged(monkeypatch):
    monkeypatch.setattr(span, "_MAX_ENTRIES", 0)
    result = solve(bottleneck(), "path")
    assert result.status == "stopped" and "stalled" in result.reason and result.gap > 1


def test_constraints_that_contradict_each_other():
    with pytest.raises(InputError, match="infeasible"):
        solve(Constrained(Quadratic([1, 1]), [[[1], [1]]] * 2, [1, 2]))


def random_sets(random, v):
    """Sets that all hold a neighbourhood of 0, but for a hyperplane through it."""
    a, b, c = random.normal(size=(3, v.size))
    sets = [
        Slab(a, upper=0.3),
        Slab(b, 0, 0),
        Box(-0.5, [0.4] * v.size),
        Ball(c / 4, np.linalg.norm(c) / 3),
        None,
    ]
    constraints = [a @ v <= 0.3, b @ v == 0, v >= -0.5, v <= 0.4, cp.norm(v - c / 4) <= np.linalg.norm(c) / 3]
    return [*sets, lambda point: np.maximum(point, -0.2)], [*constraints, v >= -0.2]


@pytest.mark.parametrize("seed", range(9))
def test_projection(seed):
    random, v = np.random.default_rng(seed), cp.Variable(4)
    (sets, constraints), point = random_sets(random, v), random.normal(size=4) * 2
    best = optimum(cp.sum_squares(v - point) / 2, *constraints)
    result = solve(Projection(point, sets), GRAPHS[seed % 3](6), RCD(tau=2 + seed % 2), tol=1e-9)
    assert result.status == "converged" and result.objective == pytest.approx(best, rel=1e-8)
    assert (result.history["objective"] - best <= result.history["gap"] + 1e-9).all()
    np.testing.assert_allclose(result.x, v.value, atol=1e-4)
    v.value = result.x
    assert max(np.max(constraint.violation()) for constraint in constraints) < 1e-7


@pytest.mark.parametrize("seed", range(3))
def test_consensus_with_local_sets(seed):
    random, v = np.random.default_rng(seed), cp.Variable(3)
    (sets, constraints), c2, c1 = (
        random_sets(random, v),
        random.uniform(0.5, 3, (6, 3)),
        random.normal(size=(6, 3)),
    )
    best = optimum(c2.sum(axis=0) @ v**2 + 4 * c1.sum(axis=0) @ v, *constraints)
    result = solve(Consensus(Quadratic(c2, 4 * c1), sets=sets), GRAPHS[seed](6), tol=1e-9)
    assert result.status == "converged" and result.objective == pytest.approx(best, rel=1e-7)


def test_a_point_inside_every_set_is_its_own_projection():
    result = solve(Projection([0.1, 0.2], [Ball(0, 1), Box(0, 1), Slab([1, 1], upper=2)]))
    assert result.status == "converged" and result.x == pytest.approx([0.1, 0.2], abs=1e-15)


@pytest.mark.parametrize(
    "sets",
    [
        {"a": Ball([0, 0], 1), "b": Ball([2.001, 0], 1), "c": Box()},
        {"a": Slab([1, 1], upper=0), "b": Slab([2, 2], lower=1), "c": Box(-1e3, 1e3)},
        {"a": Slab([1, 0], lower=1), "b": Slab([0, 1], lower=1), "d": Slab([1, 1], upper=1.9)},
    ],
)
def test_sets_that_do_not_meet(sets):
    with pytest.raises(InputError, match=r"'a', 'b'(, 'd')? do not meet"):
        solve(Projection([5, 5], sets))


def test_sets_that_only_touch_are_not_called_infeasible_or_solved():
    result = solve(Projection([1, 1], [Ball([0, 0], 1), Ball([2, 0], 1)]), max_updates=10_000)
    assert result.status == "stopped" and result.x == pytest.approx([1, 0], abs=0.1)
