"""Economic dispatch: the cheapest outputs of a grid's generators that meet its demand.

Every bus is a node, and holds its first generator if it has any. Each further generator is a node of its
own, joined to its bus. A graph that names the generators themselves needs no buses.
"""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np

from rayrcd.errors import InputError, some
from rayrcd.forms.base import Answer, Certificate, Form
from rayrcd.forms.composite import Composite
from rayrcd.functions.kinks import Kinks, checked_curve
from rayrcd.functions.polynomial import Polynomial
from rayrcd.network.components import components, strays
from rayrcd.network.graph import Network
from rayrcd.numerics.arrays import Floats, Ints, floats
from rayrcd.problems.base import AtNodes, Problem

_BUS, _BUS_TYPE, _LOAD, _ISOLATED = 0, 1, 2, 4
_STATUS, _PMAX, _PMIN, _BRANCH_STATUS = 7, 8, 9, 10
_MODEL, _COUNT, _COST, _PIECEWISE, _POLYNOMIAL = 0, 3, 4, 1, 2


class Dispatch(Problem):
    """`case` holds MATPOWER's tables `bus`, `gen`, `branch` and `gencost`. `total` is the demand, or a list
    of them for several periods. By default it is the sum of the buses' loads."""

    def __init__(self, case: Mapping[str, Any], total: Any = None) -> None:
        bus, gen, branch, gencost = (
            np.asarray(case[name], float) for name in ("bus", "gen", "branch", "gencost")
        )
        if len(gencost) not in (len(gen), 2 * len(gen)):
            raise InputError(f"The case has {len(gen):,} generators, but {len(gencost):,} rows of gencost.")
        live = bus[:, _BUS_TYPE] != _ISOLATED
        self._buses = [f"{number:.0f}" for number in bus[live, _BUS]]
        at, ends = _places(bus, live, gen[:, 0], "gen"), _places(bus, live, branch[:, :2], "branch")
        self._branches = ends[(branch[:, _BRANCH_STATUS] > 0) & (ends >= 0).all(axis=1)]
        if not len(units := np.flatnonzero((gen[:, _STATUS] > 0) & (at >= 0))):
            raise InputError("The case has no generator in service.")
        if (piece := components(len(self._buses), self._branches)).any():
            raise InputError(
                f"The case has {len(np.unique(piece)):,} islands: no branch in service joins the buses "
                f"{some(self._buses[node] for node in strays(piece))} to the rest. Dispatch each island "
                f"alone."
            )
        self._at, self._names = at[units], [f"gen {unit + 1}" for unit in units]
        self.labels, self.count = self._names, len(units)
        self._limits = floats("PMIN and PMAX", gen[units][:, [_PMIN, _PMAX]], 2, infinite=True)
        if (crossed := self._limits[:, 0] > self._limits[:, 1]).any():
            raise InputError(
                f"The problem is infeasible: {self._names[crossed.argmax()]} has PMIN above PMAX."
            )
        self._costs = [_cost(row, name) for row, name in zip(gencost[units], self._names, strict=True)]
        self._total = floats("The demand", bus[live, _LOAD].sum() if total is None else total, 0, 1)

    def own_network(self) -> Network:
        return Network.of(self._buses, self._branches)

    def extended(self, network: Network) -> Network:
        if self._names[0] in map(str, network.labels):
            return network
        nodes = self._nodes(network, len(network))
        further = np.flatnonzero(nodes >= len(network))
        leaves = np.column_stack([self._bus_nodes(network)[further], nodes[further]])
        labels = [*network.labels, *(self._names[unit] for unit in further)]
        return Network.of(labels, np.vstack([network.edges, leaves]), network.source)

    def pose(self, network: Network, at_nodes: AtNodes) -> Form:
        if self._names[0] in map(str, network.labels):
            nodes = network.locate(self._names)
        else:
            nodes = self._nodes(network, len(network) - len(self._at) + len(np.unique(self._at)))
        count, periods = len(network), self._total.size
        lower, upper = np.zeros((2, count))
        lower[nodes], upper[nodes] = self._limits.T
        coefficients = np.zeros((count, max(len(cost) if cost.ndim == 1 else 1 for cost in self._costs)))
        curves: list[Floats | None] = [None] * count
        for node, cost, name in zip(nodes, self._costs, self._names, strict=True):
            if cost.ndim == 2:
                curves[node] = cost
                continue
            coefficients[node, : len(cost)] = cost
            if len(cost) > 3 and np.isinf(upper[node] - lower[node]):
                raise InputError(
                    f"The cost of {name} has a degree above 2, so it needs a finite PMIN and PMAX."
                )
        costs = Polynomial(coefficients, lower, upper, periods)
        if (concave := costs.strong_convexity[nodes] < 0).any():
            raise InputError(f"The cost of {self._names[concave.argmax()]} is not convex between its limits.")
        lower, upper = (np.repeat(limit[:, None], periods, axis=1) for limit in (lower, upper))
        columns = [f"output {period + 1}" for period in range(periods)] if periods > 1 else ["output"]
        return DispatchForm(
            network, costs, Kinks.of(lower, upper, np.zeros_like(lower), curves), [None] * count,
            np.ones(count), self._total.reshape(-1), columns, self._total.ndim == 0,
            nodes, self._names, [self._buses[bus] for bus in self._at],
        )  # fmt: skip

    def _bus_nodes(self, network: Network) -> Ints:
        return network.locate([self._buses[bus] for bus in self._at], "The case")

    def _nodes(self, network: Network, first_further: int) -> Ints:
        nodes, further = self._bus_nodes(network), np.ones(len(self._at), bool)
        further[np.unique(self._at, return_index=True)[1]] = False
        nodes[further] = first_further + np.arange(further.sum())
        return nodes


@dataclass(eq=False)
class DispatchForm(Composite):
    units: Ints
    names: list[str]
    buses: list[str]
    notes = ("Dispatch ignores line limits and losses: the branches only carry messages.",)

    def answer(self, certificate: Certificate) -> Answer:
        x = certificate.values[self.units]
        details = {"demand": self.total.item() if self.scalar else self.total.tolist(), "note": self.notes[0]}
        return Answer(
            x[:, 0] if self.scalar else x, self.names, x, self.columns, details, {"bus": self.buses}
        )


def _places(bus: Floats, live: Any, numbers: Floats, table: str) -> Ints:
    """The index of each bus number among the buses in service, or -1."""
    order = np.argsort(bus[:, _BUS])
    known = bus[order, _BUS]
    if not len(known) or (np.diff(known) == 0).any():
        raise InputError("The case's table of buses is empty, or has a bus number twice.")
    found = np.minimum(np.searchsorted(known, numbers), len(known) - 1)
    if len(wrong := np.argwhere(known[found] != numbers)):
        number = numbers[tuple(wrong[0])]
        raise InputError(
            f"Row {wrong[0, 0] + 1} of {table} names the bus {number:.0f}, which the case lacks."
        )
    return np.where(live, np.cumsum(live) - 1, -1)[order[found]]


def _cost(row: Floats, name: str) -> Floats:
    """A polynomial's coefficients from the constant term up, or a curve's points."""
    if row[_MODEL] not in (_PIECEWISE, _POLYNOMIAL):
        raise InputError(f"The cost of {name} has the model {row[_MODEL]:g}, where 1 or 2 is due.")
    size = row[_COUNT] * (2 if row[_MODEL] == _PIECEWISE else 1)
    if not 0 <= size <= len(row) - _COST or not np.isfinite(values := row[_COST : _COST + int(size)]).all():
        raise InputError(f"The cost of {name} declares {size:g} numbers, but its row does not hold them.")
    if row[_MODEL] == _PIECEWISE:
        return checked_curve(values.reshape(-1, 2), f"The cost of {name}")
    return np.trim_zeros(values, "f")[::-1] if values.any() else np.zeros(1)
