"""Starting and ending Ray quietly. A private Ray listens on loopback only and contacts nothing else."""

import logging
import os
import secrets
import shutil
import signal
import tempfile
import threading
import time
import warnings
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager, suppress
from typing import Any
from unittest import mock

import psutil

from rayrcd.errors import InputError, RunError

_QUIET = {
    "RAY_USAGE_STATS_ENABLED": "0",
    "RAY_ENABLE_UV_RUN_RUNTIME_ENV": "0",  # under `uv run`, Ray would upload the working directory
    "RAY_SCHEDULER_EVENTS": "0",
}
_PRIVATE = {
    "RAY_ENABLE_WINDOWS_OR_OSX_CLUSTER": "0",  # or Ray swaps 127.0.0.1 for a routable address
    "RAY_AUTH_MODE": "token",
    "RAY_task_events_report_interval_ms": "0",
    "RAY_enable_metrics_collection": "0",
}
_UNNEEDED = ("start_api_server", "start_monitor", "start_log_monitor")
"""Processes that a private Ray does without. The first would ask cloud metadata addresses where it is, even
with the dashboard and usage statistics off. The others serve the autoscaler and echo logs."""


def short_temporary_directory() -> str:
    """A new directory that only this user can enter, with a path short enough for sockets under it."""
    root = os.environ.get("RAY_TMPDIR") or tempfile.gettempdir()
    return tempfile.mkdtemp(
        prefix="rayrcd-", dir=root if len(os.fsencode(root)) <= 25 or os.name == "nt" else "/tmp"
    )


@contextmanager
def private() -> Iterator[None]:
    """A Ray of this run's own, with its own token, of which no process or file is left afterwards."""
    from ray._private import node, ray_constants
    from ray._raylet import AuthenticationTokenLoader  # type: ignore[attr-defined]

    with ExitStack() as stack:
        directory = short_temporary_directory()
        stack.callback(shutil.rmtree, directory, ignore_errors=True)
        stack.enter_context(mock.patch.object(ray_constants, "ENABLE_RAY_CLUSTER", False))  # read at import
        stack.enter_context(mock.patch.dict(os.environ, _PRIVATE, RAY_AUTH_TOKEN=secrets.token_hex(32)))
        AuthenticationTokenLoader.instance().reset_cache()
        stack.callback(AuthenticationTokenLoader.instance().reset_cache)
        before = set(psutil.Process().children())
        try:
            with mock.patch.multiple(node.Node, **dict.fromkeys(_UNNEEDED, mock.DEFAULT)):
                _init(address="local", include_dashboard=False, _temp_dir=directory)
        except Exception as error:
            raise RunError(f'Ray did not start: {error}. engine = "inline" runs without it.') from error
        finally:
            stack.callback(_shut_down, set(psutil.Process().children()) - before)
        yield


def _shut_down(processes: set[psutil.Process]) -> None:
    """`ray.shutdown` leaves workers to notice in their own time, so those still alive are then ended."""
    import ray

    for process in list(processes):
        with suppress(psutil.Error):
            processes.update(process.children(recursive=True))
    try:
        ray.shutdown()
    finally:
        for process in processes:
            with suppress(psutil.Error):
                process.kill()
        deadline = time.monotonic() + 5
        while any(map(_running, processes)) and time.monotonic() < deadline:
            time.sleep(0.01)


@contextmanager
def joined(address: str) -> Iterator[None]:
    import ray

    if address.startswith(("http://", "https://", "ray://")):
        raise InputError(
            f"{address} is not the HOST:PORT of a Ray head. From a machine outside the cluster, use "
            "`ray job submit`."
        )
    try:
        _init(address=address)
    except Exception as error:
        raise RunError(f"Could not join the Ray cluster at {address}: {error}") from error
    try:
        yield
    finally:
        ray.shutdown()


def _init(**options: Any) -> None:
    """`ray.init`, leaving the environment and the SIGTERM handler as they were."""
    import ray
    from ray._private import ray_constants, worker

    handler = signal.getsignal(signal.SIGTERM)
    with (
        mock.patch.dict(os.environ, _QUIET),
        mock.patch.object(ray_constants, "RAY_ENABLE_UV_RUN_RUNTIME_ENV", False),
        mock.patch.object(worker, "listen_error_messages"),  # it prints; what matters is raised anyway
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
