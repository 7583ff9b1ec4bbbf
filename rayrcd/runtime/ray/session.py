"""Starting and ending Ray quietly. A private Ray listens on loopback only and contacts nothing else.

Only this module reaches into Ray's internals.
"""

import logging
import os
import secrets
import signal
import sys
import time
import warnings
from collections.abc import Iterator, Mapping
from concurrent.futures import ThreadPoolExecutor
from contextlib import ExitStack, contextmanager, nullcontext, suppress
from pathlib import Path
from typing import Any
from unittest import mock

import psutil

from rayrcd.errors import InputError, RunError
from rayrcd.numerics import machine
from rayrcd.runtime.ray.scratch import scratch

SILENT_VERSIONS = [f"2.{minor}" for minor in range(54, 62)]
"""The versions of Ray that are known to stay silent when they are started as below."""
FORKING_VERSIONS = ["2.61"]
"""Those whose workers can be forked. Earlier ones read a worker's job from the environment at import."""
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


@contextmanager
def private() -> Iterator[None]:
    """A Ray of this process's own, with its own token, of which no process or file is left afterwards.

    A thread of its own starts and ends it. No signal interrupts that thread half-way, and it outlives the
    caller's thread, as it must: Linux kills Ray's processes when the thread that made them ends.
    """
    stack = ExitStack()
    with ThreadPoolExecutor(1, "rayrcd-ray") as keeper:
        try:
            keeper.submit(_start, stack).result()
            yield
        finally:
            keeper.submit(stack.close).result()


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


def forks() -> bool:
    """Whether a private Ray's workers come from `forkserver`."""
    return sys.platform == "linux" and _version() in FORKING_VERSIONS


def _start(stack: ExitStack) -> None:
    _check_version()
    from ray._private import node, ray_constants, utils

    if sys.platform == "linux":  # Ray's processes inherit this, and live on while a stopped run saves itself
        signal.pthread_sigmask(signal.SIG_BLOCK, {signal.SIGINT, signal.SIGTERM})
    directory = stack.enter_context(scratch())
    stack.enter_context(mock.patch.object(ray_constants, "ENABLE_RAY_CLUSTER", False))  # read at import
    stack.callback(_reload_token)
    stack.enter_context(_environment(_PRIVATE | {"RAY_AUTH_TOKEN": secrets.token_hex(32)}))
    _reload_token()
    started: list[psutil.Process] = []
    stack.callback(_shut_down, started)
    try:
        with (
            mock.patch.multiple(node.Node, **dict.fromkeys(_UNNEEDED, mock.DEFAULT)),
            # There is no dashboard, so Ray need not import its packages to see whether they are there.
            mock.patch.object(utils, "get_dashboard_dependency_error", ImportError, create=True),
            _recording(started),
            _forking(directory, started) if forks() else nullcontext(),
        ):
            _init(address="local", include_dashboard=False, _temp_dir=str(directory), **_resources())
    except Exception as error:
        raise RunError(f'Ray did not start: {error}. engine = "inline" runs without it.') from error


def _version() -> str:
    import ray

    return ".".join(ray.__version__.split(".")[:2])


def _check_version() -> None:
    import ray

    if _version() not in SILENT_VERSIONS:
        raise InputError(
            f"No private Ray was started, as Ray {ray.__version__} may contact other hosts or listen for "
            f"them. Install one from {SILENT_VERSIONS[0]} to {SILENT_VERSIONS[-1]}, give the address of a "
            'cluster, or set engine = "inline".'
        )


def _resources() -> dict[str, int]:
    """Our own figures, since Ray's take no account of affinity, and round half a CPU down to none."""
    from ray._private import ray_constants, utils

    least = ray_constants.OBJECT_STORE_MINIMUM_MEMORY_BYTES
    free = machine.free_memory()
    store = max(utils.resolve_object_store_memory(free), least)
    return {"num_cpus": machine.cpus(), "object_store_memory": store, "_memory": max(free - store, least)}


def _reload_token() -> None:
    """Ray keeps the token, and whether one is needed, from when it first read its environment."""
    from ray._raylet import AuthenticationTokenLoader, Config  # type: ignore[attr-defined]

    Config.initialize("")
    AuthenticationTokenLoader.instance().reset_cache()


@contextmanager
def _recording(started: list[psutil.Process]) -> Iterator[None]:
    """Note each process that Ray starts. Other threads may be starting processes that are not Ray's."""
    from ray._private import services

    start = services.start_ray_process

    def start_and_note(*arguments: Any, **options: Any) -> Any:
        info = start(*arguments, **options)
        started.append(psutil.Process(info.process.pid))
        return info

    with mock.patch.object(services, "start_ray_process", start_and_note):
        yield


@contextmanager
def _forking(directory: Path, started: list[psutil.Process]) -> Iterator[None]:
    """Have Ray's workers come from a fork server."""
    from ray._private import node

    from rayrcd.runtime.ray import forkserver, launcher

    start_raylet = node.Node.start_raylet

    def start_with_launcher(self: Any, *arguments: Any, **options: Any) -> None:
        self._ray_params.worker_path = launcher.__file__
        start_raylet(self, *arguments, **options)

    with _environment(_QUIET):
        server, variables = forkserver.start(
            directory, Path(node.__file__).parent / "workers/default_worker.py"
        )
    started.append(server)
    with _environment(variables), mock.patch.object(node.Node, "start_raylet", start_with_launcher):
        yield


def _shut_down(started: list[psutil.Process]) -> None:
    """Ray would end its processes with SIGTERM, and leave their children to notice in their own time."""
    import ray
    from ray._private import node

    try:
        with mock.patch.object(node.Node, "kill_all_processes"):
            ray.shutdown()
    finally:
        doomed = []
        for process in reversed(started):
            with suppress(psutil.Error):
                process.suspend()  # so that it starts no more workers
                doomed += [process, *process.children(recursive=True)]
        for process in doomed:
            with suppress(psutil.Error):
                process.kill()
        psutil.wait_procs(started, timeout=5)
        deadline = time.monotonic() + 5
        while any(map(_running, doomed)) and time.monotonic() < deadline:
            time.sleep(0.01)


def _init(**options: Any) -> None:
    """`ray.init`, which here neither prints nor touches the handler of SIGTERM."""
    import ray
    from ray._private import ray_constants, utils, worker

    with (
        _environment(_QUIET),
        mock.patch.object(ray_constants, "RAY_ENABLE_UV_RUN_RUNTIME_ENV", False),
        mock.patch.object(ray_constants, "RAY_DISABLE_FAILURE_SIGNAL_HANDLER", True),
        mock.patch.object(utils, "set_sigterm_handler"),
        mock.patch.object(worker, "listen_error_messages"),  # it prints; what matters is raised anyway
        warnings.catch_warnings(action="ignore"),
    ):
        ray.init(log_to_driver=False, logging_level=logging.ERROR, **options)


@contextmanager
def _environment(variables: Mapping[str, str]) -> Iterator[None]:
    """Set these for a while. The others are not restored, as another thread may have changed them."""
    before = {name: os.environ[name] for name in variables if name in os.environ}
    os.environ.update(variables)
    try:
        yield
    finally:
        for name in variables.keys() - before.keys():
            os.environ.pop(name, None)
        os.environ.update(before)


def _running(process: psutil.Process) -> bool:
    try:
        return bool(process.status() != psutil.STATUS_ZOMBIE)
    except psutil.Error:
        return False
