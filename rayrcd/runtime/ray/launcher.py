"""The script that a private Ray runs for each worker. It has `forkserver` make one, and waits for its end.

It imports little, as its own start is most of what is left of the worker's.
"""

import json
import os
import resource
import socket
import sys

ADDRESS = "RAYRCD_FORK_SERVER"
SCRIPT = "RAYRCD_WORKER_SCRIPT"
"""The variables that name the server's socket, and Ray's own script for a worker."""


def main() -> None:
    plain = "--runtime-env-hash=0" in sys.argv  # a runtime environment may change what imports find
    if not (plain and _forked()):
        flags = sys.orig_argv[1 : -len(sys.argv)]
        os.execv(sys.executable, [sys.executable, *flags, os.environ[SCRIPT], *sys.argv[1:]])


def _forked() -> bool:
    """Whether the server made the worker, which has then ended."""
    request = [sys.argv[1:], dict(os.environ), resource.getrlimit(resource.RLIMIT_NOFILE)]
    with socket.socket(socket.AF_UNIX) as connection:
        try:
            connection.connect(os.environ[ADDRESS])
            connection.sendall(json.dumps(request).encode() + b"\n")
            return bool(connection.recv(2, socket.MSG_WAITALL))
        except OSError:
            return False


if __name__ == "__main__":
    main()
