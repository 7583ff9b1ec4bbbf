"""A run from end to end: plan it, open its directory, drive it, and write what came of it."""

import logging
import os
import time
from collections.abc import Callable
from contextlib import ExitStack, closing, suppress
from dataclasses import dataclass, field

from rayrcd.arrays import one_thread
from rayrcd.errors import InputError, LostError, RunError
from rayrcd.files import checkpoint, rundir
from rayrcd.files.folder import Folder
from rayrcd.monitor.record import Monitor
from rayrcd.result import Interrupted, Result
from rayrcd.runtime.books import Books
from rayrcd.runtime.cluster import Cluster
from rayrcd.runtime.driver import Driver
from rayrcd.runtime.engine import Engine, InlineEngine
from rayrcd.runtime.judge import Verdict
from rayrcd.runtime.ledger import Ledger
from rayrcd.runtime.plan import Order, Plan, make_plan
from rayrcd.runtime.signals import Interruption

Where = str | os.PathLike[str]

log = logging.getLogger("rayrcd")


@dataclass(frozen=True)
class Output:
    """Where a run writes, and what it shows."""

    out: Where | Callable[[], Where] | None = None
    """The run directory, or a function that makes one, which is called once the input is known to be good."""
    resuming: bool = False
    progress: bool = False
    began: float = field(default_factory=time.perf_counter)


def run(order: Order, output: Output, address: str | None = None) -> Result:
    """Raises InputError before any work, RunError on failure, and Interrupted on Ctrl-C or SIGTERM."""
    out = output.out
    if out is not None and not callable(out) and not output.resuming:
        rundir.check_unused(rundir.lasting(out))
    with one_thread(), Cluster(address, order.settings) as cluster, ExitStack() as stack:
        plan = make_plan(order, cluster)
        folder = None if out is None else rundir.lasting(out() if callable(out) else out)
        saved, name = checkpoint.load(folder) if folder and output.resuming else (None, None)
        if saved is not None:
            _check_same_run(saved, plan)
        interruption = stack.enter_context(Interruption())
        engine = stack.enter_context(closing(_engine(plan, cluster, interruption)))
        ledger = Ledger(plan, output.began, saved)
        stack.callback(ledger.history.close)
        if folder is not None:
            stack.enter_context(rundir.claimed(folder, order.describe(plan), resuming=output.resuming))
        _announce(plan, folder)
        monitors = [
            stack.enter_context(closing(each)) for each in _monitors(order, plan, ledger, folder, output)
        ]
        books = Books(plan, ledger, folder, engine.actors, name)
        return _conclude(Driver(plan, engine, ledger, monitors, books.store), books)


def _conclude(driver: Driver, books: Books) -> Result:
    try:
        verdict = driver.run()
    except KeyboardInterrupt:
        result = books.finish(Verdict("interrupted", "it was interrupted; resume it to go on"))
        with suppress(LostError):  # the signal may have reached the actors too
            driver.save()
        if result is None:
            raise
        raise Interrupted(result) from None
    except InputError:
        raise
    except Exception as error:
        with suppress(RunError):
            books.finish(Verdict("failed", str(error)))
        raise
    result = books.finish(verdict)
    assert result is not None
    return result


def _engine(plan: Plan, cluster: Cluster, interruption: Interruption) -> Engine:
    if plan.settings.engine == "inline":
        return InlineEngine(plan, interruption)
    from rayrcd.runtime.actors import ActorEngine

    return ActorEngine(plan, cluster, interruption)


def _monitors(
    order: Order, plan: Plan, ledger: Ledger, folder: Folder | None, output: Output
) -> list[Monitor]:
    monitors: list[Monitor] = []
    if folder is not None:
        from rayrcd.monitor.tensorboard import TensorBoard

        monitors.append(TensorBoard(folder, order.describe(plan), ledger.updates + 1))
    if output.progress:
        from rayrcd.monitor.progress import ProgressBar

        monitors.append(ProgressBar())
    return monitors


def _announce(plan: Plan, folder: Folder | None) -> None:
    actors, network = plan.placement.actors, plan.network
    where = f"on {actors:,} node actor{'s' * (actors > 1)} and a scheduler ({plan.placement.reason})"
    log.info(
        f"{plan.design.method.name} over {len(network):,} nodes and {network.edge_count:,} edges, "
        f"{'inline' if plan.settings.engine == 'inline' else where}."
    )
    for note in plan.form.notes:
        log.info(note)
    if folder is not None:
        log.info(f"Writing to {folder.uri}. Watch with: tensorboard --logdir {folder.uri.rpartition('/')[0]}")


def _check_same_run(saved: checkpoint.Checkpoint, plan: Plan) -> None:
    if changed := [key for key, value in plan.fingerprints.items() if saved.fingerprints[key] != value]:
        raise InputError(
            f"The run cannot be resumed, because its {' and its '.join(changed)} changed since the "
            "checkpoint. Restore that, or start a new run."
        )
