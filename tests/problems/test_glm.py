"""Generalised linear models against statsmodels on the pooled rows: real tables, and awkward ones."""

import pickle
from fractions import Fraction

import numpy as np
import pytest
import scipy
from sklearn.linear_model import LogisticRegression, PoissonRegressor, Ridge

import rayrcd
from tests.models import FAMILIES, STUDIES, assert_agrees, design, fit, pooled, real, synthetic

pytestmark = pytest.mark.filterwarnings("ignore:Perfect separation", "ignore::RuntimeWarning:statsmodels")


def assert_gaps_hold(result, optimum):
    assert (result.history["objective"] - optimum <= result.history["gap"] + 1e-12 * optimum).all()


@pytest.mark.parametrize("scale", [1, 1e6])
@pytest.mark.parametrize("name", STUDIES)
def test_real_tables(name, scale):
    table, keys = real(name)
    numeric = next(column for column in keys["features"] if column not in keys["categorical"])
    table["rescaled"] = table[numeric] * scale
    keys["features"] = ["rescaled" if column == numeric else column for column in keys["features"]]
    result, expected = fit(table, keys, "ring"), pooled(table, keys)
    assert_agrees(result, expected)
    assert result.updates <= 12
    assert_gaps_hold(result, expected.deviance / 2)
    ours = result.tables["coefficients"]
    np.testing.assert_allclose(ours["statistic"], expected.tvalues, rtol=1e-6)
    np.testing.assert_allclose(ours["p_value"], expected.pvalues, rtol=1e-5, atol=1e-200)
    np.testing.assert_allclose(
        np.column_stack([ours["lower"], ours["upper"]]), expected.conf_int(), rtol=1e-6
    )
    details = {
        "deviance": expected.deviance,
        "null_deviance": expected.null_deviance,
        "dispersion": expected.scale,
        "rows": expected.nobs,
        "rows_dropped": len(table) - expected.nobs,
    }
    assert {key: result.details[key] for key in details} == pytest.approx(details, rel=1e-8)


@pytest.mark.parametrize("family", FAMILIES)
def test_timestamps_and_large_offsets_cost_no_digits(family):
    table, keys = synthetic(family)
    table["offset"] = np.arange(len(table)) % 8 / 8
    keys["offset"] = "offset"
    expected = pooled(table, keys)
    result = fit(table.assign(b=table["b"] + 1.7e12, offset=table["offset"] + 1e6), keys)
    ours = result.tables["coefficients"]
    assert result.status == "converged"
    np.testing.assert_allclose(ours["estimate"][:-1], expected.params[:-1], rtol=1e-8)
    np.testing.assert_allclose(ours["std_error"][:-1], expected.bse[:-1], rtol=1e-6)
    intercept = expected.params["intercept"] - 1.7e12 * expected.params["b"] - 1e6
    assert result.x[-1] == pytest.approx(intercept, rel=1e-8)
    assert result.details["null_deviance"] == pytest.approx(expected.null_deviance, rel=1e-8)


@pytest.mark.parametrize("family", FAMILIES)
def test_powers_of_a_year(family):
    table, keys = synthetic(family)
    keys["features"] = ["a", "t1", "t2", "t3"]
    raw, centred = ({f"t{k}": (table["b"] // 3 + origin) ** k for k in (1, 2, 3)} for origin in (1990, -16))
    result, expected = fit(table.assign(**raw), keys), pooled(table.assign(**centred), keys)
    assert result.status == "converged"
    np.testing.assert_allclose(result.x[[0, 3]], expected.params[["a", "t3"]], rtol=1e-8)
    np.testing.assert_allclose(result.tables["coefficients"]["std_error"][3], expected.bse["t3"], rtol=1e-6)


def test_a_target_with_a_large_mean():
    table, keys = synthetic("gaussian")
    table["y"] = (table["y"] * 64).round() / 64
    result, expected = fit(table.assign(y=table["y"] + 1e9), keys), pooled(table, keys)
    assert result.status == "converged"
    np.testing.assert_allclose(result.x[:-1], expected.params[:-1], rtol=1e-10)
    assert result.details["deviance"] == pytest.approx(expected.deviance, rel=1e-12)


@pytest.mark.parametrize("family", FAMILIES)
def test_sites_that_lack_levels_outcomes_or_rows(family):
    table, keys = synthetic(family)
    table.loc[table["group"] == "u", "site"] = "only u"
    table.loc[table.index[table["y"] == table["y"].min()][:20], "site"] = "one outcome"
    table.loc[7, "site"] = "one row"
    table.loc[8, ["site", "a"]] = "nothing left", np.nan
    assert_agrees(fit(table, keys | {"missing": "drop"}, "path"), pooled(table, keys))


@pytest.mark.parametrize("family", FAMILIES)
def test_one_row_a_site(family):
    table, keys = synthetic(family, rows=60)
    assert_agrees(fit(table.assign(site=range(60)), keys, "ring"), pooled(table, keys))


@pytest.mark.parametrize("family", FAMILIES)
def test_a_weight_of_zero_is_no_row(family):
    table, keys = synthetic(family)
    table["w"] = np.arange(len(table)) % 4 * 1e-7
    table.loc[0, ["group", "a"]] = "weightless", 1e50
    keys["weights"] = "w"
    result = fit(table, keys)
    assert_agrees(result, pooled(table[table["w"] > 0], keys))
    assert result.details["rows"] == 225


def test_a_step_that_overshoots_is_halved():
    table, keys = synthetic("poisson")
    table["y"] = np.where(table["a"] > 2, 1000, table["y"])
    table.loc[0, ["a", "y"]] = 300.0, 0
    table["w"] = np.where(table.index == 0, 1e-9, 1.0)
    keys["weights"] = "w"
    result = fit(table, keys)
    assert result.status == "converged"
    assert result.history["objective"].max() > 1e30
    X = design(table, keys).to_numpy()
    np.testing.assert_allclose(X.T @ (table["w"] * (np.exp(X @ result.x) - table["y"])), 0, atol=1e-5)
    assert_gaps_hold(result, result.objective)


@pytest.mark.parametrize("family", FAMILIES)
def test_a_saturated_model_fits_exactly(family):
    data = {"node": ["a", "b", "c"], "y": [0.2, 0.5, 0.7]}
    result = fit(data, {"target": "y", "family": family, "categorical": ["node"]})
    assert result.status == "converged"
    np.testing.assert_allclose(result.predict(data), data["y"], rtol=1e-12)
    assert np.isnan(result.tables["coefficients"]["p_value"]).all() == (family == "gaussian")


def test_an_exact_fit_gives_no_p_values_from_its_rounding():
    table, keys = synthetic("gaussian")
    result = fit(table.assign(y=0.1 * table["a"] + 0.3), keys)
    assert result.status == "converged"
    np.testing.assert_allclose(result.x, [0.1, 0, 0, 0, 0.3], atol=1e-15)
    assert np.isnan(result.tables["coefficients"]["p_value"]).all()


@pytest.mark.parametrize("family", FAMILIES)
def test_the_gap_covers_the_rounding_of_the_intercept(family):
    """The true error of each sweep's x is found from its exact predictors, about the optimum."""
    table, keys = synthetic(family)
    X = design(table, keys).to_numpy()
    peer = pooled(table, keys)
    for sweeps in range(1, 7):
        result = fit(table.assign(b=table["b"] + 2**50), keys, tol=0, max_updates=sweeps)
        x = np.append(result.x[:-1], float(Fraction(result.x[-1]) + 2**50 * Fraction(result.x[1])))
        error = (peer.family.deviance(table["y"], peer.family.fitted(X @ x)) - peer.deviance) / 2
        assert error <= result.gap
    assert error > 1e-9


def test_a_constant_target_and_no_features():
    result = fit({"y": [0.1] * 7}, {"target": "y"})
    assert result.status == "converged"
    assert result.x == pytest.approx([0.1], rel=1e-15)


@pytest.mark.parametrize(
    ("family", "peer"),
    [
        ("gaussian", Ridge(alpha=30.0)),
        ("binomial", LogisticRegression(C=1 / 30, solver="newton-cholesky", tol=1e-13)),
        ("poisson", PoissonRegressor(alpha=30 / 300, solver="newton-cholesky", tol=1e-13)),
    ],
)
def test_a_penalty_spares_the_intercept_and_gives_no_p_values(family, peer):
    table, keys = synthetic(family)
    table["twin"] = table["a"]
    keys |= {"features": ["a", "b", "twin"]}
    result = fit(table, keys | {"l2": 30.0})
    peer.fit(design(table, keys).iloc[:, :-1], table["y"])
    np.testing.assert_allclose(result.x, np.append(peer.coef_, peer.intercept_), rtol=1e-7)
    for column in "std_error", "statistic", "p_value", "lower", "upper":
        assert np.isnan(result.tables["coefficients"][column]).all()
    assert "a penalty biases" in result.report


def test_an_unfinished_fit_gives_no_p_values():
    result = fit(*synthetic("binomial"), tol=1e-2, max_updates=2)
    assert result.status == "stopped"
    assert np.isnan(result.tables["coefficients"]["p_value"]).all()


def test_predictions():
    table, keys = real("nations")
    result = pickle.loads(pickle.dumps(fit(table, keys | {"missing": "drop"})))
    expected = pooled(table, keys).fittedvalues
    new = table.iloc[[300, 5, 6], ::-1].drop(columns="deaths")
    np.testing.assert_allclose(result.predict(new), expected[new.index], rtol=1e-9)
    np.testing.assert_allclose(result.predict(new, scale="link"), np.log(expected[new.index]), rtol=1e-9)
    assert np.isnan(result.predict(new.assign(uvb=[1, None, 2]))).tolist() == [False, True, False]
    with pytest.raises(rayrcd.InputError, match=r"no level 'Itali' of 'nation'\. Did you mean 'Italy'"):
        result.predict(new.assign(nation="Itali"))
    with pytest.raises(rayrcd.InputError, match="no column 'log_expected'"):
        result.predict(new[["uvb", "nation"]])


def separable(X, sides):
    """By linear programming: whether some direction helps a row and harms none."""
    open_rows = X[sides != 0] * sides[sides != 0, None]
    closed = X[sides == 0]
    best = scipy.optimize.linprog(
        -open_rows.sum(axis=0), -open_rows, np.zeros(len(open_rows)), closed, np.zeros(len(closed)), (-1, 1)
    )
    return best.fun < -1e-7


@pytest.mark.parametrize("seeds", [range(12), pytest.param(range(12, 400), marks=pytest.mark.slow)])
@pytest.mark.parametrize("family", ["binomial", "poisson"])
def test_separation_is_found_exactly_when_it_is_there(family, seeds):
    verdicts = set()
    for seed in seeds:
        table, keys = synthetic(family, rows=14, seed=seed)
        table["y"] *= np.random.default_rng(seed).random(14) < (0.5 if family == "poisson" else 1)
        y = table["y"].to_numpy()
        sides = 2 * y - 1 if family == "binomial" else -1 * (y == 0)
        verdicts.add(separated := separable(design(table, keys).to_numpy(), sides))
        table["b"] = table["b"] * 1e6 + 1e12
        if separated:
            with pytest.raises(rayrcd.InputError, match="No finite estimate exists"):
                fit(table, keys)
        else:
            assert fit(table, keys).status == "converged"
    assert verdicts == {True, False}


@pytest.mark.parametrize("wild", [999, 999_999])
def test_a_slight_overlap_or_a_wild_value_is_not_separation(wild):
    table, keys = synthetic("binomial")
    table.loc[table["y"].idxmax(), "a"] = wild
    expected = pooled(table.drop(index=table["y"].idxmax()), keys)
    assert_agrees(fit(table, keys), expected)
    data = {"x": [-2, -1, 1 / wild, -1 / wild, 1, 2], "y": [0, 0, 0, 1, 1, 1]}
    assert fit(data, {"target": "y", "family": "binomial"}).status == "converged"


def test_separation_is_named():
    table, keys = real("trial")
    with pytest.raises(rayrcd.InputError, match=r"separation: 'site\[4_Case\]' can .* 3 rows, at '4_Case'\."):
        fit(table, keys | {"categorical": ["rx", "gender", "site"]})
    assert fit(table, keys | {"categorical": ["rx", "gender", "site"], "l2": 1.0}).status == "converged"

    table, keys = synthetic("binomial")
    with pytest.raises(rayrcd.InputError, match="separation: 'b' can"):
        fit(table.assign(y=table["b"] > 40), keys)
    with pytest.raises(rayrcd.InputError, match="separation: 'b' can"):
        fit(
            table.assign(y=np.where(table["b"] // 10 == 4, table["y"], table["b"] > 40), b=table["b"] // 10),
            keys,
        )

    table, keys = synthetic("poisson")
    table.loc[table["site"] == "west", "y"] = 0
    assert_agrees(fit(table, keys), pooled(table, keys))
    with pytest.raises(rayrcd.InputError, match=r"separation: 'site\[west\]' can .* 100 rows, at 'west'\."):
        fit(table, keys | {"categorical": ["group", "site"]})


@pytest.mark.parametrize(
    ("column", "message"),
    [
        (lambda table: 0.1 * table["a"] - 3e6 * table["b"], "'c' is a combination of 'b'"),
        (lambda table: 0.1 * table["a"] - table["b"] / 7, "'c' is a combination of 'a', 'b'"),
        (lambda table: 0.1 * table["a"] + 1e9, "'c' is a combination of 'a'"),
        (lambda table: 0.1, "'c' is constant"),
        (lambda table: 0.0, "'c' is constant"),
        (lambda table: 1.0 * (table["group"] == "u"), r"'group\[w\]' is a combination of 'c', 'group\[v\]'"),
    ],
)
def test_aliased_terms_are_named(column, message):
    table, keys = synthetic("binomial")
    with pytest.raises(rayrcd.InputError, match=f"aliased.*{message}\\."):
        fit(table.assign(c=column(table)), keys | {"features": ["a", "b", "c"]})


def test_more_terms_than_rows():
    table, keys = synthetic("gaussian", rows=3)
    with pytest.raises(rayrcd.InputError, match="aliased"):
        fit(table, keys)
