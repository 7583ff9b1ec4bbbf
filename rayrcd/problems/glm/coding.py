"""From the sites' surveys to a model's coordinates, and from a site's records to its rows in them."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Self

import numpy as np

from rayrcd.errors import InputError
from rayrcd.forms.glm.basis import Basis
from rayrcd.functions.observations import Observations, blocks
from rayrcd.functions.responses import RESPONSES, Response
from rayrcd.numerics.arrays import mean
from rayrcd.problems.glm.records import Factor, Reader, Survey
from rayrcd.problems.glm.terms import Terms, target_codes


@dataclass(frozen=True, eq=False)
class Coding:
    """Puts any site's records in the model's coordinates. At 0, the model is an intercept near the best."""

    response: Response
    terms: Terms
    basis: Basis
    codes: Mapping[str, float]
    typical: float
    """The mean target."""

    @classmethod
    def agreed(cls, family: str, target: str, l2: float, terms: Terms, sites: Sequence[Survey]) -> Self:
        response = RESPONSES[family]
        weights = np.array([site.weight for site in sites])
        codes = target_codes(target, [site.target for site in sites])
        levels = np.array([[_mean_target(site, codes), site.offset] for site in sites])
        typical, offset = mean(levels, weights)
        sides = response.open_sides(levels[:, 0])
        if sides[0] and (sides == sides[0]).all():
            raise InputError(
                f"No finite estimate exists, as the target {target!r} is {typical:g} in every row."
            )
        centre = mean(np.array([terms.means(site) for site in sites]), weights)
        rows = np.vstack([terms.centred_factor(site, centre) for site in sites])
        basis = Basis.of(rows, centre, float(response.link(typical) - offset), l2, terms.names)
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
