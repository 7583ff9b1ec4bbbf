"""`kind = "custom"`: a function of the user's makes the problem. This runs the user's code."""

import traceback
from typing import Any

from rayrcd.errors import Error, InputError
from rayrcd.jobfile.kinds.base import Context, Kind
from rayrcd.problems.base import Problem


class CustomKind(Kind):
    paths = ("path",)
    factory: str
    path: str = "."
    arguments: dict[str, Any] = {}  # noqa: RUF012  (pydantic copies defaults)

    def build(self, context: Context) -> Problem:
        try:
            problem = context.load(self.factory, self.path)(**self.arguments)
        except Error:
            raise
        except Exception as error:
            frame = traceback.extract_tb(error.__traceback__)[-1]
            raise InputError(
                f"{self.factory} raised {type(error).__name__}: {error} "
                f"({frame.filename}, line {frame.lineno})"
            ) from error
        if not isinstance(problem, Problem):
            raise InputError(
                f"{self.factory} must return a problem, such as rayrcd.Consensus, not {problem!r:.80}."
            )
        return problem
