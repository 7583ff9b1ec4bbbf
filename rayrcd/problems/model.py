"""A generalised linear model over sites: from their records to a form."""

import logging
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from functools import partial
from typing import Any, Protocol

import numpy as np

from rayrcd.errors import InputError, some
from rayrcd.forms.basis import Basis
from rayrcd.forms.glm import GLMForm
from rayrcd.forms.inference import Study
from rayrcd.functions.observations import Observations, blocks
from rayrcd.functions.responses import RESPONSES, Response
from rayrcd.network.assignment import nodes_of_rows, row_of_nodes
from rayrcd.network.graph import Network
from rayrcd.numerics import machine
from rayrcd.numerics.arrays import Floats, mean
from rayrcd.numerics.fingerprints import digest
from rayrcd.problems.base import AtNodes, Problem
from rayrcd.problems.disclosure import warn_of_small_sites
from rayrcd.problems.records import Factor, Reader, Reading, Rereader, Survey
from rayrcd.problems.terms import Terms, in_order, target_codes

log = logging.getLogger("rayrcd")


class Formula(Protocol):
    """What a user asked to have fitted."""

    family: str
    target: str
    l2: float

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

    def __init__(self, formula: Formula, data: Pooled | Mapping[str, Reader]) -> None:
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
            readers = _dealt(data, network)
            surveys = [Survey.of(read) for read in readers]
        else:
            given = list(data.values())
            readers = [Rereader(given[row]) for row in row_of_nodes(network, list(data), len(data))]
            surveys = at_nodes([partial(Survey.of, read) for read in readers])
        sites = dict(zip(map(str, network.labels), surveys, strict=True))
        counts = [data.reading] if isinstance(data, Pooled) else surveys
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
        coding = _Coding.agreed(formula, terms, [site for site in surveys if site.rows])
        if self.labels is not None:
            lone = [name for name, site in sites.items() if site.lone_level]
            warn_of_small_sites({name: site.rows for name, site in sites.items()}, size, lone)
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
        if empty := [name for name, site in sites.items() if not site.rows]:
            log.warning(f"No row is left at {some(empty)}.")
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


@dataclass(frozen=True, eq=False)
class _Coding:
    """Puts any site's records in the model's coordinates. At 0, the model is an intercept near the best."""

    response: Response
    terms: Terms
    basis: Basis
    codes: Mapping[str, float]
    typical: float
    """The mean target."""

    @classmethod
    def agreed(cls, formula: Formula, terms: Terms, sites: Sequence[Survey]) -> "_Coding":
        response = RESPONSES[formula.family]
        weights = np.array([site.weight for site in sites])
        codes = target_codes(formula.target, [site.target for site in sites])
        levels = np.array([[_mean_target(site, codes), site.offset] for site in sites])
        typical, offset = mean(levels, weights)
        if (side := response.open_sides(levels[:, 0]))[0] and (side == side[0]).all():
            raise InputError(
                f"No finite estimate exists, as the target {formula.target!r} is {typical:g} in every row."
            )
        centre = mean(np.array([terms.means(site) for site in sites]), weights)
        rows = np.vstack([terms.centred_factor(site, centre) for site in sites])
        basis = Basis.of(rows, centre, float(response.link(typical) - offset), formula.l2, terms.names)
        return cls(response, terms, basis, codes, float(typical))

    def observations(self, read: Reader, name: str, fingerprint: str) -> Observations:
        records = read().records
        if records.fingerprint() != fingerprint:
            raise InputError(f"The data of node {name!r} has changed since the run began.")
        rows = np.empty((len(records), len(self.terms.names)))
        for block in blocks(*rows.shape):
            centred = self.terms.matrix(records.features, block, len(rows)) - self.basis.centre
            rows[block] = centred @ self.basis.inverse
        targets = records.targets
        if isinstance(targets, Factor):
            targets = np.array([self.codes[level] for level in targets.levels])[targets.codes]
        if self.response.quadratic:  # taken from the targets, a large mean costs the residuals no digits
            targets = (targets - self.typical) - (records.offsets + (self.basis.shift - self.typical))
            return Observations(self.response, rows, targets, np.zeros(len(rows)), records.weights)
        return Observations(self.response, rows, targets, records.offsets + self.basis.shift, records.weights)


def _mean_target(site: Survey, codes: Mapping[str, float]) -> float:
    if not isinstance(site.target, Mapping):
        return site.target
    return sum(codes[label] * weight for label, weight in site.target.items()) / sum(site.target.values())


def _dealt(pooled: Pooled, network: Network) -> list[Reader]:
    records = pooled.reading.records
    if pooled.nodes is None:
        nodes = nodes_of_rows(network, None, len(records))
    else:
        nodes = nodes_of_rows(network, pooled.nodes.levels, len(pooled.nodes.levels))[pooled.nodes.codes]
    ends = np.cumsum(np.bincount(nodes, minlength=len(network)))
    return [
        partial(Reading, records.take(own)) for own in np.split(np.argsort(nodes, kind="stable"), ends[:-1])
    ]


def _check_memory(nodes: int, rows: int, terms: int) -> None:
    if (needed := 8 * terms * (4 * nodes * terms + rows)) > machine.memory():
        raise InputError(
            f"{nodes:,} sites with {terms:,} terms need about {needed / 1e9:,.0f} GB of memory. "
            "Use fewer sites, columns or levels."
        )


def _predict(formula: Formula, terms: Terms, coefficients: Floats, rows: Any, scale: str) -> Floats:
    if scale not in ("response", "link"):
        raise InputError(f'The scale is "response" or "link", not {scale!r}.')
    predictors = formula.predictors(terms, coefficients, rows)
    return predictors if scale == "link" else RESPONSES[formula.family].means(predictors)
