"""The method of a job that names none: the best that fits, with any keys that the job does give."""

from typing import Any

from rayrcd.methods import METHODS
from rayrcd.methods.base import Design, Method, Task
from rayrcd.options import KeysError, registered


class DefaultMethod(Method):
    keys: dict[str, Any] = {}  # noqa: RUF012  (pydantic copies defaults)

    def design(self, task: Task) -> Design:
        best, plain = (registered("name", name, METHODS) for name in (task.form.default_method, "rcd"))
        only_rcd = (
            self.keys.keys() - best.model_fields.keys() and self.keys.keys() <= plain.model_fields.keys()
        )
        try:
            method: Method = (plain if only_rcd else best)(**self.keys)
        except KeysError as error:
            raise KeysError(error.faults, "method") from None
        return method.design(task)
