"""When a run ends. The verdict depends on the certificates alone, so every placement stops at one update."""

import math
from dataclasses import dataclass

import numpy as np

from rayrcd.errors import RunError
from rayrcd.forms.base import Certificate
from rayrcd.numerics.arrays import EPSILON
from rayrcd.result import Status

_DIVERGED = 1e30


@dataclass(frozen=True)
class Verdict:
    status: Status
    reason: str
    advise: bool = False
    """Whether a change to the problem would help."""


def error_of(certificate: Certificate) -> float:
    """What a run drives to zero."""
    return certificate.stationarity if certificate.gap is None else certificate.gap


def reported_gap(certificate: Certificate) -> float | None:
    """The gap, and the rounding of the objective that it is about."""
    return None if certificate.gap is None else certificate.gap + 4 * EPSILON * abs(certificate.objective)


@dataclass
class StoppingRule:
    """The fields are all that a checkpoint needs to keep of it."""

    first: float | None = None
    """The error at the first cut that had one."""
    low: float = math.inf
    low_at: int = 0
    """The last error that was a clear improvement, and its update."""
    certified: bool = False
    """Whether those errors are gaps."""
    merit: float = math.inf
    merit_at: int = 0
    """The same for the value that the method lowers, as a gap may rise for a long time before it falls."""

    def observe(self, updates: int, certificate: Certificate) -> None:
        error, certified = error_of(certificate), certificate.gap is not None
        if self.first is None or certified > self.certified:
            self.first, self.low, self.certified = error, math.inf, certified
        scale = max(self.first, certificate.resolution)
        if not math.isfinite(error + certificate.objective) or error > _DIVERGED * scale > 0:
            raise RunError(
                f"The run diverged by update {updates:,}: its error went from {self.first:.3g} to "
                f"{error:.3g}. The constants are wrong (a smoothness too small, or a strong_convexity too "
                "large), a step is too long, or the numbers overflow float64."
            )
        if certified == self.certified and error < 0.99 * self.low:
            self.low, self.low_at = error, updates
        merit = certificate.objective if certificate.merit is None else certificate.merit
        if merit + 1e-11 * abs(merit) < self.merit:
            self.merit, self.merit_at = merit, updates

    def target(self, certificate: Certificate, tol: float) -> float:
        """The error at which the run has converged. A change of units changes nothing."""
        first = self.first or 0.0
        if certificate.gap is None:
            return -math.inf if self.certified else tol * first
        return tol * max(abs(certificate.objective), tol * first)

    def verdict(
        self, updates: int, certificate: Certificate, tol: float, budget: int, patience: float
    ) -> Verdict | None:
        if tol == 0:
            return Verdict("completed", "it did all its updates") if updates >= budget else None
        gap, error = reported_gap(certificate), error_of(certificate)
        if (error if gap is None else gap) <= self.target(certificate, tol):
            measure = "no finite gap is known, but the residual" if gap is None else "the gap"
            return Verdict("converged", f"{measure} is within tol")
        settled = certificate.residual <= 1e-9 * np.abs(certificate.values).max()
        if updates == 0 and error <= certificate.resolution and settled and tol > 4 * EPSILON:
            return Verdict("converged", "the start is optimal to the precision of float64")
        rounding = self.low <= max(certificate.resolution, (gap or error) - error)
        if rounding and (updates > 1.25 * self.low_at + 1000 or updates >= budget):
            if gap is not None and self.low > 1e-6 * max(
                abs(certificate.objective), 1e-6 * (self.first or 0)
            ):
                return Verdict("stopped", "the problem is too ill-conditioned for float64", advise=True)
            return Verdict(
                "stopped", "float64 cannot certify so small a tol; the answer is as exact as it allows"
            )
        if updates - (last := max(self.low_at, self.merit_at)) > max(3 * last, patience):
            return Verdict("stopped", f"it stalled, with no progress since update {last:,}", advise=True)
        if updates >= budget:
            return Verdict("stopped", "it used up max_updates; resume it with more")
        return None
