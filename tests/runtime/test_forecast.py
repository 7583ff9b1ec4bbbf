"""A hopeless run says so from its own progress, and what it advises helps."""

import logging
import math

import numpy as np
import pytest

import rayrcd
from rayrcd.runtime.forecast import Forecaster, extrapolated
from tests.simulation import plan_for

UPDATES = np.unique(np.geomspace(1, 10**6, 200).astype(int)).tolist()


@pytest.mark.parametrize(
    ("error", "reached"),
    [
        (lambda k: math.exp(-k / 10**6), 10**6 * math.log(1e8)),
        (lambda k: 1 / k, 1e8),
        (lambda k: 100 / k**0.5, 1e20),
        (lambda k: 1 + 1 / k, math.inf),
    ],
    ids=["linear", "1/k", "1/√k", "floor"],
)
def test_extrapolation_against_known_rates(error, reached):
    reached = math.inf if reached > 2**40 * 10**6 else reached
    assert extrapolated(UPDATES, [*map(error, UPDATES)], 1e-8) == pytest.approx(reached, rel=0.1)


@pytest.mark.parametrize(
    ("seconds", "error", "warned"),
    [
        (3, lambda k: k**-0.5, 1),
        (3, lambda k: 1 / k, 1),
        (1, lambda k: k**-0.5, 0),
        (3, lambda k: math.exp(-k / 10**5), 0),
    ],
)
def test_a_run_with_no_guarantee_warns_once_if_its_progress_is_too_slow(seconds, error, warned, caplog):
    bounded = rayrcd.Allocation(rayrcd.Quadratic([1.0, 2, 3]), 1.0, lower=0)
    forecaster = Forecaster(plan_for(bounded, "path", rayrcd.RCD()))
    with caplog.at_level(logging.WARNING, "rayrcd"):
        for updates in UPDATES:
            forecaster.watch(updates, seconds * updates / UPDATES[-1], error(updates), 1e-8)
    assert caplog.text.count("at its measured rate") == len(caplog.records) == warned
    assert "add edges" not in caplog.text  # any two nodes already trade here


def test_a_real_run_is_watched(caplog, monkeypatch):
    monkeypatch.setattr("rayrcd.runtime.forecast._MEASURING_SECONDS", 0)
    random = np.random.default_rng(0)
    problem = rayrcd.LeastSquares(random.normal(size=(40, 4)), random.normal(size=40))
    rayrcd.solve(problem, None, rayrcd.Stochastic(), tol=1e-14, max_updates=50_000, engine="inline")
    assert "at its measured rate" in caplog.text
