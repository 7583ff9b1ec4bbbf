"""Starting and ending Ray quietly. A private Ray listens on loopback only and contacts nothing else."""

import logging
import os
import shutil
import signal
import tempfile
import threading
import warnings
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from typing import Any
from unittest import mock

import psutil

from rayrcd.errors import InputError, RunError

_QUIET = {
    "RAY_USAGE_STATS_ENABLED": "0",
    "RAY_ENABLE_UV_RUN_RUNTIME_ENV": "0",  # under `uv run`, Ray would upload the working directory
    "RAY_SCHEDULER_EVENTS": "0",
}
_LOOPBACK = {"RAY_ENABLE_WINDOWS_OR_OSX_CLUSTER": "0"}


def short_temporary_directory() -> str:
    """A new directory that only this user can enter, with a path short enough for sockets under it."""
    root = os.environ.get("RAY_TMPDIR") or tempfile.gettempdir()
    return tempfile.mkdtemp(
        prefix="rayrcd-", dir=root if len(os.fsencode(root)) <= 25 or os.name == "nt" else "/tmp"
    )


@contextmanager
def private() -> Iterator[None]:
    """A Ray of this run's own, of which no process or file is left afterwards."""
    import ray
    from ray._private import node, ray_constants

    directory, before = short_temporary_directory(), set(psutil.Process().children())
    started: set[psutil.Process] = set()
    # Ray swaps 127.0.0.1 for a routable address unless clusters are off, and reads that switch at import.
    # Its API server asks cloud metadata addresses where it is, even with the dashboard and usage
    # statistics off. A run needs nothing from that process, so it is not started.
    with mock.patch.object(ray_constants, "ENABLE_RAY_CLUSTER", False):
        try:
            try:
                with mock.patch.object(node.Node, "start_api_server"):
                    _init(_LOOPBACK, address="local", include_dashboard=False, _temp_dir=directory)
            except Exception as error:
                raise RunError(f'Ray did not start: {error}. engine = "inline" runs without it.') from error
            finally:
                started = set(psutil.Process().children()) - before
            yield
        finally:
            for process in list(started):
                with suppress(psutil.Error):
                    started.update(process.children(recursive=True))
            ray.shutdown()
            for process in started:
                with suppress(psutil.Error):
                    process.kill()
            psutil.wait_procs([process for process in started if _running(process)], timeout=2)
            shutil.rmtree(directory, ignore_errors=True)


@contextmanager
def joined(address: str) -> Iterator[None]:
    import ray

    if address.startswith(("http://", "https://", "ray://")):
        raise InputError(
            f"{address} is not the HOST:PORT of a Ray head. From a machine outside the cluster, use "
            "`ray job submit`."
        )
    try:
        _init({}, address=address)
    except Exception as error:
        raise RunError(f"Could not join the Ray cluster at {address}: {error}") from error
    try:
        yield
    finally:
        ray.shutdown()


def _init(environment: dict[str, str], **options: Any) -> None:
    """`ray.init`, leaving the environment and the SIGTERM handler as they were."""
    import ray
    from ray._private import ray_constants

    handler = signal.getsignal(signal.SIGTERM)
    with (
        mock.patch.dict(os.environ, _QUIET | environment),
        mock.patch.object(ray_constants, "RAY_ENABLE_UV_RUN_RUNTIME_ENV", False),
        warnings.catch_warnings(action="ignore"),
    ):
        try:
            ray.init(log_to_driver=False, logging_level=logging.ERROR, **options)
        finally:
            if threading.current_thread() is threading.main_thread():
                signal.signal(signal.SIGTERM, handler or signal.SIG_DFL)


def _running(process: psutil.Process) -> bool:
    try:
        return bool(process.status() != psutil.STATUS_ZOMBIE)
    except psutil.Error:
        return False
