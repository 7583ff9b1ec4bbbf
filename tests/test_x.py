"""`./x`, in a mock checkout whose Python only notes how it is called."""

import shutil
import subprocess
import sys
from pathlib import Path

import pytest

AS_ON = """
import runpy, shutil, subprocess, sys, types
shutil.sys = types.SimpleNamespace(platform=sys.platform)  # the search of PATH stays this system's
sys.platform = sys.argv.pop(1)
runpy.run_path("x", run_name="__main__")
"""


@pytest.mark.parametrize(
    ("platform", "folder", "python"), [("linux", "bin", "python"), ("win32", "Scripts", "python.exe")]
)
def test_it_installs_when_the_project_changes_and_passes_on_the_status(platform, folder, python, tmp_path):
    def x(*arguments):
        command = [sys.executable, "-c", AS_ON, platform, *arguments]
        return subprocess.run(command, cwd=tmp_path, capture_output=True, text=True)

    shutil.copy(Path(__file__).parents[1] / "x", tmp_path)
    programs = tmp_path / ".venv" / folder
    programs.mkdir(parents=True)
    for name, script in {python: 'echo "pip ${6##*[}"', "rayrcd": 'echo "<$2>"; exit 3', "ruff": ""}.items():
        (programs / name).write_text(f"#!/bin/sh\n{script}\n")
        (programs / name).chmod(0o755)

    (tmp_path / "pyproject.toml").write_text("first")
    assert x("rayrcd", "run", "my job").stdout == "pip aws,design,plot]\n<my job>\n"
    again = x("rayrcd", "run", "my job")
    assert (again.stdout, again.returncode) == ("<my job>\n", 3)
    (tmp_path / "pyproject.toml").write_text("second")
    assert (x("ruff").stdout, x("rayrcd").stdout) == ("pip dev]\n", "<>\n")
    assert (x().returncode, x("no-such-tool").returncode) == (2, 127)
