"""A process has one Ray, so runs in several threads share it. The first makes it, and the last ends it."""

import logging
import sys
import threading
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager

from rayrcd.errors import InputError

PRIVATE = "local"
"""The address that asks for a private Ray."""

log = logging.getLogger("rayrcd")


class Connection:
    """Counts the runs that use the Ray which rayrcd started or joined."""

    def __init__(self) -> None:
        self._lock = threading.RLock()
        self._session = ExitStack()
        self._users = 0
        self._address = PRIVATE

    @property
    def callers_own(self) -> bool:
        """Whether the calling program initialised Ray itself. That Ray is used, and left running."""
        with self._lock:
            initialised = getattr(sys.modules.get("ray"), "is_initialized", None)
            return not self._users and initialised is not None and bool(initialised())

    @contextmanager
    def to(self, address: str) -> Iterator[None]:
        from rayrcd.runtime.ray import session

        with self._lock:
            if not self._users:
                private = address == PRIVATE
                log.info("Starting a private Ray." if private else f"Joining the Ray at {address}.")
                self._session.enter_context(session.private() if private else session.joined(address))
                self._address = address
            elif address != self._address:
                raise InputError(
                    f"Another run in this process uses the Ray at {self._address!r}, and a process can use "
                    f"only one. Wait for that run, or use {address!r} from another process."
                )
            self._users += 1
        try:
            yield
        finally:
            with self._lock:
                self._users -= 1
                if not self._users:
                    self._session.close()


connection = Connection()
