"""The Ray that a run uses: one already initialised, a cluster at an address, or a private local one.

Nothing is started, nor even imported, until it is needed, so bad input is refused first.
"""

import logging
import math
import os
import sys
import time
from collections import deque
from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import ExitStack, contextmanager
from typing import Any, Self

from rayrcd.errors import Error, InputError, LostError, RunError, some
from rayrcd.runtime import pickling
from rayrcd.settings import Settings

_NOTICE_SECONDS = 20.0

log = logging.getLogger("rayrcd")


class Cluster:
    def __init__(self, address: str | None, settings: Settings) -> None:
        self._address = address or os.environ.get("RAY_ADDRESS") or "local"
        self._settings, self._stack, self._private = settings, ExitStack(), False

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self._stack.close()

    @property
    def local(self) -> bool:
        if self._private or self._settings.engine == "inline":
            return True
        if not _initialised():
            return self._address == "local"
        return [node["NodeManagerAddress"] for node in _machines()] == ["127.0.0.1"]

    def connect(self) -> None:
        if _initialised():
            return
        from rayrcd.runtime.ray import session

        self._private = self._address == "local"
        self._stack.enter_context(session.private() if self._private else session.joined(self._address))

    def cpus(self) -> float:
        if self._address == "local" and not _initialised():
            return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1
        self.connect()
        return max(1.0, sum(node["Resources"].get("CPU", 0) for node in _machines()))

    def demands(self, pins: Sequence[str]) -> list[dict[str, Any]]:
        """Ray's options for actors with these pins, which must all run at once.

        By default they ask for a CPU each, or for equal shares of the free CPUs if there are too few.
        """
        import ray

        cpus = self._settings.cpus_per_actor
        if cpus is None:
            sizes = [size for node in _machines() if (size := node["Resources"].get("CPU", 0))]
            room = min(sizes, default=0) if any(pins) else sum(sizes)
            room = min(room, math.floor(ray.available_resources().get("CPU", 0)) or room)
            cpus = math.floor(1e4 / math.ceil(len(pins) / room)) / 1e4 if room else 1
        return [{"num_cpus": cpus, "scheduling_strategy": "SPREAD", **_pinned(pin)} for pin in pins]

    def at_nodes(self, calls: Sequence[Callable[[], Any]], pins: Mapping[int, str]) -> list[Any]:
        if self._settings.engine == "inline":
            return [call() for call in calls]
        self.connect()
        import ray

        task = ray.remote(max_retries=0)(pickling.call).options
        demands = [{"num_cpus": 0.5, **_pinned(pins.get(node, ""))} for node in range(len(calls))]
        # Reading may take any time, so first see that each place can be had at all.
        places = list({str(demand): demand for demand in demands}.values())
        self.await_room([task(**place).remote(pickling.pack(int)) for place in places], places, ray.wait)
        reading = [
            task(**demand).remote(pickling.pack(call)) for call, demand in zip(calls, demands, strict=True)
        ]
        with translated(lambda: "A task that reads a node's file"):
            return list(ray.get(reading))

    def map(self, calls: Sequence[Callable[[], Any]]) -> Iterator[Any]:
        """The results of the calls, in order, from as many tasks at once as there are CPUs."""
        if self._settings.engine == "inline":
            yield from (call() for call in calls)
            return
        self.connect()
        import ray

        task, ahead, running = ray.remote(num_cpus=1)(pickling.call), 8 * int(self.cpus()), deque[Any]()
        self.await_room([task.remote(pickling.pack(int))], [{"num_cpus": 1}], ray.wait)
        for index in range(len(calls)):
            running.extend(
                task.remote(pickling.pack(call)) for call in calls[index + len(running) : index + ahead]
            )
            with translated(lambda: "A task that does one run"):
                result = ray.get(running.popleft())
            yield result

    def await_room(
        self, started: list[Any], demands: Sequence[Mapping[str, Any]], wait: Callable[..., Any]
    ) -> None:
        """Wait until each first call has returned. Ray itself would wait for ever, and say nothing."""
        began, limit, told = time.monotonic(), self._settings.wait_seconds, False
        while waiting := wait(started, num_returns=len(started), timeout=0.1)[1]:
            elapsed = time.monotonic() - began
            if elapsed < min(limit, _NOTICE_SECONDS) and not self._private:
                continue
            unmet = [demand for call, demand in zip(started, demands, strict=True) if call in waiting]
            if self._private and not _fits_alone(demands):
                raise InputError(f"This machine cannot hold the run. {_shortage(unmet)}")
            if elapsed > limit:
                raise RunError(
                    f"The cluster had no room within {limit:g} s (wait_seconds). {_shortage(unmet)}"
                )
            if not told and not self._private:
                told = True
                log.warning(
                    f"{_shortage(unmet)} Waiting up to {limit:g} s, as an autoscaler may add machines."
                )


@contextmanager
def translated(subject: Callable[[], str]) -> Iterator[None]:
    """Turn what `ray.get` raises into our own errors: a loss, which may be retried, or a failure."""
    from ray import exceptions

    try:
        yield
    except exceptions.RayError as error:
        cause = error.cause if isinstance(error, exceptions.RayTaskError) else error
        if isinstance(cause, Error):
            raise cause from None
        if not isinstance(cause, exceptions.RayError) or getattr(cause, "actor_init_failed", False):
            raise RunError(f"{subject()} failed: {error}") from None
        lines = [line.strip() for line in str(cause).splitlines() if line.strip()] or [type(cause).__name__]
        why = next((line for line in lines if "because" in line), lines[0])
        raise LostError(f"{subject()} was lost: {why.split('. ')[0].rstrip('.')}.") from None


def _initialised() -> bool:
    return "ray" in sys.modules and bool(sys.modules["ray"].is_initialized())


def _machines() -> list[dict[str, Any]]:
    import ray

    return [node for node in ray.nodes() if node["Alive"]]


def _pinned(pin: str) -> dict[str, Any]:
    """A pin is a label, written key=value, or else a custom resource."""
    key, labelled, value = pin.partition("=")
    if labelled:
        return {"label_selector": {key.strip(): value.strip()}}
    return {"resources": {pin: 0.001}} if pin else {}


def _fits_alone(demands: Sequence[Mapping[str, Any]]) -> bool:
    (machine,) = _machines()
    return sum(demand["num_cpus"] for demand in demands) <= machine["Resources"]["CPU"] + 1e-9 and all(
        demand.get("resources", {}).keys() <= machine["Resources"].keys()
        and demand.get("label_selector", {}).items() <= machine["Labels"].items()
        for demand in demands
    )


def _shortage(unmet: Sequence[Mapping[str, Any]]) -> str:
    import ray

    pins = {name for demand in unmet for name in demand.get("resources", {})}
    pins |= {f"{key}={value}" for demand in unmet for key, value in demand.get("label_selector", {}).items()}
    free, total = ray.available_resources().get("CPU", 0), ray.cluster_resources().get("CPU", 0)
    return (
        f"{len(unmet)} of its processes have not been placed. Each asks for {unmet[0]['num_cpus']:g} CPU"
        f"{f' on a machine with one of {some(sorted(pins))} (run.pin)' if pins else ''}, "
        f"and {free:g} of {total:g} CPUs are free."
    )
