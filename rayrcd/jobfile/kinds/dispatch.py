"""`kind = "dispatch"`."""

from rayrcd.errors import InputError
from rayrcd.jobfile.kinds.base import Context, Kind
from rayrcd.options import Real
from rayrcd.problems.dispatch import Dispatch
from rayrcd.readers.matpower import read_case


class DispatchKind(Kind):
    data: str
    total: Real | list[Real] | None = None
    encoding: str | None = None

    def build(self, context: Context) -> Dispatch:
        case = read_case(path := context.locate(self.data), self.encoding)
        try:
            return Dispatch(case, self.total)
        except InputError as error:
            raise InputError(f"{path}: {error}") from None
