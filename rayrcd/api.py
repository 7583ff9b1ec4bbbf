"""`solve` and `resume`."""

from typing import Any

from rayrcd.errors import InputError
from rayrcd.jobfile.job import Job
from rayrcd.methods.base import Method
from rayrcd.network.delays import Timing
from rayrcd.problems.base import Problem
from rayrcd.result import Result
from rayrcd.runtime.run import Output, Where, run
from rayrcd.runtime.spec import RunSpec
from rayrcd.settings import Settings
from rayrcd.store import rundir


def solve(
    problem: Problem,
    graph: Any = None,
    method: Method | None = None,
    *,
    out: Where | None = None,
    address: str | None = None,
    timing: Timing | None = None,
    progress: bool = False,
    **settings: Any,
) -> Result:
    """Solve a problem over a network.

    `graph` is a networkx graph, the name of a graph such as "ring", or a `Topology`; it is complete by
    default. `method` defaults to the best that fits. `out` is a run directory; without it nothing is
    written. `settings` are the keys of a job's `[run]` table, such as `tol`, `seed`, `actors` and `engine`.

    If Ray is already initialised it is used and left running. Otherwise the run joins `address`, or starts
    a private Ray and ends it afterwards. Raises `InputError` for bad input, `RunError` if the run fails,
    and `Interrupted` after Ctrl-C. A run that stops short of `tol` says so in `Result.status`.
    """
    spec = RunSpec(problem, graph, method, timing, Settings(**settings))
    return run(spec, Output(out, progress=progress), address)


def resume(
    directory: Where,
    problem: Problem | None = None,
    graph: Any = None,
    method: Method | None = None,
    *,
    address: str | None = None,
    progress: bool = False,
    **settings: Any,
) -> Result:
    """Go on from the last checkpoint of a run directory, with any changed `settings`.

    No code is ever stored, so a run that `solve` began needs its `problem` again, and its `graph` and
    `method` unless they were a named graph and a built-in method. A changed problem is refused.
    """
    output, job = Output(directory, resuming=True, progress=progress), Job.of_run(rundir.lasting(directory))
    if problem is None and (graph is not None or method is not None):
        raise InputError("Give the problem too, or neither a graph nor a method.")
    return run(job.changed({"run": settings}).spec(problem, graph, method), output, address)
