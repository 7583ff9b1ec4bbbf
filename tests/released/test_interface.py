"""All that a program may have used of the release still works. Names, keys and options may be added."""

import inspect
import json
import re
import tomllib
from pathlib import Path

import numpy as np
import pyarrow.parquet
import pytest
import tomli_w
import typer

import rayrcd
from rayrcd.cli import app
from tests.released.jobs import JOBS

RECORD = json.loads(Path(__file__).with_name("interface.json").read_text())
AVERAGE = {"kind": "average", "data": "values.csv"}
TABLES = {
    **{f"problem-{kind}": ({"kind": kind}, keys) for kind, keys in RECORD["kinds"].items()},
    **{f"method-{name}": ({"name": name}, RECORD["options"][c]) for name, c in RECORD["methods"].items()},
    **{table: ({}, keys) for table, keys in RECORD["tables"].items()},
}


def write_job(tables):
    run = {"engine": "inline"} | tables.get("run", {})
    Path("job.toml").write_text(tomli_w.dumps({"problem": AVERAGE} | tables | {"run": run}))
    return "job.toml"


def test_public_names():
    assert set(RECORD["names"]) <= set(rayrcd.__all__)
    assert all(callable(getattr(rayrcd, name)) for name in RECORD["names"])
    assert issubclass(rayrcd.InputError, rayrcd.Error) and issubclass(rayrcd.RunError, rayrcd.Error)
    assert issubclass(rayrcd.InputError, ValueError) and issubclass(rayrcd.RunError, RuntimeError)
    assert issubclass(rayrcd.Interrupted, KeyboardInterrupt)


@pytest.mark.parametrize("name", RECORD["callables"])
def test_arguments_keep_their_names_positions_and_defaults(name):
    signature = inspect.signature(getattr(rayrcd, name))
    parameters = RECORD["callables"][name]
    by_name = {each["name"]: each["name"] for each in parameters}
    assert signature.bind(**by_name).arguments == by_name

    positional = [each["name"] for each in parameters if each["positional"]]
    assert signature.bind(*positional).arguments == {key: key for key in positional}

    least = signature.bind(*(each["name"] for each in parameters if "default" not in each))
    least.apply_defaults()
    defaults = {each["name"]: each["default"] for each in parameters if "default" in each}
    assert {key: least.arguments[key] for key in defaults} == defaults


class Idle(rayrcd.EdgeMethod):
    """The least that a user's method must define."""

    def message(self, node):
        return node.x

    def update(self, node, mine, theirs):
        pass


@pytest.mark.parametrize("name", RECORD["options"])
def test_keyword_classes_keep_their_keys_choices_and_defaults(name):
    make = Idle if name == "EdgeMethod" else getattr(rayrcd, name)
    plain = make()
    for key, entry in RECORD["options"][name].items():
        assert getattr(plain, key) == entry["default"], key
        for value in entry["values"]:
            assert getattr(make(**{key: value}), key) == value, key


@pytest.mark.parametrize(("name", "class_name"), RECORD["methods"].items())
def test_methods_keep_their_names(name, class_name):
    assert getattr(rayrcd, class_name)().name == name


def test_solve_and_resume_take_every_setting_and_return_every_field(tmp_path):
    settings = {key: entry["default"] for key, entry in RECORD["tables"]["run"].items()}
    settings |= {"engine": "inline"}
    problem = rayrcd.Allocation(rayrcd.Quadratic([1.0, 3.0]), 4, nodes=["a", "b"])
    rayrcd.solve(problem, out=tmp_path, **settings | {"max_updates": 0})
    result = rayrcd.resume(tmp_path, problem, **settings | {"max_updates": 1000})
    assert isinstance(result, rayrcd.Result) and all(hasattr(result, field) for field in RECORD["result"])
    assert (result.status, list(result.nodes), result.directory) == ("converged", ["a", "b"], str(tmp_path))
    assert (result.x.shape, result.by_node.shape, len(result.columns)) == ((2,), (2, 1), 1)
    assert [*result.x, result.objective, result.price] == pytest.approx([3, 1, 12, 6])
    assert result.seconds.keys() >= {"setup", "solve"}
    assert rayrcd.Interrupted(result).result is result


def test_what_a_users_method_sees_of_a_node():
    c2 = np.array([1.0, 2.0, 4.0])
    seen = []

    class Watching(rayrcd.EdgeMethod):
        omega: float = 1.0

        def start(self, node):
            return {"visits": 0}

        def message(self, node):
            return [*node.gradient(), node.smoothness, node.index]

        def update(self, node, mine, theirs):
            assert mine[2] == node.index != theirs[2]
            assert node.smoothness == 2 * c2[node.index]
            assert node.gradient() == pytest.approx(2 * c2[node.index] * node.x)
            assert node.gradient(x=np.array([5.0])) == pytest.approx(10 * c2[node.index])
            assert node.state["visits"] == [index for _, index in seen].count(node.index)
            seen.append((node.updates, node.index))
            node.state["visits"] += 1
            node.x = node.x + self.omega * (theirs[0] - mine[0]) / (mine[1] + theirs[1])

    problem = rayrcd.Allocation(rayrcd.Quadratic(c2), 7)
    result = rayrcd.solve(problem, "path", Watching(omega=1.2), engine="inline", tol=0, max_updates=80)
    assert [updates for updates, _ in seen] == np.repeat(range(80), 2).tolist()
    assert result.x == pytest.approx([4, 2, 1])


@pytest.mark.parametrize("name", RECORD["commands"])
def test_commands_keep_their_arguments_and_flags(name):
    command = typer.main.get_command(app).commands[name]
    options = {
        flag: each for each in command.params if each.param_type_name == "option" for flag in each.opts
    }
    for flag, entry in RECORD["commands"][name]["flags"].items():
        assert {"switch": options[flag].is_flag, "repeats": options[flag].multiple} == entry, flag
    required = [each.param_type_name for each in command.params if each.required]
    assert required == ["argument"] * RECORD["commands"][name]["arguments"]


@pytest.mark.parametrize("case", TABLES)
def test_job_tables_keep_their_keys_types_and_choices(case, cli, stored):
    """A job is refused with all the faults of a table at once. Two are planted, and no other may be found."""
    table = case.partition("-")[0]
    fixed, keys = TABLES[case]
    for turn in range(max((len(entry["values"]) for entry in keys.values()), default=1)):
        values = {key: entry["values"][turn % len(entry["values"])] for key, entry in keys.items()}
        job = write_job({table: {"first_fault": 1} | fixed | values | {"last_fault": 1}})
        outcome = cli("compare" if table == "compare" else "plan", job)
        assert outcome.exit_code == 2
        assert re.findall(rf"\b{table}\.(\w+):", outcome.output) == ["first_fault", "last_fault"]


@pytest.mark.parametrize("name", {job.problem["kind"]: name for name, job in JOBS.items()}.values())
def test_a_jobs_defaults_are_those_of_the_release(name, cli, stored, tmp_path):
    given = JOBS[name].problem
    job = write_job({"problem": given, "timing": {}, "run": {"max_updates": 0}})
    assert cli("run", job, "--out", tmp_path).exit_code == 3
    written = tomllib.loads((tmp_path / "job.toml").read_text())
    released = RECORD["tables"] | {"problem": RECORD["kinds"][given["kind"]]}
    for table in "problem", "timing", "run":
        for key, entry in released[table].items():
            if entry.get("default") is not None and key not in {*given, "path", "engine"}:
                assert written[table][key] == entry["default"], f"{table}.{key}"


def test_a_comparison_keeps_its_files_and_columns(cli, stored, tmp_path):
    job = write_job({"compare": {"methods": ["rcd", {"name": "gossip", "label": "pairs", "max_updates": 5}]}})
    assert cli("compare", job, "--graph", "ring", "--out", tmp_path).exit_code == 0
    runs = pyarrow.parquet.read_table(tmp_path / "compare.parquet").to_pydict()
    assert (runs["method"], runs["seed"]) == (["rcd"] * 3 + ["pairs"] * 3, [0, 1, 2] * 2)
    assert (runs["graph"], runs["updates"][3:]) == (["ring"] * 6, [5] * 3)
    assert runs.keys() >= {
        "variant",
        "status",
        "reason",
        "objective",
        "gap",
        "messages",
        "bytes",
        "gradients",
    }
    assert (tmp_path / "metrics.parquet").exists() and (tmp_path / "compare.png").exists()
