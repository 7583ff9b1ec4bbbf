"""A resumed run is the same run: it forgets nothing, trusts no damaged file, and refuses any other input."""

import json

import numpy as np
import pytest

import rayrcd
from tests.answers import solve
from tests.released.programs import Momentum

RANDOM = np.random.default_rng(0)
X = RANDOM.normal(size=(24, 4))
Y = X @ [1, 2, 0, -1] + RANDOM.normal(size=24)
C2 = np.array([0.5, 1.0, 2.0, 4.0])
BLOCKS = RANDOM.normal(size=(4, 1, 1))
RIDGE = rayrcd.Ridge(X, Y)
SQUARES = rayrcd.LeastSquares(X, Y, 0.1)


def own(shift=0.0, strong_convexity=0.1):
    """Functions whose constants do not depend on `shift`, so that no fingerprint shows it."""

    def function(centre):
        return rayrcd.Function(
            value=lambda w: np.hypot(1, w - centre).sum() + w @ w / 20,
            gradient=lambda w: (w - centre) / np.hypot(1, w - centre) + w / 10,
            smoothness=1.1,
            strong_convexity=strong_convexity,
        )

    return [function(centre) for centre in (0.0, 3.0, -2.0, 5.0 + shift)]


def begin(problem, out, method=None):
    return solve(problem, "path", method, out=out, tol=0, max_updates=20)


def assert_same_run(result, expected):
    assert (result.status, result.reason, result.gap) == (expected.status, expected.reason, expected.gap)
    np.testing.assert_array_equal(result.by_node, expected.by_node)
    assert result.history.keys() == expected.history.keys()
    for key in result.history.keys() - {"seconds", "updates_per_second"}:
        np.testing.assert_array_equal(result.history[key], expected.history[key], err_msg=key)


def results(directory):
    kept = [*directory.glob("*.parquet"), directory / "summary.json", *directory.glob("checkpoints/*/*")]
    return {path: path.read_bytes() for path in kept}


MEMORIES = {
    "the first gap, for the bound": (RIDGE, rayrcd.RCD(), {}),
    "the first residual, where there is no gap": (
        rayrcd.Allocation(own(0, 0), 1),
        rayrcd.RCD(),
        {"tol": 1e-8},
    ),
    "the last progress, for a tol beyond float64": (RIDGE, rayrcd.ESDACD(), {"tol": 1e-30}),
    "the best point": (SQUARES, rayrcd.Stochastic(step=8), {"tol": 0, "max_updates": 3000}),
    "the simulated clock": (
        RIDGE,
        rayrcd.ESDACD(),
        {"timing": rayrcd.Timing(link_delay=1, distribution="exponential")},
    ),
}


@pytest.mark.parametrize(("problem", "method", "keys"), MEMORIES.values(), ids=MEMORIES)
def test_a_run_cut_early_or_late_ends_as_an_unbroken_one(problem, method, keys, tmp_path):
    keys = {"max_updates": 10**6} | keys
    whole = solve(problem, "path", method, **keys)
    cuts = whole.history["updates"].astype(int)
    for cut in cuts[len(cuts) // 4], cuts[len(cuts) // 2], cuts[-2]:
        out = tmp_path / str(cut)
        solve(problem, "path", method, out=out, **keys | {"max_updates": cut})
        assert_same_run(rayrcd.resume(out, problem, max_updates=keys["max_updates"]), whole)


def test_a_run_that_has_ended_ends_in_the_same_way_again(tmp_path):
    problem = rayrcd.Allocation(own(0, 0), 1)
    first = solve(problem, "path", rayrcd.RCD(), tol=1e-6, out=tmp_path)
    again = rayrcd.resume(tmp_path, problem)
    assert_same_run(again, first)
    assert (
        again.seconds["solve"] >= first.seconds["solve"] and again.seconds["setup"] > first.seconds["setup"]
    )


def two_checkpoints(out):
    """Returns the unbroken run, and the later checkpoint of one that was cut."""
    whole = solve(RIDGE, "path", rayrcd.RCD(), tol=0, max_updates=200)
    cut = int(whole.history["updates"][2])
    solve(RIDGE, "path", rayrcd.RCD(), tol=0, max_updates=cut, out=out, checkpoint_seconds=0)
    return whole, max((out / "checkpoints").iterdir())


@pytest.mark.parametrize("place", [0.1, 0.3, 0.6, 0.95])
@pytest.mark.parametrize("file", ["state.parquet", "best.parquet", "metrics.parquet"])
def test_a_checkpoint_with_one_flipped_bit_is_passed_over(file, place, tmp_path, caplog):
    whole, latest = two_checkpoints(tmp_path)
    content = bytearray((latest / file).read_bytes())
    content[int(place * len(content))] ^= 1
    (latest / file).write_bytes(content)
    assert_same_run(rayrcd.resume(tmp_path, RIDGE, max_updates=200), whole)
    assert f"{file} is damaged" in caplog.text


def test_a_manifest_with_one_changed_number_is_passed_over(tmp_path, caplog):
    whole, latest = two_checkpoints(tmp_path)
    manifest = json.loads((latest / "manifest.json").read_text())
    manifest["counters"]["messages"] += 1
    (latest / "manifest.json").write_text(json.dumps(manifest))
    assert_same_run(rayrcd.resume(tmp_path, RIDGE, max_updates=200), whole)
    assert "manifest.json is damaged" in caplog.text


def assert_refused(directory, message, *arguments):
    before = results(directory)
    with pytest.raises(rayrcd.InputError, match=message):
        rayrcd.resume(directory, *arguments, max_updates=100)
    assert results(directory) == before


@pytest.mark.parametrize(
    ("problem", "method", "other"),
    [
        (RIDGE, rayrcd.RCD(), rayrcd.Gossip()),
        (RIDGE, rayrcd.RCD(), rayrcd.ESDACD()),
        (RIDGE, rayrcd.ProjectedGradient(), rayrcd.CentreFree()),
        (RIDGE, rayrcd.RCD(), rayrcd.RCD(tau=3)),
        (RIDGE, rayrcd.RCD(tau=3), rayrcd.RCD()),
        (RIDGE, rayrcd.ESDACD(), rayrcd.ESDACD(sampling="lipschitz")),
        (RIDGE, rayrcd.HeavyBall(), rayrcd.HeavyBall(beta=0.4)),
        (RIDGE, Momentum(), Momentum(keep=0.2)),
        (SQUARES, rayrcd.NSync(sampling=[1, 1, 1, 1]), rayrcd.NSync(sampling=[1, 1, 1, 2])),
    ],
)
def test_another_method_or_key_is_refused(problem, method, other, tmp_path):
    begin(problem, tmp_path, method)
    assert_refused(tmp_path, "its method changed", problem, "path", other)


def nudged(array, change):
    copy = np.array(array, float)
    copy.flat[-1] += change
    return copy


DATA = {
    "average": lambda change: rayrcd.Average(nudged(C2, change)),
    "ridge rows": lambda change: rayrcd.Ridge(nudged(X, change), Y),
    "ridge target": lambda change: rayrcd.Ridge(X, nudged(Y, change)),
    "logistic l2": lambda change: rayrcd.Logistic(X, Y > 0, 1 + change),
    "costs": lambda change: rayrcd.Allocation(rayrcd.Quadratic(nudged(C2, change)), 4),
    "total": lambda change: rayrcd.Allocation(rayrcd.Quadratic(C2), 4 + change),
    "weights": lambda change: rayrcd.Allocation(rayrcd.Quadratic(C2), 4, weights=nudged(C2, change)),
    "slack bound": lambda change: rayrcd.Allocation(rayrcd.Quadratic(C2), 4, upper=9 + change),
    "blocks": lambda change: rayrcd.Constrained(rayrcd.Quadratic(C2), nudged(BLOCKS, change), [1]),
    "sets": lambda change: rayrcd.Projection([3, 1], [rayrcd.Ball(0, 1), rayrcd.Box(upper=5 + change)]),
    "squares": lambda change: rayrcd.LeastSquares(X, nudged(Y, change)),
    "equations": lambda change: rayrcd.LeastSquares(X, Y, constraints=[C2], total=[1 + change]),
    "lasso": lambda change: rayrcd.Lasso(X, Y, 1 + change),
    "fused": lambda change: rayrcd.Lasso(None, Y, 1 + change, "fused"),
    "svm": lambda change: rayrcd.SVM(X, Y > 0, 1 + change),
    "constants": lambda change: rayrcd.Consensus(own(0, 0.1 - change)),
}


@pytest.mark.parametrize("make", DATA.values(), ids=DATA)
def test_the_least_change_to_the_data_is_refused(make, tmp_path):
    begin(make(0), tmp_path)
    assert_refused(tmp_path, "its data changed", make(1e-12))


CODE = {
    "consensus": lambda change: rayrcd.Consensus(own(change)),
    "allocation": lambda change: rayrcd.Allocation(own(change), 1),
    "constrained": lambda change: rayrcd.Constrained(own(change), BLOCKS, [1]),
    "prox": lambda change: rayrcd.Allocation(
        rayrcd.Quadratic(C2),
        4,
        prox={0: rayrcd.Prox(lambda v, t: v - t * change, lambda v: change * v.sum())},
    ),
    "projection": lambda change: rayrcd.Projection(
        [3, 1], [rayrcd.Ball(0, 2), lambda v: np.minimum(v, 0.5 + change)]
    ),
}


@pytest.mark.parametrize("make", CODE.values(), ids=CODE)
def test_changed_code_is_refused_and_the_run_can_still_go_on(make, tmp_path):
    begin(make(0), tmp_path)
    assert_refused(tmp_path, "problem has changed", make(1e-4))
    resumed = rayrcd.resume(tmp_path, make(0), max_updates=100)
    whole = solve(make(0), "path", tol=0, max_updates=100)
    np.testing.assert_array_equal(resumed.by_node, whole.by_node)
