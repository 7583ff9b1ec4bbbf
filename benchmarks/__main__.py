"""Runs the named benchmarks, or all of them."""

import os
import platform
import sys
from importlib import import_module

os.environ["OPENBLAS_NUM_THREADS"] = "1"  # for rayrcd and its rivals alike

NAMES = ("loop", "rivals", "actors", "model", "scale", "coupled", "design", "pglib", "recovery")

if unknown := set(sys.argv[1:]) - set(NAMES):
    sys.exit(f"Unknown: {', '.join(unknown)}. Choose from {', '.join(NAMES)}.")
print(f"{os.cpu_count()} CPUs, {platform.machine()}, {platform.system()}, Python {platform.python_version()}")
for name in sys.argv[1:] or NAMES:
    module = import_module(f"benchmarks.{name}")
    print(f"\n## {name}: {module.__doc__}", flush=True)
    module.main()
