"""`kind = "allocation"`."""

import logging
from typing import Literal

from rayrcd.errors import InputError, some
from rayrcd.files.kinds.base import Context, TableKind
from rayrcd.functions.quadratic import Quadratic
from rayrcd.functions.softplus import Softplus
from rayrcd.options import Real
from rayrcd.problems.allocation import Allocation

log = logging.getLogger("rayrcd")


class AllocationKind(TableKind):
    cost: Literal["quadratic", "softplus"] = "quadratic"
    total: Real | list[Real] = 0.0

    def build(self, context: Context) -> Allocation:
        table = self.read(context.locate(self.data))
        if table.find("lower") or table.find("upper"):
            raise InputError(f"{table.path}: bounds are not supported.")
        needed, optional = (["c2"], ["c1", "c0"]) if self.cost == "quadratic" else (["a", "b", "c", "d"], [])
        columns = {key: table.require(key) for key in needed}
        columns |= {key: name for key in [*optional, "weight"] if (name := table.find(key))}
        if unused := [
            name for name in table.columns if name not in [*columns.values(), *self.node_columns(table)]
        ]:
            log.warning(f"{table.path}: the columns {some(unused)} are not used by {self.cost} costs.")
        numbers = {key: table.numbers(name) for key, name in columns.items()}
        weights = numbers.pop("weight", None)
        costs = Quadratic(**numbers) if self.cost == "quadratic" else Softplus(**numbers)
        return Allocation(costs, self.total, weights=weights, nodes=self.nodes(table))
