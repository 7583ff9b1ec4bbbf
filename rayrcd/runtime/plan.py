"""All that is decided before a run: the form, the method's design, the windows and the placement."""

import math
from collections.abc import Iterator, Mapping
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any, cast

from rayrcd.arrays import Ints, take
from rayrcd.errors import InputError
from rayrcd.fingerprints import digest
from rayrcd.methods.base import Design, Method, Site, State, Task
from rayrcd.methods.fitting import Fitting
from rayrcd.network.delays import Timing
from rayrcd.network.graph import Network
from rayrcd.network.named import Name, Topology
from rayrcd.network.partition import members
from rayrcd.problems.form import Form, Problem, Share
from rayrcd.runtime.placement import Machines, Placement, node_pins, place
from rayrcd.sampling.law import Nothing
from rayrcd.settings import Settings

_WINDOW_SECONDS = 0.05
_WINDOW_ENTRIES = 2**21


@dataclass(frozen=True, eq=False)
class Plan:
    task: Task
    design: Design
    placement: Placement
    settings: Settings

    @property
    def form(self) -> Form:
        return self.task.form

    @property
    def network(self) -> Network:
        return self.task.network

    @property
    def budget(self) -> int:
        """The most updates that the run may do."""
        if isinstance(self.design.law, Nothing):
            return 0
        if self.settings.max_updates is not None:
            return self.settings.max_updates
        return self.design.method.default_updates if self.settings.tol else 10**6

    @cached_property
    def parts(self) -> list[Ints]:
        return members(self.placement.owner)

    @cached_property
    def shares(self) -> list[Share]:
        return [self.form.share(nodes) for nodes in self.parts]

    def site(self, part: int) -> Site:
        return Site(part, self.placement.owner, self.design.law.routes)

    def state_of(self, part: int, state: State | None) -> State | None:
        return state and {name: take(rows, self.parts[part]) for name, rows in state.items()}

    def windows(self, start: int) -> Iterator[tuple[int, int]]:
        """The windows from update `start` to the budget. Their ends depend on the problem and method alone.

        Each is an eighth of the run so far, so a run overshoots its tolerance by no more than that, up to a
        length that bounds memory and keeps checkpoints and progress frequent.
        """
        law = self.design.law
        shortest, by_time = law.epoch(len(self.network)), _WINDOW_SECONDS / law.seconds(self.form.seconds)
        longest = max(int(min(max(by_time, 16 * shortest), _WINDOW_ENTRIES / law.width)), 2 * shortest)
        stop = 0
        while start < self.budget:
            stop += min(max(stop // 8, shortest), longest)
            if stop > start:
                yield start, min(stop, self.budget)
                start = stop

    @cached_property
    def fingerprints(self) -> dict[str, str]:
        """What must stay the same for a checkpoint to be of this run."""
        method = self.design.method
        return {
            "data": self.form.fingerprint(),
            "graph": self.network.fingerprint(),
            "method": digest(method.name, sorted(method.table(exclude_defaults=True).items())),
            "seed": str(self.settings.seed),
        }


@dataclass(frozen=True)
class Order:
    """What a user asked for, by a job file or by `solve`."""

    problem: Problem
    graph: Any = None
    method: Method | None = None
    timing: Timing | None = None
    settings: Settings = field(default_factory=Settings)
    tables: Mapping[str, Mapping[str, Any]] = field(default_factory=dict)
    """The job file's `problem` and `network` tables, if there is one."""
    work_seconds: float | None = None
    """Without `max_updates`, the budget is as many updates as are modelled to take this long."""

    def __post_init__(self) -> None:
        for name, kind, example in (("problem", Problem, "Ridge(X, y)"), ("method", Method, "ESDACD()")):
            if not isinstance(value := getattr(self, name), kind) and (value is not None or kind is Problem):
                raise InputError(f"The {name} must be one such as rayrcd.{example}, not {value!r:.80}.")

    def describe(self, plan: Plan) -> dict[str, dict[str, Any]]:
        """The tables of a job file, with every default filled in."""
        method, network = plan.design.method, dict(self.tables.get("network", {}))
        if isinstance(self.graph, Topology):
            network = self.graph.table()
        elif isinstance(self.graph, str):
            network = {"graph": self.graph}
        if "graph" in network or (plan.network.complete and self.graph is None):
            network = {"graph": "complete"} | network | {"nodes": len(plan.network)}
        return {
            "problem": dict(self.tables.get("problem", {"python": type(self.problem).__name__})),
            "network": network,
            "method": {"name": method.name} | method.table() | dict(self.tables.get("method", {})),
            **({"timing": self.timing.table()} if self.timing else {}),
            "run": self.settings.table() | {"max_updates": plan.budget},
        }


def make_plan(order: Order, machines: Machines) -> Plan:
    network = order.problem.extended(_network(order.problem, order.graph))
    pins = node_pins(network, order.settings.pin)
    form = order.problem.pose(network, lambda calls: machines.survey(calls, pins))
    task = Task(form, network, order.timing.on(network) if order.timing else None)
    design = (order.method or Fitting()).design(task)
    plan = Plan(task, design, place(task, design.law, order.settings, machines), order.settings)
    if order.work_seconds and order.settings.max_updates is None and plan.budget:
        budget = min(plan.budget, math.ceil(order.work_seconds / (design.law.seconds(form.seconds) + 3e-8)))
        return replace(plan, settings=order.settings.model_copy(update={"max_updates": budget}))
    return plan


def _network(problem: Problem, graph: Any) -> Network:
    """The network that a `graph` argument means: a networkx graph, a name, a Topology or None."""
    if graph is None and (own := problem.own_network()) is not None:
        return own
    if graph is None or isinstance(graph, str):
        graph = Topology(graph=cast(Name, graph or "complete"))
    if isinstance(graph, Topology):
        if problem.count and graph.nodes and problem.count != graph.nodes:
            raise InputError(f"The graph has {graph.nodes:,} nodes, but the problem has {problem.count:,}.")
        network = graph.build(graph.nodes or problem.count or problem.default_count)
        numbered = problem.labels is None or set(map(str, problem.labels)) == set(map(str, network.labels))
        return network if numbered else network.relabelled(problem.labels or ())
    if not hasattr(graph, "is_directed"):
        raise InputError(f"The graph must be a networkx graph, a name or a Topology, not {graph!r:.80}.")
    return Network.from_networkx(graph)
