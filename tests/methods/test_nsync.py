"""NSync against the formulas of Richtárik and Takáč."""

from collections import Counter
from itertools import combinations

import numpy as np
import pytest
from scipy.optimize import linprog

from rayrcd import InputError, LeastSquares, NSync
from rayrcd.protocols.messages import HEADER
from tests.answers import solve
from tests.simulation import plan_for, simulate

RANDOM = np.random.default_rng(0)
A = RANDOM.normal(size=(5, 6)) * (RANDOM.random((5, 6)) < 0.55)
B, V, L = RANDOM.normal(size=5), RANDOM.uniform(0.1, 2, 6), (A**2).sum(axis=0)
SETS, Q = [[0, 1, 2, 3], [2, 3, 4], [0, 4, 5]], [0.5, 0.2, 0.3]
LAWS = {
    "serial": (NSync(sampling="uniform"), {(k,): 1 / 6 for k in range(6)}),
    "nice": (NSync(tau=3), dict.fromkeys(combinations(range(6), 3), 1 / 20)),
    "parallel": (NSync(tau="all"), {tuple(range(6)): 1.0}),
    "whole sets": (NSync(tau="all", sets=SETS, sampling=Q), dict(zip(map(tuple, SETS), Q, strict=True))),
    "two-tier": (
        NSync(tau=2, sets=SETS, sampling=Q),
        sum(
            (
                Counter(dict.fromkeys(combinations(s, 2), 2 * q / len(s) / (len(s) - 1)))
                for s, q in zip(SETS, Q, strict=True)
            ),
            Counter(),
        ),
    ),
}


def design(method, **settings):
    return plan_for(LeastSquares(A, B, V), None, method, **settings).design


@pytest.mark.parametrize("name", LAWS)
def test_the_eso_inequality_by_enumeration(name):
    """For a quadratic, (2) says that the mean of the Hessian's drawn blocks lies below diag(p w)."""
    method, law = LAWS[name]
    masks = {subset: np.isin(range(6), subset) for subset in law}
    p = sum(chance * masks[subset] for subset, chance in law.items())
    mean = sum(chance * np.outer(masks[s], masks[s]) for s, chance in law.items()) * (A.T @ A + np.diag(V))
    made = design(method)
    np.testing.assert_allclose(made.law.probabilities, p)
    assert np.linalg.eigvalsh(np.diag(p * made.rule.w) - mean).min() > -1e-12

    drawn = Counter(tuple(sorted(path[path >= 0].tolist())) for path in made.law.draw(0, 0, 20_000).paths)
    assert drawn.keys() == law.keys()
    assert all(abs(drawn[subset] / 20_000 - chance) < 0.012 for subset, chance in law.items())


def test_lambda_has_its_closed_forms():
    def condition(**keys):
        return design(NSync(**keys)).rule.constants()["Lambda"]

    omega = (A != 0).sum(axis=1).max()
    assert condition(sampling="optimal") == pytest.approx(6 + (L / V).sum())
    assert condition(sampling="uniform") == pytest.approx(6 + 6 * (L / V).max())
    assert condition(tau="all") == pytest.approx(omega + omega * (L / V).max())


def test_the_optimal_two_tier_law_solves_the_papers_linear_program():
    b = np.array([[V[i] / (L[i] + V[i]) * (i in s) / len(s) for s in SETS] for i in range(6)])
    best = -linprog([0, 0, 0, -1], np.c_[-b, np.ones(6)], np.zeros(6), [[1, 1, 1, 0]], [1]).fun
    p = design(NSync(tau=2, sets=SETS, sampling="optimal")).law.probabilities
    assert (p / 2 * V / (L + V)).min() == pytest.approx(best)


def test_every_column_of_a_set_steps_from_the_same_point():
    steps = RANDOM.uniform(20, 30, 6)
    plan = plan_for(LeastSquares(A, B, V), None, NSync(tau=3, steps=[*steps]), tol=0, max_updates=30)
    x = np.zeros(6)
    for subset in plan.design.law.draw(0, 0, 30).paths:
        x[subset] -= ((A @ x - B) @ A + V * x)[subset] / steps[subset]
    np.testing.assert_allclose(np.concatenate(simulate(plan)[0][-1].point), x, atol=1e-14)


def test_the_mean_error_is_under_theorem_3():
    problem, method = LeastSquares(A, B, V), NSync(tau=2, sets=SETS)
    best, rate = solve(problem).objective, 1 / design(method).rule.constants()["Lambda"]
    runs = [solve(problem, None, method, seed=seed, tol=0, max_updates=200).history for seed in range(30)]
    errors = np.mean([run["objective"] - best for run in runs], axis=0)
    assert (errors <= errors[0] * (1 - rate) ** runs[0]["updates"] + 1e-14).all()


def test_actors_exchange_only_the_rows_that_they_share():
    """Two blocks of a banded matrix meet in one row."""
    band = np.eye(9, 8) + np.eye(9, 8, -1)
    plan = plan_for(LeastSquares(band, np.arange(9), nodes="aaaabbbb"), tol=0, max_updates=100)
    _, sent = simulate(plan, [0, 1])
    assert {row for _, _, rows in sent for row in rows[0, HEADER:].reshape(-1, 3)[:, 1]} == {4}
    assert len(sent) == np.isin(plan.design.law.draw(0, 0, 100).paths, [3, 4]).sum()


def test_a_sampling_that_leaves_a_column_out_is_refused():
    with pytest.raises(InputError, match="never draws the columns '5'"):
        design(NSync(sets=SETS[:2]))
