import os

import pytest

GUARD = """
import os, socket, sys

def guard(event, arguments):
    if event == "socket.connect" and arguments[0].family != socket.AF_UNIX:
        host = arguments[1][0]
    elif event in ("socket.getaddrinfo", "socket.gethostbyname"):
        host = arguments[0]
    else:
        return
    if host not in ("127.0.0.1", "::1", "localhost", socket.gethostname()):
        with open(os.environ["ATTEMPTS"], "a") as attempts:
            print(sys.argv[0], host, file=attempts)
        raise ConnectionRefusedError("refused by the test")

sys.addaudithook(guard)
open(os.path.join(os.environ["GUARDED"], str(os.getpid())), "w").close()
"""
"""Every Python process of the run loads this. It records and refuses any attempt to reach another host."""


@pytest.fixture
def bare_environment(tmp_path):
    """As on a user's machine: an empty home, and none of Ray's variables."""
    for name in "home", "guard", "guarded":
        (tmp_path / name).mkdir()
    (tmp_path / "guard" / "sitecustomize.py").write_text(GUARD)
    return {name: value for name, value in os.environ.items() if not name.startswith("RAY_")} | {
        "HOME": str(tmp_path / "home"),
        "PYTHONPATH": os.pathsep.join([str(tmp_path / "guard"), os.environ.get("PYTHONPATH", "")]),
        "ATTEMPTS": str(tmp_path / "attempts"),
        "GUARDED": str(tmp_path / "guarded"),
    }
