"""The asynchronous method of Reddi et al., sections 3.2 and 6.2, for smooth separable problems.

The master of a pair reads its gradient and sends it. The slave reads its own, adds its increment, and
replies. The master then adds the opposite increment, so the constraint holds at every cut.

    double       a node is in one update at a time, from its read to its increment
    single       a node is locked only while it reads or adds, so a master's gradient can go stale
    lock-free    the updates that are ready at a node all read at once: one gradient serves them

A node takes its updates in groups of s_i + 1, so at most s_i increments land between a read and the increment
made from it. With M_i (1 + s_i / 2) in place of M_i, every group lowers the objective. The busiest node has
s_i = `staleness`, and the others less, in proportion. The order within a group depends on timing, so only
double locking gives the same bits in every run.
"""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any, Literal

import numpy as np

from rayrcd.forms.constrained import ConstrainedForm
from rayrcd.forms.exchange import Exchange
from rayrcd.methods.base import Design, Method, Task
from rayrcd.methods.rcd import constrained
from rayrcd.methods.rcd import exchange as rcd
from rayrcd.numerics.arrays import Ints, Rows
from rayrcd.numerics.compiled import kernel
from rayrcd.options import Whole
from rayrcd.protocols.locking import LockingBuffers, LockingWorker, scan
from rayrcd.protocols.worker import Part, Rule, State, Worker
from rayrcd.sampling.given import Given


class Asynchronous(Method):
    name = "async"
    locking: Literal["double", "single", "lock-free"] = "lock-free"
    staleness: Whole = 4
    sampling: Literal["uniform", "lipschitz", "optimal"] | Given = "uniform"

    def design(self, task: Task) -> Design:
        form = task.form
        if not isinstance(form, ConstrainedForm):
            form = self.fitting(task, Exchange, "smooth costs that are private to their nodes")
        law = rcd.RCD(sampling=self.sampling).design(task).law
        stale = np.zeros(len(task.network), np.int64)
        if self.locking != "double" and self.staleness and len(stale) > 1:
            visits = law.visits(len(stale))
            stale[:] = np.maximum(1, np.rint(self.staleness * visits / visits.max()))
        smoothness = form.smoothness * (1 + stale / 2)
        inner = (
            constrained.projected(form, law, smoothness)
            if isinstance(form, ConstrainedForm)
            else rcd.Descent(2, None)
        )
        return Design(self, law, lambda: _Stale(inner, stale, self.locking == "lock-free"))


@dataclass
class _Stale(Rule):
    inner: Rule
    staleness: Ints
    shared_reads: bool

    def start(self, share: Any) -> State:
        return self.inner.start(share)

    def worker(self, share: Any, state: State, site: Part) -> Worker:
        stale = self.staleness[share.nodes]
        if isinstance(self.inner, constrained.Projected):
            return LockingWorker(_general, *self.inner.data(share, state), site, stale + 1, self.shared_reads)
        data = rcd.Data(share.oracle(), share.smoothness * (1 + stale / 2), state["x"], state["memory"])
        return LockingWorker(_exchange, data, state["x"].shape[1] + 1, site, stale + 1, self.shared_reads)

    def look(self, share: Any, state: State, updates: int) -> Rows:
        return self.inner.look(share, state, updates)

    def metrics(self, counters: Mapping[str, int]) -> dict[str, float]:
        seen = {int(key[6:]): count for key, count in counters.items() if key.startswith("stale ") and count}
        mean = sum(stale * count for stale, count in seen.items()) / max(1, sum(seen.values()))
        return {"staleness_mean": mean, "staleness_max": max(seen, default=0)}

    def constants(self) -> dict[str, float]:
        return {"staleness": int(self.staleness.max()), "shortest_step": 1 / (1 + self.staleness.max() / 2)}


_offer, _fold, _apply = constrained.offer, constrained.fold, constrained.apply
_offer_pair, _fold_pair, _apply_pair = rcd.offer, rcd.fold_pair, rcd.apply_pair


@kernel
def _exchange(data: rcd.Data, buffers: LockingBuffers, budget: int) -> None:
    scan(_offer_pair, _fold_pair, _apply_pair, data, buffers, budget)


@kernel
def _general(data: constrained.Data, buffers: LockingBuffers, budget: int) -> None:
    scan(_offer, _fold, _apply, data, buffers, budget)
