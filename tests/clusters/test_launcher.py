"""The steps of docs/clusters.md with own-machines.yaml, from a laptop to a head and two workers, over SSH.

Two things differ from a user's launch. `ray stop` is taken out of the file, and `ray down` is not run. And
with no package index in reach, each machine's new environment borrows the dependencies of the tests' own.
"""

import json
import re
import shutil
import sys
import sysconfig
from dataclasses import dataclass
from pathlib import Path

import pytest
import yaml
from ray.autoscaler._private.util import prepare_config

from tests.chaos import outcome
from tests.clusters.debian import (
    PACKAGES,
    ROOT,
    eventually,
    machines_with_actors,
    new_host,
    skip_unless_possible,
)
from tests.runtime.hosts import PATIENT, QUIET, Host, Network, guarded_ray

pytestmark = [pytest.mark.slow, pytest.mark.xdist_group("launcher")]  # so the cluster is launched once


def documented(start):
    """The manual's one command that starts so, to be run in the tests' environment and not that of `./x`."""
    manual = (ROOT / "docs" / "clusters.md").read_text(encoding="utf-8")
    (line,) = re.findall(rf"(?m)^ *(?:\./x )?({re.escape(start)}.*)", manual)
    return line


@dataclass
class Launch:
    """A user's laptop, with a checkout, and the machines of their cluster."""

    laptop: Host
    head: Host
    workers: list[Host]
    checkout: Path

    def type(self, line, typed=""):
        return self.laptop.shell(f"cd {self.checkout}; {line}", typed)

    def autoscaler_log(self):
        return self.head.shell("tail -n 60 /tmp/h*/ray/session_latest/logs/monitor.* || true")


def new_machine(network, public_key):
    """It has sshd, Python, and a ~/.bash_profile, for which bash passes over ~/.profile."""
    home = network.scratch / "home"
    host = new_host(network, home)
    host.write(home / ".ssh/authorized_keys", public_key)
    host.write(home / ".bash_profile", "umask 022\n")
    host.write("/run/borrowed/ray", guarded_ray("~/rayrcd-env/bin/python"), mode="755")
    host.write("/run/borrowed/tensorboard", '#!/bin/sh\nexec python -m tensorboard.main "$@"\n', mode="755")
    python = f"""#!/bin/sh -e
        {sys.executable} "$@"
        cd "$3"
        cp /run/borrowed/* bin/
        echo {sysconfig.get_path("purelib")} >"$(echo lib/*/site-packages)/borrowed.pth"
    """
    host.write("/usr/local/bin/python3.11", python, mode="755")
    environment = {
        **QUIET,
        **PATIENT,
        "NUMBA_CACHE_DIR": network.home / "numba",  # so that only one machine compiles
        "PIP_CONFIG_FILE": "/dev/null",
        "PIP_NO_INDEX": "1",
        "PIP_FIND_LINKS": PACKAGES / "wheels",
        "RAY_TMPDIR": network.scratch,
    }
    settings = " ".join(f"{name}={value}" for name, value in environment.items())
    host.write("/run/sshd_config", f"HostKey /run/key\nStrictModes no\nSetEnv {settings}\n")
    host.shell(
        "mkdir /run/sshd; ssh-keygen -q -t ed25519 -N '' -f /run/key; /usr/sbin/sshd -f /run/sshd_config"
    )
    return host


def fill_in(path, head, workers):
    text = path.read_text().replace("HEAD_ADDRESS", head.address).replace("YOUR_USER", "root")
    for number, worker in enumerate(workers, start=1):
        text = text.replace(f"WORKER_ADDRESS_{number}", worker.address)
    path.write_text(text.replace("  - ray stop\n", ""))
    with_defaults = prepare_config(yaml.safe_load(path.read_text()))
    assert not re.search(r"ray (stop|down|teardown|symmetric-run)", str(with_defaults))


@pytest.fixture(scope="module")
def hosts(tmp_path_factory):
    skip_unless_possible()
    with Network(tmp_path_factory.mktemp("laptop")) as network:
        checkout = network.home / "checkout"
        for folder in "rayrcd", "jobs", "clusters":
            shutil.copytree(ROOT / folder, checkout / folder, ignore=shutil.ignore_patterns("__pycache__"))
        for file in "pyproject.toml", "README.md":
            shutil.copy(ROOT / file, checkout)
        laptop = new_host(network, network.home)
        laptop.shell(f"mkdir ~/.ssh; {documented('ssh-keygen')}")
        head, *workers = (new_machine(network, laptop.shell("cat ~/.ssh/*.pub")) for _ in range(3))
        fill_in(checkout / "clusters/own-machines.yaml", head, workers)

        launch = Launch(laptop, head, workers, checkout)
        launch.type(f"{documented('ray up')} --yes")
        eventually(lambda: all(map(runs_ray, workers)), launch.autoscaler_log)
        eventually(
            lambda: " 3 local.cluster.node" in launch.type(documented("ray exec")), launch.autoscaler_log
        )
        yield launch


def runs_ray(host):
    return "raylet" in host.shell("ps -e")


def test_a_run_on_the_head_uses_every_machine_and_is_watched_and_fetched(hosts, undisturbed):
    session = [
        f"{documented('RAY_AUTH_MODE=token rayrcd run')} --verbose 2>&1 | cat",  # or lines are wrapped
        f"{documented('tensorboard')} &",
        "until [ -e ~/seen ]; do sleep 1; done; exit 0",
    ]
    log = hosts.checkout.parent / "attach.log"
    hosts.laptop.write("/run/session", "\n".join(session) + "\n")
    hosts.type(f"{documented('ray attach')} </run/session >{log} 2>&1 &")
    runs = "http://localhost:6006/data/runs"
    eventually(lambda: hosts.laptop.get(runs)[0] == 200, log.read_text)
    eventually(lambda: "ridge" in hosts.laptop.get(runs)[1], log.read_text, seconds=120)
    hosts.head.shell("touch ~root/seen")

    hosts.type(documented("ray rsync-down"))
    assert outcome(hosts.checkout / "runs/ridge") == undisturbed
    assert len(machines_with_actors(log.read_text())) == 3


def test_a_job_is_submitted_from_outside_through_the_tunnel_and_no_other_way(hosts):
    log = hosts.checkout.parent / "tunnel.log"
    hosts.type(f"{documented('ray dashboard')} >{log} 2>&1 &")
    eventually(lambda: hosts.laptop.get("http://127.0.0.1:8265/api/jobs/")[0] == 401, log.read_text)
    assert hosts.laptop.get(f"http://{hosts.head.address}:8265/api/jobs/")[0] == 0

    hosts.type(
        f"{documented('RAY_AUTH_MODE=token ./x ray job submit').replace('./x ', '')} --set run.actors=3"
    )
    assert json.loads(hosts.head.shell("cat ~root/rayrcd-runs/*/summary.json"))["status"] == "converged"
