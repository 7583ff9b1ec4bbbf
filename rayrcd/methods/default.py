"""The method of a run that names none."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any

from rayrcd.forms.base import Form
from rayrcd.methods.base import Design, best_fit, method_named
from rayrcd.methods.needs import Task
from rayrcd.options import KeysError


@dataclass(frozen=True)
class DefaultMethod:
    """The best method that fits, with any keys that a job does give."""

    keys: Mapping[str, Any] = field(default_factory=dict)

    def design(self, task: Task[Form]) -> Design:
        chosen = best_fit(task, keyed=bool(self.keys))
        if self.keys.keys() - chosen.model_fields.keys():
            rcd = method_named("rcd")
            if self.keys.keys() <= rcd.model_fields.keys():  # such as tau, which asks for rcd
                chosen = rcd
        try:
            method = chosen(**self.keys)
        except KeysError as error:
            raise KeysError(error.faults, "method") from None
        return method.design(task)
