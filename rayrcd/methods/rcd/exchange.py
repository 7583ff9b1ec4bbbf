"""RCD_τ: Necoara, Nesterov and Glineur, "Random block coordinate descent methods for linearly constrained
optimization over networks".

On a path S of τ nodes, with g_i = ∇φ_i(x_i) and the smoothness M_i (the paper's L_i):

    λ = (Σ g_j / M_j) / (Σ 1 / M_j)        x_i += (λ − g_i) / M_i

For a pair that is x_i += (g_j − g_i) / (M_i + M_j). State: x (nodes × d), and the oracle's memory.
"""

import logging
from dataclasses import dataclass
from functools import partial
from typing import Annotated, Literal, NamedTuple, Self

import numpy as np
from pydantic import Field

from rayrcd.errors import InputError
from rayrcd.forms.exchange import Exchange, ExchangeShare
from rayrcd.functions.oracle import Oracle, evaluate
from rayrcd.methods import RCD_VARIANTS
from rayrcd.methods.base import Design, Method, Task
from rayrcd.methods.rcd.rate import decrease_rate
from rayrcd.network.graph import Network
from rayrcd.numerics.arrays import Floats, Rows
from rayrcd.numerics.compiled import inlined, kernel
from rayrcd.options import Count, Positive, Real, registered
from rayrcd.protocols.paths import Kernels, PathBuffers, PathWorker, Update, in_order, when_ready
from rayrcd.protocols.scalar_pairs import pairs_in_order
from rayrcd.protocols.worker import Part, Rule, State, Worker
from rayrcd.sampling.given import Given, given_law
from rayrcd.sampling.law import Law
from rayrcd.sampling.paths import path_law

log = logging.getLogger("rayrcd")


class RCD(Method):
    """Random coordinate descent on paths of `tau` nodes.

    With `sampling="lipschitz"` a path's probability is in proportion to Σ L_i^alpha over its nodes. That is
    the paper's law (16), and its law (14) at the default `alpha` of −1. `"optimal"` solves the paper's SDP
    (22) for a strongly convex problem, else (17) given `radii`, a bound on each node's distance from its
    optimum, else (21). `sdp` overrules that choice. `sampling` may also be a dict from paths to weights.
    """

    name = "rcd"
    tau: Annotated[Count, Field(ge=2)] = 2
    sampling: Literal["uniform", "lipschitz", "optimal"] | Given = "lipschitz"
    alpha: Real = -1.0
    sdp: Literal[17, 21, 22] | None = None
    radii: list[Positive] | None = None

    def design(self, task: Task) -> Design:
        if task.form.structure in RCD_VARIANTS:
            variant: Design = registered("form", task.form.structure, RCD_VARIANTS)(self, task)
            return variant
        form = self.fitting(task, Exchange, "a smooth allocation or consensus problem")
        law = self.law(task.network, form.smoothness, form.strong_convexity)
        return Design(self, law, partial(_rule, form, law))

    def law(self, network: Network, smoothness: Floats, strong_convexity: Floats) -> Law:
        for key, sampling in ("alpha", "lipschitz"), ("sdp", "optimal"), ("radii", "optimal"):
            if self.sampling != sampling and getattr(self, key) != RCD.model_fields[key].default:
                raise InputError(f'{key} belongs to sampling = "{sampling}", not to {self.sampling!r:.60}.')
        if isinstance(self.sampling, list):
            return given_law(network, self.sampling, self.tau)
        exponents = (0.0 if self.sampling == "uniform" else self.alpha) * np.log(smoothness)
        law = path_law(network, self.tau, np.exp(np.maximum(exponents - exponents.max(), -300)))
        if self.sampling != "optimal":
            return law
        from rayrcd.methods.rcd.optimal import optimal_law

        sdp = self.sdp or (22 if strong_convexity.all() else 17 if self.radii else 21)
        if sdp == 22 and not strong_convexity.all():
            raise InputError("The SDP (22) needs strong convexity at every node. Use 17 or 21.")
        if sdp == 17 and len(self.radii or ()) != len(network):
            raise InputError(
                f"The SDP (17) needs `radii`, with an entry for each of the {len(network)} nodes."
            )
        scales = strong_convexity if sdp == 22 else np.ones(len(network))
        return optimal_law(network, law, smoothness, scales, np.array(self.radii) if sdp == 17 else None)

    def uniform(self, reason: str) -> Self:
        """This method for a problem that takes only the uniform law."""
        if self.model_fields_set & {"sampling", "alpha"} and self.sampling != "uniform":
            log.warning(f"With {reason}, rcd draws its nodes uniformly, so `sampling` is not used.")
        return self.model_copy(update={"sampling": "uniform"})


def _rule(form: Exchange, law: Law) -> Rule:
    return Descent(law.width, decrease_rate(law, form.smoothness, form.strong_convexity))


class Data(NamedTuple):
    oracle: Oracle
    smoothness: Floats
    x: Floats
    memory: Floats


@dataclass
class Descent(Rule):
    tau: int
    rate: float | None

    def start(self, share: ExchangeShare) -> State:
        return {"x": share.start(), "memory": share.memory()}

    def worker(self, share: ExchangeShare, state: State, site: Part) -> Worker:
        data, d = Data(share.oracle(), share.smoothness, state["x"], state["memory"]), state["x"].shape[1]
        if self.tau == 2:
            return PathWorker(Kernels(_pairs_alone, _pairs_shared), data, d + 1, site)
        return PathWorker(Kernels(_paths_alone, _paths_shared), data, 2 * d + 1, site)

    def look(self, share: ExchangeShare, state: State, updates: int) -> Rows:
        return share.recover(state["x"], state["memory"])


@inlined
def _up_to_date(data: Data, node: int, updates: int) -> None:
    """A node has nothing to catch up on."""


@inlined
def offer(data: Data, update: Update, position: int, node: int, mine: Floats) -> None:
    """(g_i, M_i), and zeros after them."""
    evaluate(data.oracle, node, data.x[node], mine, data.memory[node])
    mine[data.x.shape[1]] = data.smoothness[node]


@inlined
def fold_pair(data: Data, update: Update, position: int, total: Floats, theirs: Floats) -> None:
    d = data.x.shape[1]
    for k in range(d):
        total[k] = (theirs[k] - total[k]) * (1.0 / (total[d] + theirs[d]))


@inlined
def apply_pair(data: Data, update: Update, position: int, node: int, mine: Floats, total: Floats) -> None:
    for k in range(data.x.shape[1]):
        data.x[node, k] += -total[k] if position else total[k]


@inlined
def _fold_path(data: Data, update: Update, position: int, total: Floats, theirs: Floats) -> None:
    """The total is (g_0, 1 / Σ 1/M_j, λ − g_0). Measuring λ from the first gradient makes its rounding
    error vanish with the steps; otherwise Σ x_i would drift wherever the price is large."""
    d = data.x.shape[1]
    share = total[d] / (total[d] + theirs[d])
    for k in range(d):
        total[d + 1 + k] += share * (theirs[k] - total[k] - total[d + 1 + k])
    total[d] = share * theirs[d]


@inlined
def _apply_path(data: Data, update: Update, position: int, node: int, mine: Floats, total: Floats) -> None:
    d = data.x.shape[1]
    for k in range(d):
        data.x[node, k] += (total[d + 1 + k] - (mine[k] - total[k])) / mine[d]


@kernel
def _pairs_alone(data: Data, buffers: PathBuffers, budget: int) -> None:
    pairs_in_order(offer, fold_pair, apply_pair, _up_to_date, data, data.x, buffers, budget)


@kernel
def _pairs_shared(data: Data, buffers: PathBuffers, budget: int) -> None:
    when_ready(offer, fold_pair, apply_pair, data, buffers, budget)


@kernel
def _paths_alone(data: Data, buffers: PathBuffers, budget: int) -> None:
    in_order(offer, _fold_path, _apply_path, data, buffers, budget)


@kernel
def _paths_shared(data: Data, buffers: PathBuffers, budget: int) -> None:
    when_ready(offer, _fold_path, _apply_path, data, buffers, budget)
