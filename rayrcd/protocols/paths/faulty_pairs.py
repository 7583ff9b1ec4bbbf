"""Updates of pairs, over links that lose or change messages.

The two ends no longer share one total, since each hears the other in its own way. So a rule folds its offers
`side_by_side`, and each end works out what it heard, as the faults are known to all. An end that hears
nothing takes its own offer for the other's. Both ends use the offers as compression left them, so that
compression alone keeps their steps opposite.
"""

from dataclasses import dataclass
from typing import TYPE_CHECKING, Any, NamedTuple, Self

import numpy as np

from rayrcd.network.graph import Network
from rayrcd.numerics.algebra import assign, bisect
from rayrcd.numerics.arrays import Floats, Ints
from rayrcd.numerics.compiled import inlined, kernel, template
from rayrcd.protocols.arcs import Arcs
from rayrcd.protocols.compression import compress, vector_bytes
from rayrcd.protocols.messages import counted
from rayrcd.protocols.paths.kernels import Step, Update
from rayrcd.protocols.paths.worker import Kernels, PathWorker
from rayrcd.protocols.worker import Part, State
from rayrcd.sampling.faults import Faults, add_noise, is_lost
from rayrcd.sampling.law import Window

if TYPE_CHECKING:  # an actor starts sooner without pydantic
    from rayrcd.network.links import Links

MESSAGES, BYTES, LOST, GRADIENTS, _TALLIES = range(5)


class Wire(NamedTuple):
    """What the kernels see of the links of an actor's nodes."""

    faults: Faults
    length: int
    """How many of an offer's numbers are its vector. The rest are constants, which no fault changes."""
    offer_bytes: int
    heard: Floats
    """Room for the two offers, as one end has them."""
    indptr: Ints
    far: Ints
    turns: Ints
    """By arc, the updates that its edge has had. It is empty unless losses come in bursts."""
    tally: Ints


@dataclass(frozen=True)
class PairLinks:
    """What a rule of pairs holds of faulty links."""

    faults: Faults
    arcs: Arcs | None
    """Listed only where edges have state, as a complete graph has so many."""

    @classmethod
    def of(cls, links: "Links", seed: int, network: Network) -> Self | None:
        """None if every message that is sent arrives unchanged."""
        faults = Faults.of(links, seed)
        if faults is None or not faults.affects_messages or len(network) == 1:
            return None
        return cls(faults, Arcs.of(network) if faults.in_bursts else None)

    def start(self, nodes: Ints) -> State:
        """A burst is a run of one link's messages, which may be many updates apart. So they are counted."""
        if self.arcs is None or not self.faults.in_bursts:
            return {}
        arcs = self.arcs.leaving(nodes)
        return {"link_turns": arcs.by_node(np.zeros(len(arcs), np.int64))}

    def wire(self, nodes: Ints, state: State, length: int, width: int) -> Wire:
        """For offers of `width` numbers, of which the first `length` are a vector."""
        nothing = np.empty(0, np.int64)
        arcs = Arcs(nothing, nothing, nothing) if self.arcs is None else self.arcs.leaving(nodes)
        return Wire(
            faults=self.faults,
            length=length,
            offer_bytes=vector_bytes(self.faults, length) + 8 * (width - length),
            heard=np.zeros((2, width)),
            indptr=arcs.indptr,
            far=arcs.far,
            turns=arcs.bind(state, "link_turns")[:, 0] if self.faults.in_bursts else nothing,
            tally=np.zeros(_TALLIES, np.int64),
        )


class FaultyPairWorker(PathWorker):
    """Runs a rule's `when_ready` on `data` that has a `wire`, and reports what the kernel counted."""

    def __init__(self, shared: Step, data: Any, part: Part, callbacks: object = None) -> None:
        super().__init__(Kernels(None, shared), data, data.wire.heard.size, part, callbacks)

    def begin(self, window: Window) -> None:
        super().begin(window)
        self._data.wire.tally[:] = 0

    def advance(self, budget: int) -> tuple[int, Floats | None]:
        done = super().advance(budget)
        if self.finished:
            tally = self._data.wire.tally.tolist()
            self.counters = counted(messages=tally[MESSAGES], floats=0, gradients=tally[GRADIENTS])
            self.counters |= {"bytes": tally[BYTES], "lost": tally[LOST]}
        return done


@inlined
def side_by_side(data: Any, update: Update, position: int, total: Floats, theirs: Floats) -> None:
    """The fold that keeps both offers. Each fills the first half of its row."""
    half = len(total) // 2
    assign(total[half:], theirs[:half])


@inlined
def arc_of(wire: Wire, update: Update, position: int, node: int) -> int:
    """The arc from a node to its partner."""
    row = np.int64(node)
    return bisect(wire.far, wire.indptr[row], wire.indptr[row + 1], update.path[1 - position])


@inlined
def take_turn(wire: Wire, update: Update, position: int, node: int) -> int:
    """The turn of an update's edge, for `is_lost`. Each end calls this once."""
    if not len(wire.turns):
        return update.number
    arc = arc_of(wire, update, position, node)
    wire.turns[arc] += 1
    return wire.turns[arc] - 1


@inlined
def count_message(wire: Wire, size: int, lost: bool) -> None:
    wire.tally[MESSAGES] += 1
    wire.tally[BYTES] += size
    wire.tally[LOST] += lost


@kernel
def hear(wire: Wire, update: Update, position: int, node: int, both: Floats) -> bool:
    """Fill `wire.heard` with the two offers as one end has them. Returns whether the other's arrived."""
    width = wire.heard.shape[1]
    for end in range(2):
        assign(wire.heard[end], both[end * width : (end + 1) * width])
        sender = np.int64(update.path[end])
        compress(wire.faults, update.number, sender, wire.heard[end, : wire.length], wire.length)
    source = update.path[1 - position]
    target = update.path[position]
    lost = is_lost(wire.faults, take_turn(wire, update, position, node), source, target)
    count_message(wire, wire.offer_bytes, lost)
    wire.tally[GRADIENTS] += 1
    if lost:
        assign(wire.heard[1 - position], wire.heard[position])
    else:
        add_noise(wire.faults, update.number, source, target, wire.heard[1 - position, : wire.length])
    return not lost


@template
def apply_as_heard(
    fold: Step, apply: Step, data: Any, update: Update, position: int, node: int, mine: Floats, both: Floats
) -> None:
    """A rule's own fold and apply, on what this end heard."""
    hear(data.wire, update, position, node, both)
    fold(data, update, 1, data.wire.heard[0], data.wire.heard[1])
    apply(data, update, position, node, mine, data.wire.heard[0])
