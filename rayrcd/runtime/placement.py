"""How many actors a run gets, and which nodes each holds. Placement never changes a result."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any, Protocol

import numpy as np

from rayrcd.errors import InputError
from rayrcd.methods.needs import Task
from rayrcd.network.graph import Network
from rayrcd.network.partition import partition
from rayrcd.numerics import machine
from rayrcd.numerics.arrays import Floats, Ints
from rayrcd.sampling.law import Law
from rayrcd.settings import Settings

ACTOR_BYTES = 130_000_000
"""What a process that has loaded Ray and Numba takes, before any data."""
_STEP_SECONDS = {"alone": 9e-9, "shared": 4e-8}
"""The protocol's cost for one node's part in an update: in order, and with dependencies tracked."""
_HOP_SECONDS = {"zmq": 1e-4, "ray": 8e-4}
"""What one packet costs the two actors that handle it. A kernel that passes its own pays less."""


class Machines(Protocol):
    """What planning needs to know of the machines that a run will have."""

    @property
    def local(self) -> bool:
        """Whether the run has this machine only, and can be refused before Ray starts."""

    @property
    def why_ray(self) -> str:
        """What asks for Ray, even if one actor is enough. Empty if nothing does."""

    def cpus(self) -> float: ...

    def at_nodes(self, calls: Sequence[Callable[[], Any]], pins: Mapping[int, str]) -> list[Any]:
        """Make call i on a machine that node i may run on."""


@dataclass(frozen=True)
class Placement:
    """The parts that a network is cut into, one an actor, and why there are that many."""

    owner: Ints
    """The part of each node."""
    pins: Sequence[str]
    """For each part, the resource or label of the machines that it may run on, or ""."""
    seconds: float
    """The modelled time of an update."""
    reason: str
    inline: bool = False
    """Whether the one part is held by the driver's own process, with no Ray."""

    @property
    def actors(self) -> int:
        return len(self.pins)


def place(task: Task, law: Law, settings: Settings, machines: Machines) -> Placement:
    placement = _divide(task, law, settings, machines)
    if settings.engine != "auto" or placement.actors > 1:
        return replace(placement, inline=settings.engine == "inline")
    imposed = task.delays is not None and task.delays.imposed
    why_ray = machines.why_ray or ("delays are imposed" if imposed else "")
    if not why_ray:
        return replace(placement, inline=True, reason=f"one actor is enough: {placement.reason}")
    if why_ray == placement.reason:
        return placement
    return replace(placement, reason=f"{placement.reason}; on Ray, as {why_ray}")


def _divide(task: Task, law: Law, settings: Settings, machines: Machines) -> Placement:
    network = task.network
    count = len(network)
    pins = node_pins(network, settings.pin)
    if law.empty:
        return Placement(np.zeros(1, np.int32), [pins.get(0, "")], 0.0, "there is one node")
    choosing = settings.engine != "inline" and settings.actors == "auto" and not pins
    work = law.visits(count) * (task.form.measured_seconds() if choosing else task.form.seconds)

    def option(actors: int, reason: str) -> Placement:
        owner, part_pins = _cut(network, actors, work, {} if settings.engine == "inline" else pins)
        return Placement(owner, part_pins, _model(law, owner, work, settings, machines.cpus), reason)

    if settings.engine == "inline":
        return option(1, "run.engine says so")
    if settings.actors != "auto":
        actors = count if settings.actors == "per-node" else min(settings.actors, count)
        room = _room() if machines.local else actors
        if actors > room:
            raise InputError(
                f"{actors:,} actors need about {actors * ACTOR_BYTES / 1e9:,.1f} GB of memory, and this "
                f'machine has room for {room:,}. Set run.actors to "auto" or a smaller number.'
            )
        return option(actors, f"run.actors is {settings.actors}")
    if pins:
        places = {pins.get(node, "") for node in range(count)}
        return option(len(places), "one for each place that nodes are pinned to")
    return _choose(option, law, min(count, int(machines.cpus()), _room() if machines.local else count))


def _choose(option: Callable[[int, str], Placement], law: Law, most: int) -> Placement:
    """Double the actors for as long as the model says that it pays."""
    best = alone = option(1, "")
    reason = "there is no CPU for a second"
    while best.actors < most:
        actors = min(2 * best.actors, most)
        floor = (alone.seconds + law.width * (_STEP_SECONDS["shared"] - _STEP_SECONDS["alone"])) / actors
        worthwhile = 0.85 * best.seconds
        trial = option(actors, "") if floor <= worthwhile else None
        if trial is None or trial.seconds > worthwhile:
            reason = f"with {actors}, messages would cost about as much as the parallel gradients save"
            break
        best = trial
        reason = f"modelled as {alone.seconds / trial.seconds:.1f} times as fast as one"
    microseconds = float(f"{alone.seconds * 1e6:.2g}")
    reason = f"an update's work is about {microseconds:,g} µs; {reason}"
    return Placement(best.owner, best.pins, best.seconds, reason)


def _model(law: Law, owner: Ints, work: Floats, settings: Settings, cpus: Callable[[], float]) -> float:
    """Seconds an update: work and packets, shared among the actors that can run at once.

    Nodes wait for partners, so about one node in four is at work at a time.
    """
    actors = int(owner.max()) + 1
    if actors == 1:
        return float(work.sum() + law.width * _STEP_SECONDS["alone"] + law.seconds(0 * work))
    total = (
        work.sum()
        + law.width * _STEP_SECONDS["shared"]
        + law.packets(owner) * _HOP_SECONDS[settings.transport]
    )
    balance = work.sum() / np.bincount(owner, work).max()
    return float(total / max(1.0, min(balance, cpus(), len(owner) / 4)))


def node_pins(network: Network, pins: Mapping[str, str]) -> dict[int, str]:
    if not pins:
        return {}
    nodes = network.locate(list(pins), "run.pin")
    return dict(zip(nodes.tolist(), pins.values(), strict=True))


def _cut(network: Network, actors: int, work: Floats, pins: dict[int, str]) -> tuple[Ints, list[str]]:
    """Each node's part, and each part's pin. Nodes with different pins, or none, never share a part."""
    if not pins:
        return partition(network, actors, work), [""] * actors
    places, group = np.unique([pins.get(node, "") for node in range(len(network))], return_inverse=True)
    if actors < len(places):
        raise InputError(f"run.pin puts nodes in {len(places)} places, so it needs that many actors.")
    sizes = np.bincount(group)
    loads = np.bincount(group, work)
    shares = np.ones(len(places), np.int64)
    for _ in range(actors - len(places)):
        shares[np.argmax(np.where(shares < sizes, loads / shares, -1.0))] += 1
    owner = np.empty(len(network), np.int32)
    for index, first in enumerate(np.cumsum(shares) - shares):
        own = group == index
        owner[own] = first + partition(Network(range(sizes[index]), None), shares[index], work[own])
    return owner, np.repeat(places, shares).tolist()


def _room() -> int:
    """How many actors this machine's free memory holds, beside Ray itself and the scheduler."""
    return max(1, machine.free_memory() // ACTOR_BYTES - 5)
