"""`kind = "allocation"`."""

import logging
import math
from typing import Literal

from rayrcd.errors import InputError, some
from rayrcd.functions.quadratic import Quadratic
from rayrcd.functions.softplus import Softplus
from rayrcd.jobfile.kinds.base import Context, TableKind
from rayrcd.options import Real
from rayrcd.problems.allocation import Allocation

_COEFFICIENTS = {"quadratic": ("c2", "c1", "c0"), "softplus": ("a", "b", "c", "d")}
_EMPTY = {"lower": -math.inf, "upper": math.inf, "l1": 0.0, "weight": None}
"""The optional columns, and what an empty cell means in each."""

log = logging.getLogger("rayrcd")


class AllocationKind(TableKind):
    cost: Literal["quadratic", "softplus"] = "quadratic"
    total: Real | list[Real] = 0.0

    def build(self, context: Context) -> Allocation:
        table, keys = self.read(context.locate(self.data)), _COEFFICIENTS[self.cost]
        columns = {key: name for key in (*keys, *_EMPTY) if (name := table.find(key))}
        if not columns.keys() & keys and table.find("a") and table.find("b"):
            raise InputError(
                f'{table.path} has no column c2 or c1. For the columns a to d, set cost = "softplus".'
            )
        for key in keys if self.cost == "softplus" else ["c2"] * ("c1" not in columns):
            table.require(key)
        if unused := [n for n in table.columns if n not in [*columns.values(), *self.node_columns(table)]]:
            table.refuse_near_misses(unused, {*keys, *_EMPTY, "node"} - columns.keys())
            log.warning(f"{table.path}: the columns {some(unused)} are not used by {self.cost} costs.")
        numbers = {key: table.numbers(name, _EMPTY.get(key)) for key, name in columns.items()}
        costs = (Quadratic if self.cost == "quadratic" else Softplus)(
            *(numbers.get(key, 0.0) for key in keys)
        )
        lower, upper, l1, weights = map(numbers.get, _EMPTY)
        nodes = self.nodes(table)
        return Allocation(costs, self.total, weights=weights, lower=lower, upper=upper, l1=l1, nodes=nodes)
