"""The files in clusters/ cannot be launched here, so they are checked as far as they can be."""

import subprocess
from importlib.metadata import version
from pathlib import Path

import pytest
import yaml
from ray.autoscaler._private.util import prepare_config, validate_config

CLUSTERS = Path(__file__).parents[1] / "clusters"


@pytest.mark.parametrize("name", ["own-machines.yaml", "aws.yaml"])
def test_launcher_files_fit_rays_schema_and_are_closed(name):
    config = prepare_config(yaml.safe_load((CLUSTERS / name).read_text()))
    validate_config(config)
    assert config["auth_mode"] == "token"
    assert "--dashboard-host=127.0.0.1" in config["head_start_ray_commands"][-1]
    assert "ray-wheels/latest" not in str(config)


def test_the_rayjob_is_closed_and_keeps_its_result():
    claim, job = yaml.safe_load_all((CLUSTERS / "kuberay.yaml").read_text())
    cluster = job["spec"]["rayClusterSpec"]
    head = cluster["headGroupSpec"]
    assert job["apiVersion"] == "ray.io/v1" and cluster["authOptions"] == {"mode": "token"}
    assert head["serviceType"] == "ClusterIP" and head["rayStartParams"]["dashboard-host"] == "127.0.0.1"
    assert cluster["rayVersion"].split(".")[:2] == version("ray").split(".")[:2]
    assert f"ray:{cluster['rayVersion']}-" in (CLUSTERS / "Dockerfile").read_text()
    pod = head["template"]["spec"]
    assert pod["volumes"][0]["persistentVolumeClaim"]["claimName"] == claim["metadata"]["name"]
    assert f"--out {pod['containers'][0]['volumeMounts'][0]['mountPath']}/" in job["spec"]["entrypoint"]


def test_the_slurm_script_starts_each_machine_with_one_token(tmp_path):
    """Slurm's commands, Ray's and ours are stand-ins that record how they are called."""
    record = 'echo "$RAY_AUTH_MODE $RAY_AUTH_TOKEN $(basename "$0") $*" >> calls'
    stand_ins = {
        "scontrol": r"printf 'one\ntwo\n'",
        "python": "echo secret",
        "ray": "grep srun calls | sed 's/^/Node: /'",
        "sleep": "/bin/sleep 0.05",
        "srun": record,
        "rayrcd": record,
    }
    for name, body in stand_ins.items():
        (tmp_path / name).write_text(f"#!/bin/sh\n{body}\n")
        (tmp_path / name).chmod(0o755)
    slurm = {"SLURM_JOB_NODELIST": "x", "SLURM_JOB_ID": "7", "SLURM_CPUS_PER_TASK": "4"}
    environment = slurm | {"PATH": f"{tmp_path}:/usr/bin:/bin"}
    subprocess.run([CLUSTERS / "slurm.sh", "run", "job.toml"], cwd=tmp_path, env=environment, check=True)
    head, worker, run = (tmp_path / "calls").read_text().splitlines()
    assert all(call.startswith("token secret ") for call in (head, worker, run))
    assert "--nodelist=one" in head and "--head --port=20007 --include-dashboard=false" in head
    assert "--nodelist=two" in worker and "--address=one:20007" in worker
    assert run.endswith("rayrcd run job.toml --address one:20007")
