"""`rayrcd compare`."""

from collections import Counter, defaultdict
from collections.abc import Sequence
from typing import TYPE_CHECKING, Annotated, Any

import typer

from rayrcd.cli.console import Address, Assignments, JobPath, Out, log, say
from rayrcd.errors import InputError, near_miss
from rayrcd.formatting import aligned

if TYPE_CHECKING:
    from rayrcd.studies.trials import Trial

_AXES = "updates", "messages", "bytes", "gradients", "seconds", "simulated_seconds"
_MEASURES = "gap", "error", "objective", "bound", "disagreement", "constraint_residual", "stationarity"


def _several(name: str, text: str) -> Any:
    return typer.Option(f"--{name}", f"--{name}s", metavar="A,B", help=f"{text} Repeat it, or use commas.")


def compare(
    job: JobPath,
    methods: Annotated[list[str] | None, _several("method", "A method's name, or module:Class.")] = None,
    samplings: Annotated[list[str] | None, _several("sampling", "uniform, lipschitz or optimal.")] = None,
    graphs: Annotated[list[str] | None, _several("graph", "A graph's name or file.")] = None,
    seeds: Annotated[int | None, typer.Option(help="How many seeds to run. By default 3.")] = None,
    x: Annotated[str | None, typer.Option("--x", help=f"The plot's axis: {', '.join(_AXES)}.")] = None,
    y: Annotated[
        str | None, typer.Option("--y", help="What to plot: gap, error, objective and others.")
    ] = None,
    out: Out = None,
    assignments: Assignments = None,
    address: Address = None,
) -> None:
    """Run a job with several methods, laws, graphs and seeds. Options overrule its [compare] table."""
    from rayrcd.jobfile.job import Job
    from rayrcd.store import rundir
    from rayrcd.studies import tables
    from rayrcd.studies.trials import trials
    from rayrcd.studies.variants import Comparison, variants

    lists = {"methods": methods, "samplings": samplings, "graphs": graphs}
    given: dict[str, Any] = {
        key: ",".join(words).replace(", ", ",").split(",") for key, words in lists.items() if words
    }
    given |= {key: value for key, value in {"seeds": seeds, "x": x, "y": y}.items() if value is not None}
    base = Job.read(job).with_assignments(assignments or []).changed({"compare": given})
    keys = base.options("compare", Comparison)
    for axis, known in (keys.x, [*_AXES, *keys.vary]), (keys.y, [*_MEASURES, *_AXES]):
        if axis not in known:
            raise InputError(f"{axis!r} cannot be plotted. {near_miss(axis, known)}")
    if "simulated_seconds" in (keys.x, keys.y) and "timing" not in base.tables:
        raise InputError("simulated_seconds needs a [timing] table, with link_delay or compute_time.")
    if out:
        rundir.check_unused(rundir.lasting(out))
    found, numbers = variants(base, keys), keys.seed_list(base.tables.get("run", {}).get("seed", 0))
    folder, done = None, []
    try:
        for trial in trials(found, numbers, address, errors=keys.y == "error"):
            done.append(trial)
            if trial.history:
                folder = folder or rundir.lasting(out or rundir.fresh_name(f"{job.stem}-compare"))
                tables.write_events(folder, trial, found.index(trial.variant) + 1)
            if trial.seed == numbers[-1] and trial.history:
                log.info(
                    f"{len(done):,} of {len(found) * len(numbers):,} runs are done: {trial.variant.label}"
                )
    finally:
        if folder is not None:
            tables.write_tables(folder, done)
    if folder is None:
        raise InputError(f"No run could be done. {done[0].variant.label}: {done[0].reason}")
    say(_table(done, named=bool(keys.methods) or found[0].method == ""))
    if drawn := [trial for trial in done if keys.y in trial.history]:
        try:
            from rayrcd.studies.plot import plot

            folder.write("compare.png", plot(drawn, keys.x, keys.y, keys.title))
        except InputError as error:
            log.warning(str(error))
    say(f"\nThe results are in {folder.uri}. See them with: tensorboard --logdir {folder.uri}")


def _table(trials: Sequence["Trial"], named: bool) -> str:
    """Medians over seeds. A method that does not fit is only mentioned if it was asked for by name."""
    import numpy as np

    groups, reasons = defaultdict(list), {}
    for trial in trials:
        if trial.history:
            groups[trial.variant.label].append(trial)
        elif named or trial.status == "failed":
            reasons[trial.variant.label] = f"{trial.status}: {trial.reason}"
    shown = {"updates": ",.0f", "messages": ",.0f", "gradients": ",.0f", "seconds": ".3g"}
    shown |= {"simulated_seconds": ".4g", "objective": ".10g", "gap": ".2e", "error": ".2e"}
    shown = {name: form for name, form in shown.items() if any(name in trial.history for trial in trials)}
    rows = [["", "status", *shown]]
    for label, runs in groups.items():
        status = ", ".join(f"{count} {name}" for name, count in Counter(run.status for run in runs).items())
        medians = {name: np.median([run.history.get(name, [np.nan])[-1] for run in runs]) for name in shown}
        rows.append([label, status, *(format(medians[name], form) for name, form in shown.items())])
    return "\n".join([aligned(rows, right=2), *(f"{label}: {reason}" for label, reason in reasons.items())])
