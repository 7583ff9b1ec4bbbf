"""The files of a comparison: a row a run, every run's metrics, and TensorBoard's events."""

from collections.abc import Sequence
from contextlib import closing
from typing import TYPE_CHECKING, Any

import numpy as np

from rayrcd.monitor.record import Record
from rayrcd.monitor.tensorboard import TensorBoard
from rayrcd.numerics import arrow
from rayrcd.store import escape, parquet
from rayrcd.store.folder import Folder

if TYPE_CHECKING:
    from rayrcd.studies.trials import Trial


def write_events(folder: Folder, trial: "Trial", number: int) -> None:
    name = f"{number}-{escape.folder_name(trial.variant.label)}-seed{trial.seed}"
    tables = trial.variant.job.assigned("run.seed", trial.seed).tables
    job = {table: keys for table, keys in tables.items() if table != "compare"}
    with closing(TensorBoard(folder.child(name), job, 0)) as board:
        for row in zip(*trial.history.values(), strict=True):
            metrics = dict(zip(trial.history, row, strict=True))
            board.show(Record(int(metrics["updates"]), metrics, 0.0, np.empty(0), []))


def write_tables(folder: Folder, trials: Sequence["Trial"]) -> None:
    """compare.parquet has each run's last metrics, and metrics.parquet has them all."""
    names = dict.fromkeys(name for trial in trials for name in trial.history)
    lengths = [len(trial.history.get("updates", ())) for trial in trials]
    keys: dict[str, Any] = {
        "variant": arrow.text([trial.variant.label for trial in trials]),
        "method": arrow.text([trial.variant.method for trial in trials]),
        **{
            key: arrow.text([trial.variant.setting[key] for trial in trials])
            for key in trials[0].variant.setting
        },
        "seed": arrow.numbers(np.array([trial.seed for trial in trials])),
    }
    ends = {name: arrow.numbers([t.history.get(name, [np.nan])[-1] for t in trials]) for name in names}
    words = {key: arrow.text([getattr(trial, key) for trial in trials]) for key in ("status", "reason")}
    folder.write("compare.parquet", parquet.encode(keys | words | ends))
    rows = arrow.numbers(np.repeat(np.arange(len(trials)), lengths))
    curves = {key: column.take(rows) for key, column in keys.items()}
    for name in names:
        pieces = [
            t.history.get(name, np.full(length, np.nan)) for t, length in zip(trials, lengths, strict=True)
        ]
        curves[name] = arrow.numbers(np.concatenate(pieces))
    folder.write("metrics.parquet", parquet.encode(curves))
