"""Storage that fails for a while or for good, and a run directory on Windows."""

import errno
import sys

import pytest

import rayrcd
from rayrcd.store import folder, rundir
from tests.answers import solve
from tests.storage import URI, mock_store

PROBLEM = rayrcd.Average(dict(zip("abcde", [1.0, 5, 2, 8, 3], strict=True)))
READS = ["job.toml", "checkpoints", "manifest.json", "state.parquet", "metrics.parquet"]


def run(out, updates):
    return solve(PROBLEM, "ring", out=out, tol=0, max_updates=updates, checkpoint_seconds=0)


def contents(directory):
    return {path: path.read_bytes() for path in directory.rglob("*") if path.is_file()}


@pytest.fixture
def store(tmp_path):
    with mock_store(tmp_path) as made:
        yield made


@pytest.mark.parametrize("name", READS)
def test_a_passing_503_is_waited_out(name, store, caplog):
    before = run(URI, 99)
    errors = iter([True] * 3)
    store.fails = lambda path: path.endswith(name) and next(errors, False)
    resumed = rayrcd.resume(URI, PROBLEM, max_updates=200)
    assert store.failures == 3 and not caplog.text
    assert resumed.by_node.tobytes() == run(None, 200).by_node.tobytes()
    assert resumed.history["seconds"][1] == before.history["seconds"][1]  # it did not start again


@pytest.mark.parametrize("name", READS)
def test_a_lasting_503_stops_the_resume_with_its_cause_and_changes_nothing(name, store, tmp_path):
    run(URI, 99)
    before = contents(tmp_path)
    store.fails = lambda path: path.endswith(name)
    with pytest.raises(rayrcd.RunError, match=r"could not be read.*503"):
        rayrcd.resume(URI, PROBLEM, max_updates=200)
    assert contents(tmp_path) == before


def test_a_store_that_fails_every_other_request_loses_no_file(store, tmp_path, caplog):
    requests = iter(range(10**6))
    store.fails = lambda path: next(requests) % 2 == 0
    run(URI, 99)
    assert store.failures > 20 and not caplog.text
    assert len(list(tmp_path.glob("bucket/run/checkpoints/*/manifest.json"))) == 2


@pytest.mark.parametrize("code", [errno.EIO, errno.EACCES, errno.EMFILE])
def test_a_local_checkpoint_that_cannot_be_read_is_not_taken_for_torn(code, tmp_path, monkeypatch):
    def failing(self, name, read=folder.Folder.read):
        if name.endswith("state.parquet"):
            raise OSError(code, "the disk's own words")
        return read(self, name)

    run(tmp_path, 99)
    before = contents(tmp_path)
    monkeypatch.setattr(folder.Folder, "read", failing)
    with pytest.raises(rayrcd.RunError, match="the disk's own words"):
        rayrcd.resume(tmp_path, PROBLEM, max_updates=200)
    assert contents(tmp_path) == before


def test_other_things_among_the_checkpoints_are_left_alone(tmp_path, caplog):
    run(tmp_path, 99)
    (tmp_path / "checkpoints/kept").mkdir()
    (tmp_path / "checkpoints/desktop.ini").touch()
    rayrcd.resume(tmp_path, PROBLEM, max_updates=200)
    assert (tmp_path / "checkpoints/kept").exists() and not caplog.text


@pytest.mark.parametrize("platform", ["linux", "win32"])
def test_a_run_directory_has_one_owner_at_a_time(platform, tmp_path, monkeypatch):
    import filelock  # noqa: F401  (so that it picks this system's lock)

    def claim():
        return rundir.claimed(folder.Folder(tmp_path), {}, resuming=True)

    monkeypatch.setattr(sys, "platform", platform)
    if platform == "win32":
        monkeypatch.setitem(sys.modules, "fcntl", None)
    with claim(), pytest.raises(rayrcd.InputError, match="still running"), claim():
        pass
    with claim():
        assert (tmp_path / "job.toml").exists()
