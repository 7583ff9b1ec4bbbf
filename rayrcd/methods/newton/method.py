"""Newton's method by sums up a spanning tree, for models of up to some thousand coefficients.

In a sweep, each node's value, gradient and Hessian at the common point are summed up the tree. If the value
has fallen, the root sends down the point plus Newton's step. If not, it sends the point halfway back to the
last one that it accepted. Only the sum need be definite, so a site may have a single row.

State: the point (nodes × d), and the sweeps done. The root also keeps the accepted point and a value to beat.
"""

from collections.abc import Iterator
from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np

from rayrcd.forms.consensus.form import ConsensusForm, ConsensusShare
from rayrcd.forms.glm.form import GLMForm, GLMShare
from rayrcd.methods.base import Design, Method
from rayrcd.methods.needs import STRONGLY_CONVEX, Needs, Task
from rayrcd.methods.newton.forecast import esdacd_seconds, newton_seconds
from rayrcd.numerics.arrays import Floats
from rayrcd.numerics.expansion import Expansion, packed
from rayrcd.protocols.tree.fold import Terms, Totals
from rayrcd.protocols.tree.sweeps import Sweep, TreeRule
from rayrcd.protocols.worker import State
from rayrcd.sampling.sweeps import Sweeps

_ROUNDING = 1e-9
"""Near the optimum a step gains less than the value's rounding, so a rise of this fraction is no rise."""
_PROBLEM = "a glm, ridge or logistic problem"


def _hessians(task: Task[ConsensusForm | GLMForm]) -> str | None:
    return None if isinstance(task.form, GLMForm) or task.form.has_hessians else _PROBLEM


def _finishes_first(task: Task[Any]) -> bool:
    """With `tol = 0` a run does a given number of updates, and ESDACD's are the cheaper."""
    if STRONGLY_CONVEX.unmet(task) or not task.form.guaranteed:
        return True
    return task.tol > 0 and newton_seconds(task) < esdacd_seconds(task)


class Newton(Method):
    """Newton's method, in which an update is one sweep up and down a spanning tree. It has no parameters.

    It solves `GLM`, `Ridge` and `Logistic` in a handful of sweeps, whatever the columns' units, and needs no
    strong convexity at any one node. A message holds a Hessian.
    """

    name = "newton"
    needs = Needs(_PROBLEM, (GLMForm, ConsensusForm), (_hessians,), preferred=_finishes_first)
    default_updates = 100

    def design_for(self, task: Task[ConsensusForm | GLMForm]) -> Design:
        form = task.form
        law = Sweeps(task.network)
        dimension = len(form.study.terms) if isinstance(form, GLMForm) else form.family.dimension
        return Design(self, law, lambda: _Newton(law, dimension))


@dataclass
class _Newton(TreeRule[ConsensusShare | GLMShare]):
    """The rule above."""

    dimension: int

    def start(self, share: ConsensusShare | GLMShare) -> State:
        count = len(share.nodes)
        return {
            "point": np.zeros((count, self.dimension)),
            "sweeps": np.zeros((count, 1), np.int64),
            "accepted": np.zeros((count, self.dimension)),
            "to_beat": np.zeros((count, 1)),
        }

    def update(self, share: ConsensusShare | GLMShare, state: State, sweep: Sweep) -> Iterator[int]:
        terms = Terms(_expansions(share, state["point"][0], first=not state["sweeps"].any()))
        state["point"][:] = yield from sweep(terms, partial(self._next_point, share, state))
        state["sweeps"] += 1

    def look(self, share: ConsensusShare | GLMShare, state: State, updates: int) -> Floats:
        return np.asarray(state["point"])

    def constants(self) -> dict[str, float]:
        return {"tree depth": self.law.tree.depth}

    def _next_point(self, share: Any, state: State, totals: Totals) -> Floats:
        root = self.root_in(share)
        point = state["point"][root]
        expansion = Expansion.unpacked(totals.sums)
        first = not state["sweeps"].any()
        if not first and not (
            np.isfinite(totals.sums).all() and expansion.value <= state["to_beat"][root, 0]
        ):
            return np.asarray((state["accepted"][root] + point) / 2)
        # A start from the data need not lie downhill from 0, so that step has only to be no disaster.
        slack = 1.0 if first and isinstance(share, GLMShare) else _ROUNDING
        state["accepted"][root] = point
        state["to_beat"][root] = expansion.value + slack * abs(expansion.value)
        return np.asarray(point + expansion.step)


def _expansions(share: ConsensusShare | GLMShare, point: Floats, *, first: bool) -> Floats:
    if isinstance(share, GLMShare):
        return share.expansions(point, first=first)
    functions = share.functions
    return packed(functions.values(point), functions.gradients(point), functions.hessians(point))
