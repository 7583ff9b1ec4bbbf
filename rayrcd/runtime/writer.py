"""Turns a run's run_state into its files and its result."""

import logging
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

from rayrcd.errors import RunError
from rayrcd.forms.base import Answer
from rayrcd.result import Result
from rayrcd.runtime.plan import Plan
from rayrcd.runtime.state import RunState
from rayrcd.runtime.stopping import Verdict, reported_gap
from rayrcd.store import checkpoint, rundir
from rayrcd.store.folder import Folder

log = logging.getLogger("rayrcd")


@dataclass
class RunWriter:
    plan: Plan
    run_state: RunState
    folder: Folder | None
    actors: int
    last_checkpoint: str | None

    def store(self, saved: checkpoint.Checkpoint) -> None:
        if self.folder is None:
            return
        try:
            self.last_checkpoint = checkpoint.save(self.folder, saved, self.last_checkpoint)
            self.folder.write("metrics.parquet", saved.metrics)
        except OSError as error:
            log.warning(f"A checkpoint could not be written: {error.strerror or error}. The last one stands.")

    def finish(self, verdict: Verdict) -> Result | None:
        """Write the run's files. There is no result if it failed, or ended before its first cut."""
        run_state = self.run_state
        summary: dict[str, Any] = {
            "status": verdict.status, "reason": verdict.reason, "objective": None, "gap": None,
            "updates": max(run_state.updates, 0), "messages": run_state.counters.get("messages", 0),
            "actors": self.actors, "restarts": run_state.restarts, "seconds": run_state.seconds,
        }  # fmt: skip
        if verdict.status == "failed" or run_state.best is None:
            self._write(summary, None)
            return None
        best = verdict.status != "converged" and self.plan.design.rule.keeps_best
        certificate = run_state.best if best or verdict.status == "interrupted" else run_state.last
        assert certificate is not None
        answer, price = self.plan.form.answer(certificate), certificate.price
        summary |= {"objective": certificate.objective, "gap": reported_gap(certificate)}
        priced: Mapping[str, Any] = (
            {} if price is None else {"price": price.item() if price.size == 1 else price}
        )
        self._write({**summary, **priced, **answer.details}, answer)
        return Result(
            **summary, x=answer.x, price=priced.get("price"), nodes=answer.names, by_node=answer.rows,
            columns=answer.columns, details=answer.details, history=run_state.history.columns(),
            directory=self.folder.uri if self.folder else None,
        )  # fmt: skip

    def _write(self, summary: Mapping[str, Any], answer: Answer | None) -> None:
        if self.folder is None:
            return
        try:
            if answer is not None:
                rundir.write_solution(self.folder, answer)
            if self.run_state.updates >= 0:
                self.folder.write("metrics.parquet", self.run_state.history.encode())
            rundir.write_summary(self.folder, summary)
        except OSError as error:
            raise RunError(
                f"The result could not be written to {self.folder.uri}: {error.strerror or error}. "
                "Make room, and `rayrcd resume` goes on from the last checkpoint."
            ) from error
