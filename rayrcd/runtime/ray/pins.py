"""A pin names the machines that a node may run on: a Ray label, written key=value, or a custom resource."""

import re
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import ray

from rayrcd.errors import InputError

_BUILT_IN = ("CPU", "GPU", "memory", "object_store_memory", "bundle")
_SLIVER = 0.001
"""How much of a resource is asked for, so that many actors fit in one unit."""


@dataclass(frozen=True)
class Pin:
    """One value of `run.pin`. The empty one allows any machine."""

    text: str

    @property
    def labels(self) -> dict[str, str]:
        key, labelled, value = self.text.partition("=")
        return {key.strip(): value.strip()} if labelled else {}

    @property
    def resources(self) -> dict[str, float]:
        return {self.text: _SLIVER} if self.text and not self.labels else {}

    @property
    def options(self) -> dict[str, Any]:
        """For a task or an actor."""
        return {"label_selector": self.labels or None, "resources": self.resources}

    def check(self) -> None:
        """Raise InputError if Ray would reject it."""
        try:
            if self.text in _BUILT_IN:
                raise ValueError("It is one of Ray's own resources, and not a custom one.")
            ray.remote(**self.options)(lambda: None)
        except (ValueError, TypeError) as error:
            raise InputError(f"run.pin: Ray does not accept {self.text!r}. {error}") from None

    def allows(self, machine: Mapping[str, Any]) -> bool:
        """`machine` is an entry of `ray.nodes()`."""
        if not self.resources.keys() <= machine["Resources"].keys():
            return False
        return all(_selects(value, machine["Labels"].get(key)) for key, value in self.labels.items())


def _selects(selector: str, label: str | None) -> bool:
    """Ray's selectors are a value or `in(a, b)`, and `!` before either negates it."""
    if selector.startswith("!"):
        return not _selects(selector[1:], label)
    listed = re.fullmatch(r"in\((.*)\)", selector)
    return label in re.split(r"\s*,\s*", listed[1]) if listed else label == selector
