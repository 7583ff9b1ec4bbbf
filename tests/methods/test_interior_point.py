"""Bounds, ranges and linear costs under general constraints, against CVXPY."""

import re
from dataclasses import dataclass, replace

import cvxpy as cp
import networkx as nx
import numpy as np
import pandas as pd
import pytest
from scipy.special import expit

from rayrcd import RCD, Constrained, Function, InputError, InteriorPoint, Quadratic
from tests import grids
from tests.answers import solve
from tests.simulation import assert_same_bits, plan_for, random_owner, simulate


@dataclass
class Instance:
    """The cost is c2·x² + c1·x, and if `soft` also log(1 + exp(2x))."""

    sizes: np.ndarray
    matrix: np.ndarray
    ranges: np.ndarray
    bounds: np.ndarray
    c2: np.ndarray
    c1: np.ndarray
    soft: bool = False
    fixed: float = 0.0

    @classmethod
    def random(cls, seed):
        """Often degenerate: with fixed and free variables, repeated rows, and no interior."""
        random = np.random.default_rng(seed)
        sizes = random.integers(1, 5, random.integers(2, 7))
        count, rows = sizes.sum(), random.integers(1, 6)
        matrix = random.normal(size=(rows, count)) * (random.random((rows, count)) < 0.7)
        matrix[0, 0] = 1
        if rows > 2 and seed % 3 == 0:
            matrix[-1] = matrix[0] + matrix[1]
        inside = 3 * random.normal(size=count)
        c2 = random.choice([0, 0, 1, 0.1], count) * (seed % 2)
        soft = seed % 7 == 0
        widths = [0, 1, 3, 3, 9] if soft else [0, 1, 3, 3, 9, np.inf]
        bounds = inside + [[-1], [1]] * random.choice(widths, (2, count))
        ranges = [[-1], [1]] * np.where(
            random.random(rows) < 0.5, 0, random.choice([0, 2, np.inf], (2, rows))
        )
        ranges += matrix @ inside + (8 * random.normal(size=rows) if seed % 5 == 0 else 0)
        return cls(sizes, matrix, ranges, bounds, c2, np.round(3 * random.normal(size=count), seed % 4), soft)

    def split(self, array):
        return np.split(array, np.cumsum(self.sizes)[:-1], axis=-1)

    def problem(self):
        pairs = zip(self.split(self.c2), self.split(self.c1), strict=True)
        costs = [softened(*pair) if self.soft else Quadratic(*pair, self.fixed) for pair in pairs]
        lower, upper = map(self.split, self.bounds)
        return Constrained(costs, self.split(self.matrix), self.ranges.T, lower=lower, upper=upper)

    def in_units(self, rows, columns):
        return replace(
            self,
            matrix=self.matrix * columns * rows[:, None],
            ranges=self.ranges * rows,
            bounds=self.bounds / columns,
            c2=self.c2 * columns**2,
            c1=self.c1 * columns,
        )

    def optimum(self, rows=slice(None)):
        """Infinite if there is none."""
        x = cp.Variable(len(self.c1))
        constraints = grids.between(x, *self.bounds) + grids.between(
            self.matrix[rows] @ x, *self.ranges[:, rows]
        )
        if cp.Problem(cp.Minimize(0 * cp.sum(x)), constraints).solve(cp.HIGHS) == np.inf:
            return np.inf
        cost = self.c2 @ x**2 + self.c1 @ x + (cp.sum(cp.logistic(2 * x)) if self.soft else 0)
        problem = cp.Problem(cp.Minimize(cost), constraints)
        problem.solve(cp.CLARABEL, tol_gap_abs=1e-10, tol_gap_rel=1e-10, tol_feas=1e-10)
        assert problem.status in (cp.OPTIMAL, cp.OPTIMAL_INACCURATE, cp.UNBOUNDED)
        return problem.value


def softened(c2, c1):
    return Function(
        lambda x: c2 @ x**2 + c1 @ x + np.logaddexp(0, 2 * x).sum(),
        lambda x: 2 * c2 * x + c1 + 2 * expit(2 * x),
        2 * c2.max() + 1,
        2 * c2.min(),
    )


def run(problem, graph=None, **settings):
    return solve(problem, graph, InteriorPoint(), **{"tol": 1e-8, "max_updates": 80} | settings)


@pytest.mark.parametrize(
    "seed", [*range(30), *(pytest.param(n, marks=pytest.mark.slow) for n in range(30, 300))]
)
def test_random_problems_in_random_units(seed):
    instance = Instance.random(seed)
    best = instance.optimum()
    rows, columns = (10 ** np.random.default_rng(seed).uniform(-4, 4, size) for size in instance.matrix.shape)
    if instance.soft:
        columns[:] = 1
    problem = instance.in_units(rows, columns).problem()
    if np.isinf(best):
        with pytest.raises(InputError, match="infeasible" if best > 0 else "unbounded") as error:
            run(problem)
        if best > 0:  # the constraints that it names conflict, and none can be spared
            named = [int(number) - 1 for number in re.findall(r"'(\d+)'", str(error.value))]
            assert instance.optimum(named) == np.inf
            assert all(
                instance.optimum([row for row in named if row != out]) < np.inf for out in named if named[1:]
            )
        return
    result = run(problem, [None, "path", "star"][seed % 3])
    assert result.status == "converged" and result.objective == pytest.approx(best, rel=2e-8, abs=1e-8)
    assert not (result.history["objective"] - best > result.history["gap"] + 1e-8 * max(abs(best), 1)).any()
    x = result.x * columns
    np.testing.assert_allclose(x, np.clip(x, *instance.bounds), rtol=1e-14)
    np.testing.assert_allclose(instance.matrix @ x, np.clip(instance.matrix @ x, *instance.ranges), atol=1e-6)


def plants(**changes):
    """Three plants meet a demand of 10 under a cap on fuel, with x = (5, 1, 4) and the prices 12 and −1."""
    plain = Instance(
        sizes=np.ones(3, int),
        matrix=np.array([[1.0, 1, 1], [1, 2, 0]]),
        ranges=np.array([[10, -np.inf], [10, 7]]),
        bounds=np.array([[0.0, 0, 0], [9, 9, 4]]),
        c2=np.array([1, 2, 0.5]),
        c1=np.array([1.0, 6, 2]),
    )
    return replace(plain, **changes)


@pytest.mark.parametrize(
    "changes",
    [
        {},
        {"fixed": 1e12},
        {"c1": np.array([1.0, 6, 2]) + 1e8},
        {"bounds": np.array([[-1e12, -1e12, 0], [1e15, np.inf, 4]])},
        {"c2": np.array([1, 2, 1e9]), "c1": np.array([1, 6, -8e9]), "bounds": np.array([[0.0] * 3, [9] * 3])},
    ],
    ids=["plain", "fixed cost", "common price", "far bounds", "stiff cost"],
)
def test_what_cannot_move_the_optimum_does_not_move_the_answer(changes):
    result = solve(plants(**changes).problem(), tol=1e-8)
    assert result.status == "converged"
    np.testing.assert_allclose(result.x, [5, 1, 4], atol=1e-4)
    assert result.price[1] == pytest.approx(-1, abs=1e-3)


@pytest.mark.parametrize("method", [RCD(), InteriorPoint()], ids=["rcd", "interior-point"])
@pytest.mark.parametrize(("fixed", "price", "stiff"), [(1e12, 0, 1), (0, 1e8, 1), (0, 0, 1e9)])
def test_the_same_holds_for_equations_alone(method, fixed, price, stiff):
    random = np.random.default_rng(0)
    blocks = random.normal(size=(4, 2, 3))
    c2 = random.uniform(1, 2, (4, 3)) * np.c_[[1, 1, 1, stiff]]
    best = random.normal(size=(4, 3))
    c1 = np.array([1 + price, -2]) @ blocks - 2 * c2 * best
    problem = Constrained(Quadratic(c2, c1, fixed), blocks, np.einsum("nmd,nd->m", blocks, best))
    result = solve(problem, None, method, tol=1e-8)
    assert result.status == "converged"
    np.testing.assert_allclose(result.x, best.ravel(), atol=1e-3)


@pytest.mark.parametrize("slope", [0.0, 3.0])
def test_every_feasible_point_is_optimal(slope):
    result = run(Constrained(Quadratic(0.0, [slope] * 3), [[[1]]] * 3, 5, lower=0, upper=[1, 2, 9]))
    assert result.status == "converged" and result.x.sum() == pytest.approx(5)


def test_a_run_may_go_on_long_after_it_is_exact():
    result = run(plants().problem(), tol=0, max_updates=150)
    np.testing.assert_allclose(result.x, [5, 1, 4], rtol=1e-10)


def test_a_cost_that_is_flat_far_from_its_optimum():
    """Newton's full steps on log cosh diverge from here."""
    centres = np.array([40.0, -30.0, 5.0])
    costs = [
        Function(lambda x, c=c: np.logaddexp(x - c, c - x).sum(), lambda x, c=c: np.tanh(x - c), 1)
        for c in centres
    ]
    result = run(Constrained(costs, [[[1]]] * 3, 18, lower=-500, upper=500))
    assert result.status == "converged"
    np.testing.assert_allclose(result.x, centres + 1, atol=1e-3)


@pytest.mark.parametrize("seed", [1, 7])
def test_blocks_of_different_sizes_give_the_same_bits_at_every_placement(seed):
    instance = Instance.random(seed)
    count = len(instance.sizes)
    plan = plan_for(instance.problem(), nx.path_graph(count), InteriorPoint(), tol=0, max_updates=5)
    for parts in 2, count:
        owner = random_owner(count, parts, np.random.default_rng(seed))
        assert_same_bits(simulate(plan, owner)[0], simulate(plan)[0])


def test_labels_are_matched():
    rows = ["demand", "fuel"]
    blocks = {
        "north": pd.DataFrame({"coal": [1.0, 1], "oil": [1.0, 2]}, rows),
        "south": pd.DataFrame({"hydro": [0.0, 1]}, rows[::-1]),
    }
    costs = {"south": Quadratic(0.5, 2), "north": Quadratic([1, 2], [1, 6])}
    total = pd.DataFrame({"low": [-np.inf, 10], "high": [7, 10]}, rows[::-1])
    upper = {"north": pd.Series({"oil": 1.5, "coal": 9}), "south": 4}
    result = run(Constrained(costs, blocks, total, lower=pd.Series({"north": 0.5, "south": 2}), upper=upper))
    assert dict(zip(result.nodes, map(list, result.by_node), strict=True)) == {
        "north": pytest.approx([5, 1], abs=1e-5),
        "south": pytest.approx([4]),
    }
    with pytest.raises(InputError, match=r"infeasible: the constraints '\w+', '\w+' cannot hold together"):
        run(Constrained(costs, blocks, pd.Series({"fuel": 2, "demand": 10}), lower=0, upper=upper))
    with pytest.raises(InputError, match="'steam'"):
        Constrained(costs, blocks, pd.Series({"steam": 2, "demand": 10}))


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"total": [1, (3, 2)]}, "range of the constraint '2' is empty"),
        ({"total": [1, (1, 2, 3)]}, "a number or a pair"),
        ({"total": [1, 2, 3]}, "3 entries, but the blocks have 2 rows"),
        ({"total": [1, np.inf]}, "infinite"),
        ({"lower": 2, "upper": [3, 1]}, "Node '1' has a lower bound above"),
        ({"lower": [0, [0, 0, 0]]}, "`lower` of node '1' has 3 entries"),
        ({"upper": np.nan}, "NaN"),
    ],
)
def test_refusals(arguments, message):
    with pytest.raises(InputError, match=message):
        Constrained(Quadratic(np.ones((2, 2))), [np.eye(2)] * 2, **arguments)


def test_rcd_says_what_it_cannot_take():
    with pytest.raises(
        InputError, match=r"node '0' has bounds under general constraints. Use interior-point"
    ):
        solve(plants().problem(), None, RCD())
