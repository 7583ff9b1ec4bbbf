"""The progress bar. Where standard error is not a terminal, a line now and then."""

import math
import time

from rich import get_console
from rich.console import Console
from rich.progress import BarColumn, Progress, TaskProgressColumn, TextColumn, TimeElapsedColumn

from rayrcd.monitor.record import Monitor, Record

_LINE_SECONDS = 30.0


class ProgressBar(Monitor):
    """Shows the updates done and the gap."""

    def __init__(self) -> None:
        console = get_console() if get_console().is_jupyter else Console(stderr=True)
        columns = BarColumn(30), TaskProgressColumn(), TimeElapsedColumn(), TextColumn("{task.description}")
        self._bar = Progress(*columns, console=console, refresh_per_second=5, redirect_stdout=False)
        self._task = self._bar.add_task("starting", total=1.0)
        self._printed = time.monotonic()
        self._bar.start()

    def show(self, record: Record) -> None:
        gap = record.metrics["gap"]
        text = f"{record.updates:,} updates" + ("" if math.isnan(gap) else f", gap {gap:.2e}")
        self._bar.update(self._task, completed=record.done, description=text)
        console = self._bar.console
        live = console.is_terminal or console.is_jupyter
        if not live and time.monotonic() > self._printed + _LINE_SECONDS:
            self._printed = time.monotonic()
            console.print(f"{record.done:.0%}: {text}")

    def show_picture(self, name: str, png: bytes, updates: int) -> None:
        """A terminal shows none."""

    def flush(self) -> None:
        self._bar.refresh()

    def close(self) -> None:
        self._bar.stop()
