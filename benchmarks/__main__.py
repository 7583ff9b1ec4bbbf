"""Runs the named benchmarks, or all of them."""

import os
import platform
import sys
from importlib import import_module
from pathlib import Path

os.environ["OPENBLAS_NUM_THREADS"] = "1"  # for rayrcd and its rivals alike

NAMES = sorted(
    path.stem for path in Path(__file__).parent.glob("[a-z]*.py") if "\ndef main(" in path.read_text("utf-8")
)

if unknown := set(sys.argv[1:]) - set(NAMES):
    sys.exit(f"Unknown: {', '.join(unknown)}. Choose from {', '.join(NAMES)}.")
print(f"{os.cpu_count()} CPUs, {platform.machine()}, {platform.system()}, Python {platform.python_version()}")
for name in sys.argv[1:] or NAMES:
    module = import_module(f"benchmarks.{name}")
    print(f"\n## {name}: {module.__doc__}", flush=True)
    module.main()
