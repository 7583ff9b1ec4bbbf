"""Test hosts that have Debian's sshd and Slurm, from the packages that .ci/host-packages unpacks."""

import re
import shlex
import sys
import time
from pathlib import Path

import pytest

from tests.runtime.hosts import overlay, why_impossible

ROOT = Path(__file__).parents[2]
PACKAGES = Path(sys.prefix) / "host-packages"


def skip_unless_possible():
    if not PACKAGES.exists():
        pytest.skip("sshd and Slurm are missing: run .ci/host-packages .venv")
    if reason := why_impossible():
        pytest.skip(reason)


def new_host(network, home):
    """A host with the packages, and its own users, logs and /tmp. It cannot change the tests' environment."""
    host = network.new()
    shared = shlex.quote(str(network.home))
    prefix = shlex.quote(sys.prefix)
    host.shell(f"""
        mkdir /run/shared
        mount --bind {shared} /run/shared
        {overlay("/usr", lower=f"{PACKAGES}/usr:/usr")}
        {overlay("/tmp")}
        chmod 1777 /tmp
        mount --bind /run/shared {shared}
        mount --bind -o ro {prefix} {prefix}
        mount -t tmpfs -o mode=755 tmpfs /var/log
        mkdir -p {home}
        rm -f /etc/shadow
    """)
    host.write("/etc/passwd", f"root:*:0:0::{home}:/bin/bash\nsshd:*:100:65534::/run/sshd:/bin/false\n")
    return host


def eventually(condition, explain, seconds=600):
    """Wait for something that is costly to ask. `explain` gives the logs that say why it did not happen."""
    deadline = time.monotonic() + seconds
    while not (value := condition()):
        assert time.monotonic() < deadline, explain()
        time.sleep(1)
    return value


def machines_with_actors(output):
    """From the output of a run with --verbose."""
    return set(re.findall(r"The actor .* is process \d+ on machine (\w+)", output))
