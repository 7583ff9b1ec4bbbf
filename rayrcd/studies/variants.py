"""The `[compare]` table of a job: which methods, laws, graphs and seeds to run it with."""

import itertools
from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from typing import Any, get_args

from rayrcd.errors import InputError
from rayrcd.jobfile.job import Job
from rayrcd.methods import METHODS
from rayrcd.network.named import Name
from rayrcd.options import Count, Options, Whole, registered

_MAX_RUNS = 10_000


class Comparison(Options):
    methods: list[str | dict[str, Any]] = []  # noqa: RUF012  (pydantic copies defaults)
    samplings: list[str] = []  # noqa: RUF012
    graphs: list[str | dict[str, Any]] = []  # noqa: RUF012
    vary: dict[str, list[Any]] = {}  # noqa: RUF012
    seeds: Count | list[Whole] = 3
    x: str = "updates"
    y: str = "gap"
    title: str = ""

    def seed_list(self, first: int) -> list[int]:
        return self.seeds if isinstance(self.seeds, list) else [*range(first, first + self.seeds)]


@dataclass(frozen=True)
class Variant:
    job: Job
    method: str
    """Its label, with its law if that varies."""
    setting: Mapping[str, Any]
    """Its graph and other varied keys."""

    @property
    def label(self) -> str:
        return ", ".join(filter(None, [self.method, self.describe()]))

    def describe(self, without: str = "") -> str:
        settings = {key: value for key, value in self.setting.items() if key != without}
        return ", ".join(v if k == "graph" else f"{k.rpartition('.')[2]} = {v}" for k, v in settings.items())


def variants(job: Job, keys: Comparison) -> list[Variant]:
    """With nothing else to vary, that is every built-in method."""
    own: list[Any] = [None]
    methods = keys.methods or (own if keys.samplings or keys.graphs or keys.vary else [*METHODS])
    axes: list[list[Any]] = [methods, keys.graphs or own, *keys.vary.values()]
    seeds, size = keys.seeds if isinstance(keys.seeds, int) else len(keys.seeds), max(1, len(keys.samplings))
    for axis in axes:
        size *= len(axis)
    if not 0 < size * seeds <= _MAX_RUNS:
        raise InputError(f"A comparison takes 1 to {_MAX_RUNS:,} runs, and this has {size * seeds:,}.")
    found: dict[str, Variant] = {}
    for method, graph, *values in itertools.product(*axes):
        placed, name = _with_graph(job, graph)
        setting = ({"graph": name} if name else {}) | dict(zip(keys.vary, values, strict=True))
        for changed, label in _with_method(placed, method, keys.samplings):
            for key, value in zip(keys.vary, values, strict=True):
                changed = changed.assigned(key, value)
            variant = Variant(changed, label, setting)
            found.setdefault(variant.label, variant)
    return list(found.values())


def _with_graph(job: Job, graph: str | Mapping[str, Any] | None) -> tuple[Job, str]:
    if graph is None:
        return job, ""
    if isinstance(graph, str):
        graph = {"graph" if graph in get_args(Name) or "." not in graph else "file": graph}
    for key, value in sorted(graph.items(), key=lambda item: item[0] not in ("graph", "file")):
        job = job if key == "label" else job.assigned(f"network.{key}", value)
    return job, _label(graph, "graph", "file")


def _with_method(
    job: Job, method: str | Mapping[str, Any] | None, laws: list[str]
) -> Iterator[tuple[Job, str]]:
    entry = {"name": method} if isinstance(method, str) else dict(method or {})
    for key, value in sorted(entry.items(), key=lambda item: item[0] != "name"):
        job = (
            job
            if key == "label"
            else job.assigned(f"{'run' if key == 'max_updates' else 'method'}.{key}", value)
        )
    name, label = job.tables.get("method", {}).get("name"), _label(entry, "name")
    takes_one = name not in METHODS or "sampling" in registered("name", name, METHODS).model_fields
    if not laws or "sampling" in entry or not takes_one:
        yield job, label
        return
    for law in laws:
        yield job.assigned("method.sampling", law), f"{label} {law}".strip()


def _label(entry: Mapping[str, Any], *names: str) -> str:
    shown = {key: value for key, value in entry.items() if key not in ("path", "max_updates")}
    words = [str(value) if key in names else f"{key}={value!s:.20}" for key, value in shown.items()]
    return str(entry.get("label", " ".join(words)))
