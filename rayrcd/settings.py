"""The `[run]` table of a job file, which is also the keyword arguments of `solve`."""

from collections.abc import Mapping
from typing import Any, Literal

from rayrcd.options import Count, NonNegative, Options, Positive, Whole

EngineName = Literal["auto", "ray", "inline"]
TransportName = Literal["zmq", "ray"]


class Settings(Options):
    """How a run is carried out. Only `seed`, `tol` and `max_updates` affect its result."""

    seed: Whole = 0
    tol: NonNegative = 1e-8
    max_updates: Whole | None = None
    actors: Literal["auto", "per-node"] | Count = "auto"
    engine: EngineName = "auto"
    transport: TransportName = "zmq"
    pin: dict[str, str] = {}  # noqa: RUF012  (pydantic copies defaults)
    cpus_per_actor: Positive | None = None
    checkpoint_seconds: NonNegative = 30.0
    max_restarts: Whole = 5
    wait_seconds: Positive = 300.0
    silence_seconds: Positive = 30.0


DEFAULT = Settings()


def settings_among(arguments: Mapping[str, Any]) -> dict[str, Any]:
    """Those of a function's arguments that are settings."""
    return {key: arguments[key] for key in Settings.model_fields if key in arguments}
