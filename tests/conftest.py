import pytest
from typer.testing import CliRunner

from rayrcd.cli import app
from rayrcd.runtime.ray import session
from tests.chaos import RIDGE, command, outcome


@pytest.fixture(scope="session")
def shared_ray():
    """One private Ray for every test that needs actors. `solve` finds it initialised and leaves it so."""
    import ray

    with session.private():
        yield ray.get_runtime_context().gcs_address


@pytest.fixture
def cli():
    """Calls the command line in this process. `run__seed=3` becomes `--set run.seed=3`."""
    return lambda *arguments, **keys: CliRunner().invoke(
        app, command(*arguments, **keys)[3:], catch_exceptions=False
    )


@pytest.fixture(scope="session")
def undisturbed(tmp_path_factory):
    """The outcome of the main job, inline."""
    directory = tmp_path_factory.mktemp("undisturbed")
    CliRunner().invoke(app, command("run", RIDGE, "--out", directory, run__engine="inline")[3:])
    return outcome(directory)


@pytest.hookimpl(tryfirst=True)
def pytest_collection_modifyitems(items):
    """With pytest-xdist, the tests that start Ray or its actors all go to one process, one after another."""
    for item in items:
        if {"shared_ray", "hosts", "bare_environment"} & set(item.fixturenames):
            item.add_marker(pytest.mark.xdist_group("ray"))
