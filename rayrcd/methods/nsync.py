"""NSync: Richtárik and Takáč, "On optimal probabilities in stochastic coordinate descent methods".

Draw a set S of columns, and from the same x set x_k −= ∇_k φ(x) / w_k for every k in S. With ℓ1 terms or
bounds that step ends in their prox. For the two-tier law, with ω_j the most columns of S_j in one row:

    w_k = (L_k + v_k) / p_k · Σ_j q_j τ / |S_j| · δ_kj · (1 + (τ − 1)(ω_j − 1) / max(1, |S_j| − 1))    (12)
    Λ = max w_k / (p_k v_k), and the expected error falls by 1 − 1/Λ in an update                      (4)

The paper's γ is folded into v.
"""

from dataclasses import dataclass
from typing import Any, Literal

import numpy as np
import scipy

from rayrcd.errors import InputError, some
from rayrcd.forms.coupled import L1, L2, LINEAR, LOWER, UPPER, Coupled, CoupledShare
from rayrcd.methods.base import Design, Method, Task
from rayrcd.numerics.arrays import Floats, Ints
from rayrcd.numerics.compiled import inlined, kernel, prefetch
from rayrcd.options import Count, NonNegative, Positive, Whole
from rayrcd.protocols.paths import Update
from rayrcd.protocols.replicas import Block, Changes, Kernels, Replicated, note, run, slope
from rayrcd.sampling.two_tier import TwoTier

_CACHED = 100_000
"""About how many non-zeros stay in the processor's cache."""


class NSync(Method):
    """Parallel coordinate descent with any sampling.

    An update picks one of `sets`, lists of column numbers from 0, and then `tau` of its columns, or `"all"`.
    Without `sets`, `tau=1` is serial, a larger one is τ-nice, and `"all"` is fully parallel. `sampling` gives
    the probabilities of the sets, or of the columns if serial: `"uniform"`, `"lipschitz"`, `"optimal"` or a
    list. The default is the better of the first and the third. `steps` replaces the w of the paper's (12).
    """

    name = "nsync"
    tau: Count | Literal["all"] = 1
    sets: list[list[Whole]] | None = None
    sampling: Literal["uniform", "lipschitz", "optimal"] | list[NonNegative] | None = None
    steps: list[Positive] | None = None

    def design(self, task: Task) -> Design:
        form = self.fitting(task, Coupled, "a least-squares or lasso problem")
        if form.default_method != "nsync":
            raise InputError("The method nsync takes no constraints between the columns. Use rcd.")
        count = len(form.norms)
        tau = count if self.tau == "all" else self.tau
        columns, ends = self._sets(count, tau)
        sizes, v = np.diff(ends), form.terms[:, L2] if form.terms[:, L2].all() else form.convexity
        sets = scipy.sparse.csc_array((np.ones(len(columns), np.int32), columns, ends), (count, len(sizes)))
        omega = (form.pattern @ sets).max(axis=0).toarray() if tau > 1 else np.ones(len(sizes))
        factors = 1 + (np.minimum(tau, sizes) - 1) * (np.maximum(omega, 1) - 1) / np.maximum(1, sizes - 1)

        used = (form.norms + form.terms[:, L2] > 0) | (not form.norms.any())

        def design(sampling: Any) -> Design:
            q = self._probabilities(sampling, sets, tau, form.curvature, v)
            if self.sets is None and tau == 1 and isinstance(sampling, str):
                q = np.where(used, q, 1e-9 * q.min())  # most columns of a wide svmlight file can be empty
            law = TwoTier(task.network, form.owner, columns, ends, q / q.sum(), tau)
            if not (p := law.probabilities).all():
                raise InputError(f"The sampling never draws the columns {some(np.flatnonzero(p == 0))}.")
            w = (
                form.curvature * (sets @ (law.chances * factors)) / p
                if self.steps is None
                else np.array(self.steps)
            )
            if len(w) != count:
                raise InputError(f"`steps` has {len(w):,} entries, for {count:,} columns.")
            rule = _Coordinates(law.width, form.owner, w, {"omega": float(omega.max())}, float(p[used].min()))
            if v.all():
                rule.facts["Lambda"] = float((w / (p * v))[used].max())
                rule.rate = min(1.0, float((p * form.convexity / w)[used].min()))
                rule.rate = (
                    rule.rate
                    if np.isinf(form.terms[:, UPPER]).all() and not form.terms[:, L1].any()
                    else None
                )
            return Design(self.model_copy(update={"sampling": sampling}), law, lambda: rule)

        if self.sampling is not None or not v.all() or len(sizes) == 1:
            return design(self.sampling or "uniform")
        return max(design("uniform"), design("optimal"), key=lambda each: each.rule.rate or 0.0)

    def _sets(self, count: int, tau: int) -> tuple[Ints, Ints]:
        if self.sets is None:
            if tau > count:
                raise InputError(f"tau is {tau:,}, but there are only {count:,} columns.")
            return np.arange(count), np.arange(count + 1) if tau == 1 else np.array([0, count])
        for columns in self.sets or [[]]:
            enough = len(columns) >= (1 if self.tau == "all" else tau)
            if not enough or len(set(columns)) < len(columns) or max(columns) >= count:
                raise InputError(
                    f"Each of `sets` needs tau distinct columns below {count:,}, unlike [{some(columns)}]."
                )
        return np.concatenate(self.sets), np.cumsum([0, *map(len, self.sets)])

    def _probabilities(self, sampling: Any, sets: Any, tau: int, curvature: Floats, v: Floats) -> Floats:
        sizes = sets.sum(axis=0)
        if isinstance(sampling, list):
            if len(sampling) != len(sizes) or not any(sampling):
                raise InputError(
                    f"`sampling` needs {len(sizes):,} probabilities, but it has {len(sampling):,}."
                )
            return np.array(sampling)
        if sampling != "optimal" or len(sizes) == 1:
            return np.asarray(curvature @ sets if sampling == "lipschitz" else np.ones(len(sizes)))
        if not v.all():
            raise InputError('sampling = "optimal" needs strong convexity. Set l2 above 0.')
        if self.sets is None:
            return curvature / v  # (13)
        # Section 4.3: maximise the least (bⁱ)ᵀq. Scaling q so that this is 1 leaves the least Σ q to find.
        rows = scipy.sparse.diags_array(v / curvature) @ (sets * (np.minimum(tau, sizes) / sizes))
        if len(missed := np.flatnonzero(sets.sum(axis=1) == 0)):
            raise InputError(f"The sampling never draws the columns {some(missed)}.")
        needs = 1 / (tops := rows.max(axis=1).toarray())
        found = scipy.optimize.linprog(np.ones(len(sizes)), -(rows / tops[:, None]), -needs / needs.min())
        return np.maximum(found.x, 0) if found.success else np.ones(len(sizes))


@inlined
def _no_offer(w: Floats, block: Block, update: Update, node: int, out: Floats) -> int:
    return 0


@inlined
def _step(w: Floats, block: Block, update: Update, offers: Floats, changes: Changes) -> None:
    for position in range(len(update.path)):
        column = block.place[update.path[position]]
        if column < 0:
            continue
        x, terms = block.x[column], block.terms[column]
        new = x - (slope(block, column) + terms[LINEAR] + terms[L2] * x) / w[column]
        new -= min(max(new, -terms[L1] / w[column]), terms[L1] / w[column])
        block.x[column] = new = min(max(new, terms[LOWER]), terms[UPPER])
        if new != x:
            for entry in range(block.indptr[column], block.indptr[column + 1]):
                note(changes, position, block.indices[entry], (new - x) * block.values[entry])


@inlined
def _fetch(w: Floats, block: Block, paths: Ints) -> None:
    """A step follows three pointers in a row. Following them for several columns at once hides the waits."""
    for depth in range(3):
        for member in range(paths.size):
            column = max(block.place[paths[member // paths.shape[1], member % paths.shape[1]]], 0)
            if depth == 0:
                prefetch(block.indptr, column)
                prefetch(block.x, column)
                prefetch(block.terms, column * block.terms.shape[1])
                prefetch(w, column)
            elif depth == 1:
                prefetch(block.indices, block.indptr[column])
                prefetch(block.values, block.indptr[column])
            else:
                for entry in range(
                    block.indptr[column], min(block.indptr[column + 1], block.indptr[column] + 32)
                ):
                    prefetch(block.residual, block.indices[entry])


@kernel
def _move(w: Floats, block: Block, update: Update, offers: Floats, changes: Changes) -> None:
    _step(w, block, update, offers, changes)


@kernel
def _run(w: Floats, block: Block, batch: Any, offers: Floats, changes: Changes) -> None:
    start, tags, paths, everyone = batch
    stride = 1 + 16 // paths.shape[1] if len(block.values) > _CACHED else len(paths) + 1
    for row in range(0, len(paths), stride):
        few = paths[row : row + stride]
        if len(block.values) > _CACHED:
            _fetch(w, block, few)
        run(_no_offer, _step, w, block, (start + row, tags, few, everyone), offers, changes)


@dataclass
class _Coordinates(Replicated):
    w: Floats
    facts: dict[str, float]
    rarest: float
    kernels = Kernels(_run, None, _move)
    by_column = True

    @property
    def patience(self) -> float:
        return max(super().patience, 100 / self.rarest)

    def data(self, share: CoupledShare) -> tuple[Floats, int]:
        return self.w[share.columns], 0

    def constants(self) -> dict[str, float]:
        return self.facts
