"""`rayrcd plan`."""

import json
from typing import Annotated, Any

import typer

from rayrcd.cli.console import Address, Assignments, JobPath, say
from rayrcd.formatting import aligned


def plan(
    job: JobPath,
    as_json: Annotated[bool, typer.Option("--json", help="Print the facts as JSON.")] = False,
    assignments: Assignments = None,
    address: Address = None,
) -> None:
    """Show a job's rate, forecast and placement. Nothing is solved."""
    from rayrcd.jobfile.job import Job
    from rayrcd.studies.plan import plan_report

    facts = plan_report(Job.read(job).with_assignments(assignments or []).spec(), address)
    say(json.dumps(facts, indent=2) if as_json else _report(facts))


def _report(facts: dict[str, Any]) -> str:
    from rayrcd.formatting import duration

    def number(key: str, absent: str) -> str:
        return absent if facts[key] is None else f"{facts[key]:.4g}"

    rate, updates, bound = facts["rate"], facts["forecast_updates"], facts["updates_for_95_percent"]
    rows = [
        ("network", f"{facts['nodes']:,} nodes, {facts['edges']:,} edges"),
        ("spectral gap", number("spectral_gap", "not computed for so many nodes")),
        ("conditioning", number("condition_number", "not strongly convex")),
        ("method", ", ".join(f"{key} = {value!s:.40}" for key, value in facts["method"].items())),
        *((f"  {name}", f"{value:.6g}") for name, value in facts["constants"].items()),
        (
            "rate",
            f"{rate:.4g}: the error falls by e in {1 / rate:,.0f} updates"
            if rate
            else "no linear one is known",
        ),
        ("first gap", number("first_gap", "none is known")),
        (
            "forecast",
            f"up to {updates:,} updates, about {duration(facts['forecast_seconds'])}" if updates else "none",
        ),
        *([("with 95% odds", f"at most {bound:,} updates")] if bound else []),
        ("actors", f"{facts['actors']:,}: {facts['placement']}"),
        ("memory", f"about {facts['memory_bytes'] / 1e9:.1f} GB"),
        (
            "advice",
            ("the run may be long: " if facts["long"] else "to shorten the run: ")
            + ("; ".join(facts["advice"]) or "nothing"),
        ),
        *(("note", note) for note in facts["notes"]),
    ]
    return aligned(rows)
