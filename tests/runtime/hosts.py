"""A real Ray cluster whose hosts are namespaces on this machine, joined only to each other.

Each host has its own network, processes and /tmp-like scratch space, so killing its first process ends all
that it runs, and a file in its scratch space exists nowhere else.
"""

import os
import secrets
import shutil
import subprocess
import sys
import tempfile
from pathlib import Path

import psutil

from tests.chaos import until

UNSHARE = ["unshare", "--net", "--pid", "--fork", "--mount-proc", "--kill-child"]
HEAD = "10.77.0.1"


def why_impossible():
    if missing := [tool for tool in ("unshare", "nsenter", "ip", "ss") if not shutil.which(tool)]:
        return f"{', '.join(missing)} not found"
    trial = subprocess.run(
        [*UNSHARE, "ip", "link", "add", "name", "hub", "type", "bridge"], capture_output=True, text=True
    )
    return f"namespaces cannot be made here: {trial.stderr.strip()}" if trial.returncode else None


class Host:
    def __init__(self, cluster, number):
        self.address, self.link, self._cluster = f"10.77.0.{number}", f"to{number}", cluster
        self._holder = subprocess.Popen([*UNSHARE, "sh", "-c", "sleep 1800 & wait"])
        holder = psutil.Process(self._holder.pid)
        self.pid = until(lambda: holder.children(recursive=True)[1:], "a host to start")[0].ppid()
        self.shell(f"ip link set lo up && mount -t tmpfs tmpfs {cluster.scratch}")

    def inside(self, *arguments):
        return ["nsenter", "--target", str(self.pid), "--net", "--pid", "--mount", *map(str, arguments)]

    def shell(self, script):
        done = subprocess.run(
            self.inside("sh", "-c", script),
            env=self._cluster.environment,
            capture_output=True,
            text=True,
            timeout=120,
        )
        assert done.returncode == 0, done.stdout + done.stderr
        return done.stdout

    def start_ray(self, options):
        """Its processes keep the output open, so that goes to a file."""
        log = f"{self._cluster.scratch}/start.log"
        self.shell(
            f"ray start --node-ip-address={self.address} --num-cpus=2 --object-store-memory=200000000 "
            f"{options} >{log} 2>&1 || (cat {log}; false)"
        )

    def kill(self):
        self._holder.kill()
        self._holder.wait()


class Hosts:
    def __init__(self, home):
        self.home, self.scratch, self._hosts = home, Path(tempfile.mkdtemp(prefix="h", dir="/tmp")), []
        (home / "ray_bootstrap_config.yaml").write_text("provider: {type: local}")  # no metadata requests
        self.environment = {
            name: value for name, value in os.environ.items() if not name.startswith("RAY_")
        } | {
            "HOME": str(home),
            "PATH": f"{Path(sys.executable).parent}:{os.environ['PATH']}",
            "RAY_AUTH_MODE": "token",
            "RAY_AUTH_TOKEN": secrets.token_hex(32),
            "RAY_TMPDIR": str(self.scratch),
            "RAY_USAGE_STATS_ENABLED": "0",
            "RAY_USAGE_STATS_REPORT_URL": "http://127.0.0.1:9/",
            "RAY_health_check_period_ms": "500",
            "RAY_health_check_timeout_ms": "2000",
            "RAY_health_check_failure_threshold": "3",
        }

    def start(self):
        self.head = self._new()
        self.head.shell(f"ip link add hub type bridge && ip addr add {HEAD}/24 dev hub && ip link set hub up")
        self.head.start_ray("--head --port=6379 --labels=site=head")

    def add(self, options=""):
        host = self._new()
        subprocess.run(
            ["nsenter", "--target", str(self.head.pid), "--net", "ip", "link", "add", host.link,
             "master", "hub", "up", "type", "veth", "peer", "name", "eth0", "netns", str(host.pid)],
            check=True,
        )  # fmt: skip
        host.shell(f"ip addr add {host.address}/24 dev eth0 && ip link set eth0 up")
        host.start_ray(f"--address={HEAD}:6379 {options}")
        return host

    def cut(self, host):
        """Its packets vanish, and it is not told."""
        self.head.shell(f"ip link set {host.link} nomaster")

    def submission(self, directory, *entrypoint):
        return self.head.inside(
            "ray",
            "job",
            "submit",
            "--address=http://127.0.0.1:8265",
            f"--working-dir={directory}",
            "--",
            *entrypoint,
        )

    def close(self):
        for host in self._hosts:
            host.kill()
        self.scratch.rmdir()

    def _new(self):
        self._hosts.append(Host(self, len(self._hosts) + 1))
        return self._hosts[-1]
