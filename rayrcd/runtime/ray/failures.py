"""Ray's errors, as ours."""

from collections.abc import Callable, Iterator
from contextlib import contextmanager

from ray import exceptions

from rayrcd.errors import Error, LostError, RunError


@contextmanager
def translated(subject: Callable[[], str]) -> Iterator[None]:
    """Turn what `ray.get` raises into our own errors: a loss, which may be retried, or a failure."""
    try:
        yield
    except exceptions.RayError as error:
        cause = error.cause if isinstance(error, exceptions.RayTaskError) else error
        if isinstance(cause, Error):
            raise cause from None
        if not isinstance(cause, exceptions.RayError) or getattr(cause, "actor_init_failed", False):
            raise RunError(f"{subject()} failed: {error}") from None
        lines = [line.strip() for line in str(cause).splitlines() if line.strip()] or [type(cause).__name__]
        why = next((line for line in lines if "because" in line), lines[0])
        raise LostError(f"{subject()} was lost: {why.split('. ')[0].rstrip('.')}.") from None
