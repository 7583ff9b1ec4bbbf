"""Job files: the arguments of `solve`, written down in TOML."""

import inspect
import re
import tomllib
from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any, Self

from rayrcd.errors import InputError, near_miss
from rayrcd.jobfile.kinds import KINDS
from rayrcd.jobfile.kinds.base import Context, Kind
from rayrcd.methods import METHODS
from rayrcd.methods.base import Method
from rayrcd.methods.default import DefaultMethod
from rayrcd.network.delays import Timing
from rayrcd.network.named import Topology
from rayrcd.options import KeysError, Options, registered
from rayrcd.problems.base import Problem
from rayrcd.readers.text import read_text
from rayrcd.runtime.spec import RunSpec
from rayrcd.settings import Settings
from rayrcd.store.folder import Folder

_TABLES = ("problem", "network", "method", "timing", "run", "compare")
_MAX_BYTES = 10_000_000


class _NetworkKeys(Topology):
    file: str | None = None
    encoding: str | None = None


@dataclass(frozen=True)
class Job:
    tables: Mapping[str, Mapping[str, Any]]
    directory: Path
    """What its paths are relative to."""
    name: str
    """For errors."""

    @classmethod
    def read(cls, path: Path) -> Self:
        return cls({}, path.absolute().parent, str(path)).changed(
            _parse(read_text(path, limit=_MAX_BYTES), str(path))
        )

    @classmethod
    def of_run(cls, folder: Folder) -> Self:
        """The job that a run directory holds. Any relative paths in it are from the working directory."""
        name = f"{folder.uri}/job.toml"
        try:
            text = folder.read("job.toml").decode("utf-8-sig", errors="replace")
        except OSError:
            raise InputError(f"{folder.uri} is not a run directory: it has no job.toml.") from None
        return cls({}, Path.cwd(), name).changed(_parse(text, name))

    def changed(self, changes: Mapping[str, Any]) -> Self:
        """This job with some keys of some tables set."""
        tables = {name: dict(keys) for name, keys in self.tables.items()}
        for name, keys in changes.items():
            if name not in _TABLES or not isinstance(keys, Mapping):
                inside = (
                    "" if isinstance(keys, Mapping) else " Every key belongs under a table, such as [run]."
                )
                raise InputError(f"{self.name}: {name!r} is not a table. {near_miss(name, _TABLES)}{inside}")
            tables[name] = tables.get(name, {}) | dict(keys)
        return replace(self, tables=tables)

    def with_assignments(self, assignments: Sequence[str]) -> Self:
        """Apply `table.key=value` texts. A value is TOML, or else a plain string."""
        job = self
        for assignment in assignments:
            key, equals, text = assignment.partition("=")
            if not equals or "." not in key:
                raise InputError(f"--set takes table.key=value, such as run.seed=3, not {assignment!r}.")
            try:
                value = tomllib.loads(f"value = {text}")["value"]
            except (tomllib.TOMLDecodeError, RecursionError):
                value = text.strip()
            job = job.assigned(key.strip(), value)
        return job

    def assigned(self, place: str, value: Any) -> Self:
        """This job with `table.key`, or `table.key.inner`, set."""
        table, key, *inner = place.split(".", 2) if "." in place else (place, "")
        if inner:
            old = self.tables.get(table, {}).get(key)
            value = (old if isinstance(old, dict) else {}) | {inner[0]: value}
        return self._displacing(table, key, value).changed({table: {key: value}})

    def spec(
        self, problem: Problem | None = None, graph: Any = None, method: Method | None = None
    ) -> RunSpec:
        """Check every table, then read the files. Arguments take the place of the job's own tables."""
        settings, timing = self.options("run", Settings), self.options("timing", Timing)
        network, context = self.options("network", _NetworkKeys), Context(self.directory, settings.pin)
        tables: dict[str, Mapping[str, Any]] = {}
        chosen = method or self._method(context, tables)
        if problem is None:
            kind = self._kind(context)
            with self._blamed("problem"):
                problem = kind.build(context)
            tables["problem"] = {"kind": self.tables["problem"]["kind"]} | kind.stored(context)
        if network.file is not None and graph is None:
            from rayrcd.readers.graphs import read_graph

            if extra := network.model_fields_set - {"file", "encoding", "nodes"}:
                raise InputError(f"{self.name}: network has both `file` and `{min(extra)}`. Keep one.")
            graph = read_graph(
                path := context.locate(network.file), encoding=network.encoding, names=problem.labels
            )
            if network.nodes not in (None, len(graph)):
                raise InputError(
                    f"{self.name}: network.nodes is {network.nodes}, but {path} has {len(graph)}."
                )
            tables["network"] = dict(self.tables["network"]) | {"file": context.stored(path)}
        elif network.model_fields_set and graph is None:
            graph = network
        return RunSpec(problem, graph, chosen, timing if "timing" in self.tables else None, settings, tables)

    def _displacing(self, table: str, key: str, value: object) -> Self:
        """Another method or graph drops the keys that only the old one takes."""
        keys = dict(self.tables.get(table, {}))
        if (table, key) == ("method", "name") and keys.get("name", value) != value:
            own = ":" in str(value) or ":" in str(keys["name"]) or value not in METHODS
            fields = (
                ["path"] * (":" in str(value)) if own else registered("name", value, METHODS).model_fields
            )
            keys = {name: old for name, old in keys.items() if name in fields}
        elif table == "network" and key in ("graph", "file") and keys.get(key) != value:
            keys = {name: old for name, old in keys.items() if key == "graph" and name in ("nodes", "seed")}
        return replace(self, tables={**self.tables, table: keys}) if table in self.tables else self

    def _kind(self, context: Context) -> Kind:
        keys = dict(self.tables.get("problem", {}))
        if "python" in keys:
            raise InputError(
                f"{self.name} was written by solve. Go on with rayrcd.resume(directory, problem, graph)."
            )
        with self._blamed("problem"):
            kind: Kind = registered("kind", keys.pop("kind", None), KINDS)(**keys)
        return kind

    def _method(
        self, context: Context, tables: dict[str, Mapping[str, Any]]
    ) -> Method | DefaultMethod | None:
        """A registered name, or "module:Class" for a user's own, which `path` may say where to find."""
        if not (keys := dict(self.tables.get("method", {}))):
            return None
        if (name := keys.pop("name", None)) is None:
            return DefaultMethod(keys=keys)
        with self._blamed("method"):
            if isinstance(name, str) and ":" in name:
                path = keys.pop("path", ".")
                tables["method"] = {"name": name, "path": context.stored(context.locate(path))}
                factory = context.load(name, path)
                if not (isinstance(factory, type) and issubclass(factory, Method)) or inspect.isabstract(
                    factory
                ):
                    raise InputError(f"{name} must be a rayrcd.EdgeMethod, with `message` and `update`.")
            else:
                factory = registered("name", name, METHODS)
            method: Method = factory(**keys)
        return method

    def options(self, table: str, model: type[Options]) -> Any:
        with self._blamed(table):
            return model(**self.tables.get(table, {}))

    @contextmanager
    def _blamed(self, table: str) -> Iterator[None]:
        try:
            yield
        except KeysError as error:
            raise InputError(f"{self.name}: {KeysError(error.faults, table)}") from None


def _parse(text: str, name: str) -> dict[str, Any]:
    try:
        tables = tomllib.loads(text)
    except RecursionError:
        raise InputError(f"{name} is nested too deeply for a job file.") from None
    except ValueError as error:
        line = re.search(r"line (\d+)", str(error))
        found = text.split("\n")[int(line[1]) - 1] if line else ""
        hint = " Write paths with forward slashes, or in single quotes." if "\\" in found else ""
        hint += " Use straight quotes." if re.search("[“”„‘’]", found) else ""
        hint += " The line has a no-break space." if "\u00a0" in found else ""
        raise InputError(f"{name} is not valid TOML: {error}.{hint}") from None
    return tables
