"""Hosts that are namespaces on this machine, joined only to each other, and a real Ray cluster on them.

Each host has its own network, name, processes, /etc, /run and scratch space. So killing its first process
ends all that it runs, and a file that it writes in those places exists nowhere else. It has no route out, and
no DNS.
"""

import os
import secrets
import shlex
import shutil
import subprocess
import sys
import tempfile
from pathlib import Path

import psutil

from tests.chaos import until

UNSHARE = ["unshare", "--net", "--uts", "--pid", "--fork", "--mount-proc", "--kill-child"]
HEAD = "10.77.0.1"
QUIET = {"RAY_USAGE_STATS_ENABLED": "0", "RAY_USAGE_STATS_REPORT_URL": "http://127.0.0.1:9/"}
PATIENT = {"RAY_raylet_start_wait_time_s": "300", "RAY_agent_register_timeout_ms": "300000"}
_NAMES = "127.0.0.1 localhost\n" + "".join(f"10.77.0.{number} host{number}\n" for number in range(1, 32))


def why_impossible():
    if missing := [tool for tool in ("unshare", "nsenter", "ip", "ss", "curl") if not shutil.which(tool)]:
        return f"{', '.join(missing)} not found"
    script = f"ip link add name hub type bridge && mount -t tmpfs tmpfs /run && {overlay('/etc')}"
    trial = subprocess.run([*UNSHARE, "sh", "-c", script], capture_output=True, text=True)
    return f"namespaces cannot be made here: {trial.stderr.strip()}" if trial.returncode else None


def overlay(folder, lower=None):
    """A command after which a host sees the files of `lower` in `folder`, and keeps its changes to itself."""
    layer = f"/run/layers{folder}"
    options = f"lowerdir={lower or folder},upperdir={layer}/upper,workdir={layer}/work"
    return f"mkdir -p {layer}/upper {layer}/work; mount -t overlay -o {shlex.quote(options)} none {folder}"


def guarded_ray(python):
    """A `ray` command that refuses what ends processes by name, as that is unsafe on a shared machine."""
    return f"""#!/bin/sh
case $1 in stop | down | teardown | symmetric-run) echo "No test may run: ray $1" >&2; exit 1 ;; esac
exec {python} -m ray.scripts.scripts "$@"
"""


class Host:
    """One machine, on which commands run as root."""

    def __init__(self, network, number):
        self.name = f"host{number}"
        self.address = f"10.77.0.{number}"
        self._network = network
        self._holder = subprocess.Popen([*UNSHARE, "sh", "-c", "sleep 1800 & wait"])
        holder = psutil.Process(self._holder.pid)
        self.pid = until(lambda: holder.children(recursive=True)[1:], "a host to start")[0].ppid()

    def boot(self):
        self.shell(f"mount -t tmpfs tmpfs {self._network.scratch} && mount -t tmpfs -o mode=755 tmpfs /run")
        self.shell(f"{overlay('/etc')} && ip link set lo up && echo {self.name} >/proc/sys/kernel/hostname")
        self.write("/etc/hosts", _NAMES)
        self.write("/etc/resolv.conf", "")
        self.write("/etc/nsswitch.conf", "passwd: files\ngroup: files\nhosts: files\n")
        self.write("/run/bin/ray", guarded_ray(sys.executable), mode="755")

    def inside(self, *arguments):
        spaces = ["--net", "--uts", "--pid", "--mount"]
        return ["nsenter", "--target", str(self.pid), *spaces, *map(str, arguments)]

    def shell(self, script, typed=""):
        """The output goes through a file, since daemons would hold a pipe open."""
        with tempfile.TemporaryFile("w+") as file:
            done = subprocess.run(
                self.inside("sh", "-ec", script),
                env=self._network.environment,
                input=typed.encode(),
                stdout=file,
                stderr=file,
                timeout=600,
            )
            file.seek(0)
            output = file.read()
        assert done.returncode == 0, f"{self.name}: {script}\n{output}"
        return output

    def write(self, path, text, mode="644"):
        self.shell(f"mkdir -p {Path(path).parent}; rm -f {path}; cat >{path}; chmod {mode} {path}", text)

    def get(self, url, headers=None):
        """The status and body of an HTTP request from this host. The status is 0 if nothing answers."""
        options = [f"-H{name}: {value}" for name, value in (headers or {}).items()]
        curl = ["curl", "--silent", "--noproxy", "*", "--max-time", "60", "--write-out", "\\n%{http_code}"]
        body, _, status = self.shell(f"{shlex.join([*curl, *options, url])} || true").rpartition("\n")
        return int(status), body

    def kill(self):
        self._holder.kill()
        self._holder.wait()


class Network:
    """Hosts on one bridge, which is in the first of them. They share `home`."""

    def __init__(self, home):
        self.home = home
        self.scratch = Path(tempfile.mkdtemp(prefix="h", dir="/tmp"))
        self._hosts = []
        (home / "ray_bootstrap_config.yaml").write_text("provider: {type: local}")  # no metadata requests
        inherited = {name: value for name, value in os.environ.items() if not name.startswith("RAY_")}
        self.environment = inherited | QUIET | PATIENT
        self.environment |= {"HOME": str(home), "RAY_TMPDIR": str(self.scratch)}
        self.environment["PATH"] = f"/run/bin:{Path(sys.executable).parent}:{os.environ['PATH']}"

    def __enter__(self):
        return self

    def __exit__(self, *_):
        for host in self._hosts:
            host.kill()
        self.scratch.rmdir()

    def new(self):
        host = Host(self, len(self._hosts) + 1)
        self._hosts.append(host)
        host.boot()
        if host is self._hosts[0]:
            host.shell("ip link add eth0 type bridge")
        else:
            wire = f"ip link add {host.name} master eth0 up type veth peer name eth0 netns {host.pid}"
            subprocess.run(["nsenter", f"--target={self._hosts[0].pid}", "--net", *wire.split()], check=True)
        host.shell(f"ip addr add {host.address}/24 dev eth0 && ip link set eth0 up")
        return host

    def cut(self, host):
        """Its packets vanish, and it is not told."""
        self._hosts[0].shell(f"ip link set {host.name} nomaster")


class Hosts(Network):
    """A Ray cluster with a token, which soon notices that a host is lost."""

    def start(self, options=""):
        self.environment |= {
            "RAY_AUTH_MODE": "token",
            "RAY_AUTH_TOKEN": secrets.token_hex(32),
            "RAY_health_check_period_ms": "500",
            "RAY_health_check_timeout_ms": "2000",
            "RAY_health_check_failure_threshold": "3",
        }
        self.head = self._with_ray(f"--head --port=6379 --labels=site=head {options}")

    def add(self, options=""):
        return self._with_ray(f"--address={HEAD}:6379 {options}")

    def submission(self, directory, *entrypoint):
        submit = ["ray", "job", "submit", "--address=http://127.0.0.1:8265", f"--working-dir={directory}"]
        return self.head.inside(*submit, "--", *entrypoint)

    def _with_ray(self, options):
        host = self.new()
        size = "--num-cpus=2 --object-store-memory=200000000"
        host.shell(f"ray start --node-ip-address={host.address} {size} {options}")
        return host
