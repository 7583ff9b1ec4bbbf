"""Consensus: minimise F(w) = Σ f_i(w), through the dual in exchange form.

Node i's estimate is z_i = ∇f_i*(x_i), and the answer is their mean λ. The certificate needs only the
estimates. With x_i = ∇f_i(z_i), the Fenchel–Young term of a node is the Bregman divergence of f_i from
z_i to λ. It is at most ⟨∇f_i(λ) − ∇f_i(z_i), λ − z_i⟩, and exactly half that for a quadratic: a form that
does not cancel. If those x_i sum to r, not 0, then F(λ) − F* ≤ terms + ⟨r, λ − w*⟩, and the curvature of F
bounds the last part. That curvature also bounds F(λ) − F* from ∇F(λ) alone. So the gap holds for any method,
and needs only F to be strongly convex. It is never below the terms, so that the nodes too must agree.
"""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np

from rayrcd.forms.base import Answer, Ask, Certificate, View, point, ratio
from rayrcd.forms.coordinates import Coordinates
from rayrcd.forms.curvature import Curvature
from rayrcd.forms.exchange import Exchange, ExchangeShare, check_constants
from rayrcd.functions.family import Family
from rayrcd.functions.oracle import Oracle, evaluate_all
from rayrcd.network.graph import Network
from rayrcd.numerics.arrays import EPSILON, Floats, Ints, mean


class ConsensusShare(ExchangeShare):
    """Some nodes' functions, as the dual methods see them: through their conjugates."""

    def start(self) -> Floats:
        return np.zeros((len(self.nodes), self.family.dimension))

    def oracle(self) -> Oracle:
        return self.functions.conjugate_oracle()

    def memory(self) -> Floats:
        return self.functions.conjugate_memory()

    def recover(self, x: Floats, memory: Floats) -> Floats:
        """A node with no strong convexity may have no minimiser to search for, and then gets 0."""
        functions, size = self.functions, self.family.dimension
        bent = np.flatnonzero(functions.strong_convexity)
        if len(bent) == len(x) or functions.conjugate_code is not None:
            return evaluate_all(self.oracle(), x, size, memory)
        estimates = np.zeros_like(x)
        if len(bent):
            searched = functions.take(bent)
            estimates[bent] = evaluate_all(searched.conjugate_oracle(), x[bent], size, memory[bent])
        return estimates


@dataclass(frozen=True)
class Scores:
    """What the nodes say of the model λ."""

    model: Floats
    objective: float
    terms: Floats
    """A bound on each node's Bregman divergence from its estimate to the model."""
    imbalance: Floats
    """r."""
    gradients: Floats
    """∇f_i(λ), a row a node."""

    @property
    def gradient(self) -> Floats:
        return np.asarray(self.gradients.sum(axis=0))

    def excess(self, curvature: Curvature) -> float:
        """The lower of the two bounds on F(λ) − F*."""
        direct = curvature.excess(self.gradient)
        if curvature.reach:
            return direct
        imbalance = curvature.excess(self.imbalance)
        return min(direct, float((np.sqrt(self.terms.sum() + imbalance) + np.sqrt(imbalance)) ** 2))


@dataclass(eq=False)
class ConsensusForm(Exchange):
    """Consensus on any smooth functions, whose constants are all that is known of them."""

    network: Network
    family: Family
    columns: Sequence[str]
    source: str
    """The fingerprint of the user's data."""
    details: Mapping[str, Any] = field(default_factory=dict)
    advice: Sequence[str] = ()
    notes: Sequence[str] = ()
    coordinates: Coordinates = field(default_factory=Coordinates)
    residual_name = "disagreement"
    has_hessians = False
    """Whether the nodes' functions have `hessians`."""

    def __post_init__(self) -> None:
        check_constants(self.family, self.network)
        with np.errstate(divide="ignore"):  # the conjugate of a function with no strong convexity is kinked
            self.smoothness = 1 / self.family.strong_convexity
            self.strong_convexity = 1 / self.family.smoothness
        self.seconds = self.family.conjugate_seconds

    @property
    def condition(self) -> float | None:
        return ratio(self.family.smoothness, self.family.strong_convexity)

    @property
    def pooled_convexity(self) -> float:
        """A lower bound on the strong convexity of F, which may be 0."""
        return float(self.family.strong_convexity.sum())

    def share(self, nodes: Ints) -> ConsensusShare:
        return ConsensusShare(nodes, self.family.take(nodes), self.smoothness[nodes])

    def certify(self, ask: Ask) -> Certificate:
        estimates = ask(point)
        with np.errstate(over="ignore", invalid="ignore"):  # the stopping rule judges what is not finite
            model = mean(estimates)
            table = np.asfortranarray(ask(_score, model))  # by column, so that it sums pairwise
            values, terms, duals, gradients = np.hsplit(table, [1, 2, 2 + len(model)])
            scores = Scores(model, float(values.sum()), terms[:, 0], duals.sum(axis=0), gradients)
            rows = self.coordinates.to_user(estimates)
            disagreement = float(np.sqrt(((rows - mean(rows)) ** 2).sum(axis=1).max()))
            bare = Certificate(scores.objective, None, disagreement, rows, node_errors=scores.terms)
            return self._judged(bare, scores, ask)

    def answer(self, certificate: Certificate) -> Answer:
        estimates = certificate.values
        return Answer(mean(estimates), self.network.labels, estimates, self.columns, self.details)

    def fingerprint(self) -> str:
        return self.source

    def _judged(self, bare: Certificate, scores: Scores, ask: Ask) -> Certificate:
        """The certificate, with its gap and its scales."""
        smoothness = float(self.family.smoothness.sum())
        if (curvature := self._from_constants()) is not None:
            certificate = self._bounded(bare, scores, curvature)
            rounding = certificate.resolution
        else:
            step = Curvature((smoothness or 1.0) ** -0.5, smoothness)
            noise = step.noise(scores.model, np.abs(scores.gradients).sum(axis=0))
            stationarity = math.hypot(step.decrement(scores.gradient), np.sqrt(2 * scores.terms.sum()))
            certificate = replace(bare, stationarity=stationarity, resolution=noise)
            rounding = noise**2 / 2
        scale = self._tension(scores.gradients)
        # Functions with one minimiser have no tension. Their floor is the rounding of that minimiser.
        return replace(certificate, scale=scale, data_scale=scale + rounding / (256 * EPSILON))

    def _from_constants(self) -> Curvature | None:
        convexity = float(self.family.strong_convexity.sum())
        return Curvature(convexity**-0.5, float(self.family.smoothness.sum())) if convexity else None

    def _tension(self, gradients: Floats) -> float:
        """A lower bound on what agreeing costs the nodes, Σ f_i(λ) − min f_i, which has no constant term."""
        bent = self.family.smoothness > 0
        return float((gradients[bent] ** 2).sum(axis=1) @ (0.5 / self.family.smoothness[bent]))

    def _bounded(self, bare: Certificate, scores: Scores, curvature: Curvature) -> Certificate:
        """The certificate that one bound on the curvature gives."""
        excess = scores.excess(curvature)
        noise = curvature.noise(scores.model, np.abs(scores.gradients).sum(axis=0))
        x_error = None
        if self.coordinates.unique:
            radius = curvature.radius(scores.gradient, excess, noise)
            x_error = self.coordinates.errors(scores.model, radius * curvature.inverse_root)
        gap = float(np.maximum(excess, scores.terms.sum()))
        return replace(bare, gap=gap, resolution=noise * noise / 2, x_error=x_error)


def _score(view: View, model: Floats) -> Floats:
    """For each node: f_i(λ), its term of the gap, ∇f_i(z_i) and ∇f_i(λ)."""
    functions = view.share.functions
    apart = model - view.point
    functions.audit(view.point, apart)
    duals, gradients = functions.gradients(view.point), functions.gradients(model)
    terms = ((gradients - duals) * apart).sum(axis=1) * (0.5 if functions.quadratic else 1)
    least = functions.strong_convexity / 2 * (apart**2).sum(axis=1)
    return np.column_stack([functions.values(model), np.maximum(terms, least), duals, gradients])
