"""What every method has.

A `Method` holds the user's choices. For a task it makes a `Design`: a sampling law for the scheduler, and a
`Rule`, with its constants, for the actors.
"""

from abc import ABC, abstractmethod
from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property
from typing import ClassVar, TypeVar

from rayrcd.errors import InputError
from rayrcd.forms.base import Form
from rayrcd.forms.exchange import Exchange
from rayrcd.network.delays import Delays
from rayrcd.network.graph import Network
from rayrcd.options import Options
from rayrcd.protocols.worker import Rule
from rayrcd.sampling.law import Law

FormType = TypeVar("FormType", bound=Form)


@dataclass(frozen=True)
class Task:
    """What a method designs for."""

    form: Form
    network: Network
    delays: Delays | None = None


@dataclass(frozen=True)
class Design:
    method: "Method"
    """The method, with every choice that it left open filled in."""
    law: Law
    make_rule: Callable[[], Rule]
    """Spectra can be slow, so they are left to this call, which is made while Ray starts."""

    @cached_property
    def rule(self) -> Rule:
        return self.make_rule()


class Method(Options, ABC):
    name: ClassVar[str]
    default_updates: ClassVar[int] = 10**10
    """The budget of a run that has a tolerance and no `max_updates`."""

    @abstractmethod
    def design(self, task: Task) -> Design:
        """Raises InputError if the method does not fit the problem or the graph."""

    def fitting(self, task: Task, kind: type[FormType], needs: str) -> FormType:
        """The task's form, if it is of the kind that this method solves."""
        if not isinstance(task.form, kind):
            found = f", but {task.form.obstacle}" * bool(task.form.obstacle)
            raise InputError(f"The method {self.name} needs {needs}{found}. Use {task.form.default_method}.")
        return task.form

    def strongly_convex(self, task: Task) -> Exchange:
        form = self.fitting(task, Exchange, "a smooth, strongly convex allocation or consensus problem")
        if (flat := form.strong_convexity == 0).any():
            name = task.network.name(int(flat.argmax()))
            raise InputError(f"{self.name.upper()} needs strong convexity; node {name!r} has none. Use rcd.")
        return form
