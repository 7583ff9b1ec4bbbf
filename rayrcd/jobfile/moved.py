"""A stored job's paths are absolute. This finds them again when a project has moved, with its runs in it."""

import glob
import logging
import os
from collections.abc import Iterator, Mapping
from pathlib import Path
from typing import Any

from rayrcd.jobfile.kinds import KINDS
from rayrcd.options import registered

Tables = Mapping[str, Mapping[str, Any]]

log = logging.getLogger("rayrcd")


def found_again(tables: Tables, old_folder: str, new_folder: str) -> dict[str, dict[str, str]]:
    """New values for the paths that are gone, but lie from the run's new folder as they did from its old."""
    changes: dict[str, dict[str, str]] = {}
    for table, key, old in _gone(tables):
        try:
            new = os.path.normpath(Path(new_folder, os.path.relpath(old, old_folder)))
        except ValueError:  # they were on two drives
            continue
        if _exists(new):
            log.info(f"The run has moved, so {table}.{key} is now {new}.")
            changes.setdefault(table, {})[key] = new
    return changes


def what_to_set(tables: Tables) -> str:
    """A sentence on the paths that are gone, or nothing."""
    flags = " ".join(f"--set {table}.{key}=PATH" for table, key, _ in _gone(tables))
    return flags and f"If the files have moved, resume with {flags}, or edit the run's job.toml."


def _gone(tables: Tables) -> Iterator[tuple[str, str, str]]:
    """The table, the key and the value of each absolute path at which there is nothing."""
    places = [("network", "file"), ("method", "path")]
    kind = tables.get("problem", {}).get("kind")
    if isinstance(kind, str) and kind in KINDS:
        places += [("problem", key) for key in registered("kind", kind, KINDS).paths]
    for table, key in places:
        path = tables.get(table, {}).get(key)
        if isinstance(path, str) and Path(path).is_absolute() and not _exists(path):
            yield table, key, path


def _exists(path: str) -> bool:
    return os.path.lexists(path) or any(glob.iglob(path))  # noqa: PTH207  (the pattern is absolute)
