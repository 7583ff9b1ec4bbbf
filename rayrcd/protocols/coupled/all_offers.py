"""Updates of the coupled form that keep no residual: every node makes an offer, and the drawn ones move."""

from collections.abc import Generator
from typing import Any

import numpy as np

from rayrcd.forms.coupled.form import CoupledShare
from rayrcd.numerics.arrays import Floats, Ints
from rayrcd.numerics.compiled import template
from rayrcd.protocols.coupled.columns import (
    OFFERED,
    Batch,
    Block,
    Changes,
    ColumnRule,
    ColumnWorker,
    update_of,
)
from rayrcd.protocols.messages import counted
from rayrcd.protocols.paths.kernels import Step, Update
from rayrcd.protocols.worker import Part, State


@template
def run_with_all(
    offer: Any, move: Step, data: Any, block: Block, batch: Batch, offers: Floats, changes: Changes
) -> None:
    """The loop over a batch, for an actor that holds every node."""
    for row in range(len(batch.paths)):
        update = update_of(batch, row)
        for node in range(len(offers)):
            changes.counts[OFFERED] += offer(data, block, update, node, offers[node])
        move(data, block, update, offers, changes)


class AllOffersWorker(ColumnWorker):
    """Sends its nodes' offers to the actors of the drawn nodes, in every update."""

    def __init__(self, rule: ColumnRule, share: CoupledShare, state: State, part: Part) -> None:
        super().__init__(rule, share, state, part, share.nodes)
        self.offers = np.zeros((len(part.owner), self.offer_length))
        self.changes = Changes(np.empty((0, 3)), np.zeros(2, np.int64))

    def involves_others(self, paths: Ints) -> Ints:
        return np.full(len(paths), not self.part.whole)

    def together(self, update: Update) -> Generator[int, None, None]:
        yield from self.swap_offers(update, np.arange(len(self.offers)))
        if moved := self.move(update):
            yield moved

    def finish(self, members: Ints, updates: int) -> None:
        listeners = self.rule.width
        self.counters = counted(
            messages=listeners * updates * len(self.part.nodes) - len(members),  # none goes to its own sender
            floats=listeners * self.changes.counts[OFFERED],
            gradients=len(members),
        )
