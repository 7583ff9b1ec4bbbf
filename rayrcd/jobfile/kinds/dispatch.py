"""`kind = "dispatch"`."""

from rayrcd.errors import InputError
from rayrcd.jobfile.kinds.base import Context, Kind
from rayrcd.options import Real
from rayrcd.problems.dispatch import Dispatch
from rayrcd.readers.matpower import read_case


class DispatchKind(Kind):
    """A MATPOWER case. docs/dispatch.md gives the keys."""

    data: str
    total: Real | list[Real] | None = None
    line_limits: bool = False
    encoding: str | None = None

    def build(self, context: Context) -> Dispatch:
        path = context.locate(self.data)
        case = read_case(path, self.encoding)
        try:
            return Dispatch(case, self.total, line_limits=self.line_limits)
        except InputError as error:
            raise InputError(f"{path}: {error}") from None
