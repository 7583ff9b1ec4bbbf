"""Allocation with non-smooth terms: minimise Σ f_i(x_i) + h_i(x_i) subject to Σ x_i = b.

The certificate replaces each f_i by its lower model at x_i, which has the curvature m_i, and clears that
market over all the nodes. What the model gains is a sum of Fenchel–Young terms, and bounds the error. For
quadratic and linear costs the model is the cost, so the gap is the error itself.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from rayrcd.errors import InputError
from rayrcd.forms.balance import drift, score, violation
from rayrcd.forms.base import Answer, Ask, Certificate, Form, Share, ratio
from rayrcd.forms.supply import filled, gain_noise, marginal_spreads
from rayrcd.functions import market
from rayrcd.functions.family import Functions
from rayrcd.functions.kinks import Kinks
from rayrcd.functions.prox import Prox, Terms
from rayrcd.network.graph import Network
from rayrcd.numerics.arrays import EPSILON, Floats, Ints
from rayrcd.numerics.fingerprints import digest


@dataclass(eq=False)
class CompositeShare(Share):
    """Some nodes' smooth costs, and their bids."""

    nodes: Ints
    functions: Functions
    bids: Floats
    """By node and coordinate, a bid of `market` at the feasible start, without its gradient."""


@dataclass(eq=False)
class Composite(Form):
    """An allocation with bounds, linear costs or non-smooth terms."""

    network: Network
    costs: Functions
    limits: Kinks
    own: Sequence[Prox | None]
    weights: Floats
    total: Floats
    columns: Sequence[str]
    scalar: bool
    residual_name = "constraint_residual"

    def __post_init__(self) -> None:
        self.family = self.costs if (self.weights == 1).all() else self.costs.rescaled(self.weights)
        self.kinks = self.limits.rescaled(self.weights)
        self.terms = Terms(self.kinks, self.own, self.weights) if any(self.own) else None
        self.least, self.most = self.family.curvatures()
        self.seconds = self.family.seconds + (5e-4 if self.terms else 3e-8 * len(self.total))
        if self.terms:
            self.most = np.broadcast_to(self._prox_curvatures()[:, None], self.most.shape)
        self.obstacle = self._obstacle()
        self.start = self._feasible_point()
        gradients = self.family.gradients(self.start)
        self._snap_tied_slopes(gradients)
        self._check_bounded(gradients)

    @property
    def condition(self) -> float | None:
        return ratio(self.most[self.traders], self.least[self.traders]) if len(self.traders) else None

    @property
    def traders(self) -> Ints:
        """The nodes that can move at all."""
        return np.flatnonzero((self.kinks.lower < self.kinks.upper).any(axis=1))

    def share(self, nodes: Ints) -> CompositeShare:
        bids = _bids(self.start[nodes], 0.0, self.most[nodes], self.kinks.tables[nodes])
        return CompositeShare(nodes, self.family.take(nodes), bids)

    def certify(self, ask: Ask) -> Certificate:
        costs, x, gradients = np.hsplit(ask(score), [1, 1 + len(self.total)])
        own = self.terms.own_values(x) if self.terms else np.zeros(1)
        least = np.broadcast_to(self.family.strong_convexity[:, None], x.shape) if self.terms else self.least
        bound = self._gain(x, gradients, least, own)
        endless = np.inf, np.zeros_like(self.total), x
        gain, price, moves = bound or self._gain(x, gradients, self.most, own) or endless
        noise = gain_noise(x, gradients, self.most, price, moves) + 16 * EPSILON * float(np.abs(own).sum())
        surplus = x.sum(axis=0) - self.total
        magnitude = np.abs(x).sum(axis=0)
        cost = drift(price, surplus, magnitude) if bound else 0.0
        typical, average = marginal_spreads(x, gradients, self.most, price, self.kinks)
        return Certificate(
            objective=float(costs.sum() + self.kinks.values(x).sum() + own.sum()),
            gap=gain + cost if bound else None,
            residual=float(np.linalg.norm(surplus)),
            values=np.clip(x / self.weights[:, None], self.limits.lower, self.limits.upper),
            price=price,
            stationarity=float(np.sqrt(2 * gain)),
            resolution=float(noise if bound else np.sqrt(2 * noise)),
            scale=typical * float(magnitude.sum()),
            data_scale=average * float(magnitude.sum()),
            violation=violation(surplus, magnitude + np.abs(self.start).sum(axis=0)),
            drift=cost,
            x_error=self._x_error(gain + noise, least, surplus) if bound else None,
        )

    def answer(self, certificate: Certificate) -> Answer:
        x = certificate.values
        return Answer(x[:, 0] if self.scalar else x, self.network.labels, x, self.columns)

    def fingerprint(self) -> str:
        return digest(
            self.costs.fingerprint(), self.limits.tables, self.limits.anchors, self.weights, self.total
        )

    def _gain(
        self, x: Floats, gradients: Floats, curvature: Floats, own: Floats
    ) -> tuple[float, Floats, Floats] | None:
        """What the model with this curvature gains, its price and its moves. None if that is without bound.

        `own` holds the values of the users' own terms at `x`.
        """
        own_change = 0.0
        if self.terms:
            nodes = range(len(x))
            found = curvature.all() and self.terms.clear(nodes, x, gradients, curvature[:, 0], x.sum(axis=0))
            if not found:
                return None
            u, price = found
            own_change = (self.terms.own_values(u) - own).sum()
        elif any(low < high for low, high in zip(*self._open_prices(gradients, curvature), strict=True)):
            return None
        else:
            bids = _bids(x, gradients, curvature, self.kinks.tables)
            u = np.empty(x.shape[::-1])
            price = np.array([market.clear(bids[:, k].copy(), row) for k, row in enumerate(u)])
            u = u.T
        change = self.kinks.rise(x, u, gradients - price) + curvature / 2 * (u - x) ** 2
        return max(0.0, -float(change.sum() + own_change)), price, u - x

    def _x_error(self, gap: float, least: Floats, surplus: Floats) -> Floats | None:
        """Σ m_i (x_i − x_i*)² / 2 is at most the gap. A linear cost that can move has no such bound."""
        free = self.kinks.lower < self.kinks.upper
        if not least[free].all():
            return None
        errors = np.sqrt(2 * gap / np.where(free, least, np.inf)) + np.where(free, np.abs(surplus), 0.0)
        errors /= np.abs(self.weights)[:, None]
        return np.asarray(errors[:, 0] if self.scalar else errors)

    def _open_prices(self, gradients: Floats, curvature: Floats) -> tuple[Floats, Floats]:
        """By coordinate: the least price of an endless straight supply, and the greatest of such a demand."""
        tables = self.kinks.tables
        flat = curvature == 0
        supply = np.where(flat & (tables[..., -1] == np.inf), gradients + tables[..., -2], np.inf)
        demand = np.where(flat & (tables[..., 0] == -np.inf), gradients + tables[..., 1], -np.inf)
        return supply.min(axis=0), demand.max(axis=0)

    def _prox_curvatures(self) -> Floats:
        """A prox needs one positive step for the whole block, even where the cost is straight."""
        smoothness = self.family.smoothness
        slope = np.abs(self.family.gradients(self._even)).max() / self._size
        stand_in = max(1e-3 * smoothness.max(), slope) or 1.0
        return np.where(smoothness > 1e-6 * slope, smoothness, stand_in)

    def _obstacle(self) -> str:
        linear = self.family.smoothness == 0
        if linear.any():
            name = self.network.name(int(linear.argmax()))
            return f"node {name!r} has a linear cost, with no strong convexity"
        kinked = self.kinks.present | [term is not None for term in self.own]
        return f"node {self.network.name(int(kinked.argmax()))!r} has bounds or a non-smooth term"

    def _snap_tied_slopes(self, gradients: Floats) -> None:
        """Make an endless demand tie with an endless supply, where its price is higher only by rounding."""
        slopes = self.kinks.tables[..., 1::2]
        first = slopes[..., 0]
        supply, _ = self._open_prices(gradients, self.most)
        above = gradients + first - supply
        rounding = 8 * EPSILON * (np.abs(gradients) + np.abs(first))
        tied = np.isinf(self.kinks.lower) & (above > 0) & (above < rounding)
        snapped = tied[..., None] & (slopes == first[..., None])
        slopes[:] = np.where(snapped, (supply - gradients)[..., None], slopes)

    def _check_bounded(self, gradients: Floats) -> None:
        for low, high in zip(*self._open_prices(gradients, self.most), strict=True):
            if low < high:
                raise InputError(
                    f"The problem is unbounded: one linear cost supplies any amount at {low:g} a unit, and "
                    f"another takes any amount at {high:g}. Give them bounds."
                )

    @cached_property
    def _even(self) -> Floats:
        return np.clip(self.total / len(self.network), self.kinks.lower, self.kinks.upper)

    @property
    def _size(self) -> float:
        return float(np.abs(self._even).max()) or 1.0

    def _feasible_point(self) -> Floats:
        x = filled(self._even, self.kinks, self.total, self.columns)
        if self.terms is None:
            return x
        if (found := self.terms.clear(range(len(x)), x, 0 * x, self.most[:, 0], self.total)) is None:
            raise InputError(
                f"The problem is infeasible: no price makes the outputs of the nodes' prox sum to "
                f"{self.total}."
            )
        return found[0]


def _bids(x: Floats, gradients: Floats | float, curvature: Floats, tables: Floats) -> Floats:
    heads = np.stack(np.broadcast_arrays(x, gradients, curvature), axis=-1)
    return np.ascontiguousarray(np.concatenate([heads, tables], axis=-1))
