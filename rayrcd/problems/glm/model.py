"""A generalised linear model over sites: from their records to a form."""

import logging
from abc import ABC, abstractmethod
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np

from rayrcd.errors import InputError, some
from rayrcd.forms.glm.form import GLMForm
from rayrcd.forms.glm.inference import Study
from rayrcd.functions.responses import RESPONSES
from rayrcd.network.assignment import nodes_of_rows, row_of_nodes
from rayrcd.network.graph import Network
from rayrcd.numerics import machine
from rayrcd.numerics.arrays import Floats
from rayrcd.numerics.fingerprints import digest
from rayrcd.problems.base import AtNodes, Problem
from rayrcd.problems.disclosure import warn_of_small_sites
from rayrcd.problems.glm.coding import Coding
from rayrcd.problems.glm.records import Factor, Reader, Reading, Rereader, Survey
from rayrcd.problems.glm.terms import Terms, in_order

log = logging.getLogger("rayrcd")


@dataclass(frozen=True)
class Specification(ABC):
    """What a user asked to have fitted."""

    family: str
    target: str
    l2: float

    @abstractmethod
    def predictors(self, terms: Terms, coefficients: Floats, rows: Any) -> Floats:
        """The linear predictor for each of a user's new rows."""


@dataclass(frozen=True)
class Pooled:
    """One table's rows, which the driver deals out."""

    reading: Reading
    nodes: Factor | None
    """Each row's node. The levels include any node whose rows were all dropped."""


class Model(Problem):
    """The problem behind `rayrcd.GLM` and `kind = "glm"`."""

    def __init__(self, formula: Specification, data: Pooled | Mapping[str, Reader]) -> None:
        self._formula = formula
        self._data = data
        if not isinstance(data, Pooled):
            self.labels = list(data)
        elif data.nodes is not None:
            self.labels = in_order(data.nodes.levels)
        else:
            self.default_count = max(1, min(self.default_count, len(data.reading.records)))
        self.count = len(self.labels) if self.labels else None

    def pose(self, network: Network, at_nodes: AtNodes) -> GLMForm:
        formula, data = self._formula, self._data
        if isinstance(data, Pooled):
            readers: list[Reader] = _dealt(data, network)
            surveys = [Survey.of(read) for read in readers]
        else:
            given = list(data.values())
            readers = [Rereader(given[row]) for row in row_of_nodes(network, list(data), len(data))]
            surveys = at_nodes([partial(Survey.of, read) for read in readers])
        sites = dict(zip(map(str, network.labels), surveys, strict=True))
        counts: Sequence[Reading | Survey] = [data.reading] if isinstance(data, Pooled) else surveys
        rows = np.array([site.rows for site in surveys])
        dropped = sum(count.incomplete for count in counts)
        weightless = sum(count.weightless for count in counts)
        if not rows.any():
            raise InputError(
                f"No row is left: {dropped:,} have missing values, and {weightless:,} a weight of 0."
            )
        terms = Terms.agreed(sites)
        size = len(terms.names)
        _check_memory(len(network), int(rows.max() if isinstance(data, Mapping) else rows.sum()), size)
        coding = Coding.agreed(
            formula.family, formula.target, formula.l2, terms, [site for site in surveys if site.rows]
        )
        if self.labels is not None:
            _warn_of_sites(sites, size)
        study = Study(
            response=coding.response,
            target=formula.target,
            terms=terms.names,
            l2=formula.l2,
            rows=int(rows.sum()),
            rows_dropped=dropped,
            classes=[] if set(coding.codes) <= {"0", "1"} else list(coding.codes),
            references=terms.references,
            predict=partial(_predict, formula, terms),
        )
        notes = [f"Rows with a weight of 0 are left out: {weightless:,}."] if weightless else []
        return GLMForm(
            network,
            study,
            coding.basis,
            recipes=[
                partial(coding.observations, read, name, site.fingerprint)
                for read, (name, site) in zip(readers, sites.items(), strict=True)
            ],
            typical=0.0 if coding.response.quadratic else coding.typical,
            seconds=6e-5 + rows * (5e-8 + 2e-9 * size + 5e-11 * size**2),
            source=digest(
                "GLM", formula.family, formula.l2, terms.names, *(site.fingerprint for site in surveys)
            ),
            notes=notes,
        )


def _dealt(pooled: Pooled, network: Network) -> list[Reader]:
    records = pooled.reading.records
    if not len(records):
        nodes = np.empty(0, np.int64)
    elif pooled.nodes is None:
        nodes = nodes_of_rows(network, None, len(records))
    else:
        nodes = nodes_of_rows(network, pooled.nodes.levels, len(pooled.nodes.levels))[pooled.nodes.codes]
    ends = np.cumsum(np.bincount(nodes, minlength=len(network)))
    return [
        partial(Reading, records.take(own)) for own in np.split(np.argsort(nodes, kind="stable"), ends[:-1])
    ]


def _warn_of_sites(sites: Mapping[str, Survey], terms: int) -> None:
    if empty := [name for name, site in sites.items() if not site.rows]:
        log.warning(f"No row is left at {some(empty)}.")
    lone = [name for name, site in sites.items() if site.lone_level]
    warn_of_small_sites({name: site.rows for name, site in sites.items()}, terms, lone)


def _check_memory(nodes: int, rows: int, terms: int) -> None:
    if (needed := 8 * terms * (4 * nodes * terms + rows)) > machine.memory():
        raise InputError(
            f"{nodes:,} sites with {terms:,} terms need about {needed / 1e9:,.0f} GB of memory. "
            "Use fewer sites, columns or levels."
        )


def _predict(formula: Specification, terms: Terms, coefficients: Floats, rows: Any, scale: str) -> Floats:
    if scale not in ("response", "link"):
        raise InputError(f'The scale is "response" or "link", not {scale!r}.')
    predictors = formula.predictors(terms, coefficients, rows)
    return predictors if scale == "link" else RESPONSES[formula.family].means(predictors)
