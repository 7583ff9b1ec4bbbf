"""The keys of `interior-point`, and its design."""

from rayrcd.forms.program.form import Programmable
from rayrcd.methods.base import Design, Method
from rayrcd.methods.interior_point.rule import SWEEPS, PredictorCorrector
from rayrcd.methods.needs import Needs, Task
from rayrcd.sampling.sweeps import Sweeps


class InteriorPoint(Method):
    """Mehrotra's primal-dual interior-point method, with its normal equations summed over a spanning tree.

    It solves `Constrained` problems and dispatch, and has nothing to tune. An update is one iteration. Its
    points keep their bounds, but meet the other constraints only as it converges.
    """

    name = "interior-point"
    needs = Needs("general constraints or a dispatch", (Programmable,))
    default_updates = 1000

    def design_for(self, task: Task[Programmable]) -> Design:
        program = task.form.program()
        law = Sweeps(task.network, per_update=SWEEPS * len(program.periods))
        rule = PredictorCorrector(law, exact=program.costs.exact)
        return Design(self, law, lambda: rule, form=program)
