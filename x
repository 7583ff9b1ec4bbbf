#!/usr/bin/env python3
"""Runs a command in this checkout's own environment, .venv, which it makes or updates when needed.

    ./x rayrcd run jobs/ridge.toml        ./x pytest        ./x tensorboard --logdir runs

On Windows, write `py x` for `./x`. PYTHON chooses the interpreter. The test tools are installed only for the
commands that need them.
"""

import os
import shutil
import signal
import subprocess
import sys
from pathlib import Path

ROOT = Path(__file__).resolve().parent
VENV = ROOT / ".venv"
WINDOWS = sys.platform == "win32"
PROGRAMS = VENV / ("Scripts" if WINDOWS else "bin")


def install(extras):
    project = (ROOT / "pyproject.toml").read_bytes()
    stamps = [VENV / "installed-dev", VENV / f"installed-{extras}"]
    if any(stamp.exists() and stamp.read_bytes() == project for stamp in stamps):
        return
    print(f"Installing rayrcd in {VENV}", file=sys.stderr)
    python = PROGRAMS / ("python.exe" if WINDOWS else "python")
    if not python.exists():
        must(os.environ.get("PYTHON") or sys.executable, "-m", "venv", VENV)
    must(python, "-m", "pip", "install", "--quiet", "--editable", f"{ROOT}[{extras}]")
    stamps[-1].write_bytes(project)


def must(*command):
    status = subprocess.call([str(word) for word in command])
    if status:
        sys.exit(status)


def main(name, *arguments):
    install("aws,design,plot" if name in ("rayrcd", "ray", "tensorboard") else "dev")
    os.environ["PATH"] = f"{PROGRAMS}{os.pathsep}{os.environ.get('PATH', '')}"
    program = shutil.which(name)
    if program is None:
        print(f"{name}: command not found", file=sys.stderr)
        sys.exit(127)
    if WINDOWS:  # a process cannot be replaced there, so this one waits, and leaves Ctrl-C to the command
        signal.signal(signal.SIGINT, lambda *_: None)
        must(program, *arguments)
    else:
        signal.signal(signal.SIGPIPE, signal.SIG_DFL)  # Python ignores it, and the command would too
        os.execv(program, [program, *arguments])


if __name__ == "__main__":
    if len(sys.argv) < 2:
        print("usage: ./x COMMAND [ARGUMENT...]", file=sys.stderr)
        sys.exit(2)
    main(*sys.argv[1:])
