"""Every number of a comparison: a row a run, each run's metrics, and TensorBoard's events."""

from collections.abc import Sequence
from contextlib import closing
from typing import Any

import numpy as np

from rayrcd.monitor.record import Record
from rayrcd.monitor.tensorboard import TensorBoard
from rayrcd.numerics import arrow
from rayrcd.store import escape, parquet
from rayrcd.store.folder import Folder
from rayrcd.studies.trials import Trial

Columns = dict[str, Any]
"""NumPy arrays by name."""


def run_columns(trials: Sequence[Trial]) -> Columns:
    """A row a run, with its last metrics."""
    columns = _keys(trials)
    columns["status"] = _text([trial.status for trial in trials])
    columns["reason"] = _text([trial.reason for trial in trials])
    return columns | {name: np.array([trial.last(name) for trial in trials]) for name in _metrics(trials)}


def metric_columns(trials: Sequence[Trial]) -> Columns:
    """A row for each window of each run."""
    lengths = [len(trial.history.get("updates", ())) for trial in trials]
    columns = {key: np.repeat(column, lengths) for key, column in _keys(trials).items()}
    for name in _metrics(trials):
        pieces = [
            trial.history.get(name, np.full(length, np.nan))
            for trial, length in zip(trials, lengths, strict=True)
        ]
        columns[name] = np.concatenate(pieces)
    return columns


def write_records(folder: Folder, trials: Sequence[Trial]) -> None:
    for file, columns in (
        ("compare.parquet", run_columns(trials)),
        ("metrics.parquet", metric_columns(trials)),
    ):
        arrays = {
            name: arrow.text(column) if column.dtype == object else arrow.numbers(column)
            for name, column in columns.items()
        }
        folder.write(file, parquet.encode(arrays))


def write_events(folder: Folder, trial: Trial, number: int) -> None:
    name = f"{number}-{escape.folder_name(trial.variant.label)}-seed{trial.seed}"
    tables = trial.variant.job.assigned("run.seed", trial.seed).tables
    job = {table: keys for table, keys in tables.items() if table != "compare"}
    with closing(TensorBoard(folder.child(name), job, 0)) as board:
        for row in zip(*trial.history.values(), strict=True):
            metrics = dict(zip(trial.history, row, strict=True))
            board.show(Record(int(metrics["updates"]), metrics))


def _keys(trials: Sequence[Trial]) -> Columns:
    columns = {
        "variant": _text([trial.variant.label for trial in trials]),
        "method": _text([trial.variant.method for trial in trials]),
    }
    for key in trials[0].variant.setting:
        columns[key] = _text([trial.variant.setting[key] for trial in trials])
    return columns | {"seed": np.array([trial.seed for trial in trials])}


def _metrics(trials: Sequence[Trial]) -> list[str]:
    return list(dict.fromkeys(name for trial in trials for name in trial.history))


def _text(items: Sequence[object]) -> Any:
    return np.array([*map(str, items)], object)
