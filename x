#!/usr/bin/env bash
# Runs a command in this checkout's own environment, .venv, which it makes or updates when needed.
#     ./x rayrcd run jobs/ridge.toml        ./x pytest        ./x tensorboard --logdir runs
# PYTHON chooses the interpreter. The test tools are installed only for the commands that need them.
set -euo pipefail
[ $# -gt 0 ] || { echo "usage: ./x COMMAND [ARGUMENT...]" >&2; exit 2; }
root=$(cd "$(dirname "$0")" && pwd)
venv=$root/.venv
case $1 in rayrcd | ray | tensorboard) extras=design,plot ;; *) extras=dev ;; esac

installed() { cmp -s "$root/pyproject.toml" "$venv/installed-$1"; }
if ! installed dev && ! installed "$extras"; then
  echo "Installing rayrcd in $venv" >&2
  [ -x "$venv/bin/python" ] || "${PYTHON:-python3}" -m venv "$venv"
  "$venv/bin/python" -m pip install --quiet --editable "${root}[$extras]"
  cp "$root/pyproject.toml" "$venv/installed-$extras"
fi
PATH=$venv/bin:$PATH exec "$@"
