"""Ctrl-C and SIGTERM as a flag that the driver reads where it is safe to stop."""

import signal
import threading
from typing import Any, Self

_SIGNALS = (signal.SIGINT, signal.SIGTERM)


class Interruption:
    """The first signal asks the run to save its work and end. A second ends it at once."""

    def __init__(self) -> None:
        self._pending = self.happened = False
        self._previous: dict[signal.Signals, Any] = {}

    def __enter__(self) -> Self:
        if threading.current_thread() is threading.main_thread():
            self._previous = {number: signal.signal(number, self._note) for number in _SIGNALS}
        return self

    def __exit__(self, *_: object) -> None:
        for number, handler in self._previous.items():
            signal.signal(number, handler or signal.SIG_DFL)

    def check(self) -> None:
        """Raise KeyboardInterrupt, once, if a signal has come."""
        if self._pending:
            self._pending = False
            raise KeyboardInterrupt

    def _note(self, *_: object) -> None:
        if self.happened:
            raise KeyboardInterrupt
        self._pending = self.happened = True
