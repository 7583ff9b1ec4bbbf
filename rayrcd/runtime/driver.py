"""The one loop that drives every run: schedule a few windows ahead, certify each cut, save, recover."""

import logging
import math
import time
from collections import Counter, deque
from collections.abc import Callable, Sequence
from itertools import islice
from typing import Any

from rayrcd.errors import InputError, LostError, NodeError, RunError
from rayrcd.forms.base import Certificate
from rayrcd.monitor.record import Monitor
from rayrcd.numerics.arrays import Rows, gather
from rayrcd.numerics.compiled import loading_seconds
from rayrcd.runtime import floors, shard
from rayrcd.runtime.engine import Engine, Reply
from rayrcd.runtime.forecast import Forecaster
from rayrcd.runtime.plan import Plan
from rayrcd.runtime.state import RunState
from rayrcd.runtime.stopping import Verdict, error_of
from rayrcd.store.checkpoint import Checkpoint

AHEAD = 4
"""How many windows the actors may run past the last cut that was certified. It bounds their memory."""

log = logging.getLogger("rayrcd")


class Driver:
    """Asks an engine for each cut, has the form score it, and decides whether the run goes on."""

    def __init__(
        self,
        plan: Plan,
        engine: Engine,
        run_state: RunState,
        monitors: Sequence[Monitor],
        store: Callable[[Checkpoint], None],
    ) -> None:
        self._plan = plan
        self._engine = engine
        self._run_state = run_state
        self._monitors = monitors
        self._store = store
        self._held: int | None = None
        """The cut that the shards keep for the driver."""
        self._replies: list[Reply] = []
        self._saved_at = -math.inf
        self._forecaster = Forecaster(plan)

    def run(self) -> Verdict:
        """Run to the end, going back to the last checkpoint whenever something is lost."""
        allowed = self._run_state.restarts + self._plan.settings.max_restarts
        while True:
            try:
                return self._attempt()
            except NodeError as error:
                raise RunError(
                    f"Node {self._plan.network.name(error.node)!r} failed: {error.cause}"
                ) from error
            except LostError as error:
                if self._run_state.restarts >= allowed:
                    limit = self._plan.settings.max_restarts
                    raise RunError(
                        f"{error} The run has used its {limit} restarts (max_restarts)."
                    ) from error
                self._run_state.restarts += 1
                saved = self._run_state.saved
                log.warning(f"{error} Restarting from update {saved.updates if saved else 0:,}.")

    def save(self) -> None:
        """Write a checkpoint of the last certified cut, if the shards have it."""
        run_state = self._run_state
        if self._held != run_state.updates:
            return
        self._replies = self._engine.ask(shard.Request(run_state.updates, run_state.updates, shard.state))
        pieces = [reply.value for reply in self._replies]
        state = {name: gather(self._plan.parts, [piece[name] for piece in pieces]) for name in pieces[0]}
        for monitor in self._monitors:
            monitor.flush()
        self._store(run_state.checkpoint(state))
        self._saved_at = time.monotonic()

    def _attempt(self) -> Verdict:
        plan, run_state, saved = self._plan, self._run_state, self._run_state.saved
        start = saved.updates if saved else 0
        self._held = None
        self._engine.start(saved.state if saved else None, start)
        windows = plan.windows(start)
        cuts = deque([start])
        base = Counter(saved.counters if saved else {})
        while True:
            updates = cuts.popleft()
            if updates < run_state.updates:  # done before the loss, with the same bits
                self._ask(updates, shard.nothing)
                self._held = updates
            elif (verdict := self._certify(updates, base)) is not None:
                return verdict
            for window in islice(windows, AHEAD - len(cuts)):
                self._engine.schedule(*window)
                cuts.append(window[1])

    def _certify(self, updates: int, base: Counter[str]) -> Verdict | None:
        plan, run_state, settings = self._plan, self._run_state, self._plan.settings
        certificate = plan.form.certify(lambda question, *arguments: self._ask(updates, question, *arguments))
        if certificate.broken and not plan.inexactness:
            raise RunError(certificate.broken)
        run_state.loading = loading_seconds() + max(reply.loading for reply in self._replies)
        if updates == run_state.updates:
            self._check_unchanged(certificate)
            run_state.rejoin(certificate)
        elif verdict := floors.divergence(plan, run_state.stopping, certificate):
            self.save()
            return verdict
        else:
            counters = base.copy()
            for reply in self._replies:
                counters.update(reply.counters)
            times = [(reply.busy, reply.waiting) for reply in self._replies]
            record = run_state.enter(updates, certificate, counters, times)
            for monitor in self._monitors:
                monitor.show(record)
        self._held = updates
        least = min(1000 * len(plan.network), plan.design.method.default_updates // 10)
        patience = max(plan.design.rule.patience, least)
        verdict = run_state.stopping.verdict(updates, certificate, settings.tol, plan.budget, patience)
        verdict = floors.floor(plan, run_state.stopping, updates, certificate, verdict)
        if verdict and verdict.advise and plan.form.advice:
            verdict = Verdict(verdict.status, f"{verdict.reason}; {plan.form.advice[0]}")
        if verdict is None:
            target = run_state.stopping.target(certificate, settings.tol)
            self._forecaster.watch(updates, run_state.seconds["solve"], error_of(certificate), target)
        if verdict or time.monotonic() >= self._saved_at + settings.checkpoint_seconds:
            self.save()
        return verdict

    def _ask(self, updates: int, question: Callable[..., Rows], *arguments: Any) -> Rows:
        keep = updates if self._held is None else self._held
        self._replies = self._engine.ask(shard.Request(updates, keep, question, arguments))
        return gather(self._plan.parts, [reply.value for reply in self._replies])

    def _check_unchanged(self, certificate: Certificate) -> None:
        """A user's code has no fingerprint, so compare what it makes of the checkpoint's state."""
        saved = self._run_state.saved
        if saved is None or saved.updates != self._run_state.updates or math.isnan(saved.objective):
            return
        noise = 1e-15 * (self._run_state.stopping.first or 0.0)
        if not math.isclose(certificate.objective, saved.objective, rel_tol=1e-9, abs_tol=noise):
            raise InputError(
                f"The problem has changed since the checkpoint: its objective there was "
                f"{saved.objective:.12g}, and is now {certificate.objective:.12g}. "
                "Restore it, or start a new run."
            )
