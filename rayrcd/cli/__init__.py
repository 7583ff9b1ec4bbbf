"""The command line. Commands import what they need when they are called, so `--help` is quick."""

import io
import os
import sys

import typer

from rayrcd.cli import comparing, planning, running
from rayrcd.cli.console import reporting

app = typer.Typer(
    help="Solve convex problems spread over a network, on Ray.",
    epilog="Exit status: 0 done, 1 failed, 2 bad input, 3 stopped short of tol, 130 interrupted.",
    no_args_is_help=True,
    add_completion=False,
    pretty_exceptions_enable=False,
    rich_markup_mode=None,
)
for command in (running.run, running.resume, planning.plan, comparing.compare):
    app.command()(reporting(command))


def main() -> None:
    os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")  # runs use one, and idle ones slow the start
    for stream in sys.stdout, sys.stderr:
        if isinstance(stream, io.TextIOWrapper):  # a terminal may lack a name's letters
            stream.reconfigure(errors="backslashreplace")
    app(prog_name="rayrcd")
