"""Checked sets of keys. A job file's tables and the Python arguments share them."""

from collections.abc import Callable, Mapping
from functools import wraps
from importlib import import_module
from inspect import Parameter, Signature, signature
from typing import Annotated, Any, ParamSpec, TypeVar

from pydantic import BaseModel, BeforeValidator, ConfigDict, Field, ValidationError

from rayrcd.errors import InputError, near_miss

P = ParamSpec("P")
R = TypeVar("R")


def _not_a_flag(value: object) -> object:
    if isinstance(value, bool):
        raise ValueError("Input should be a number")
    return value


Whole = Annotated[int, Field(ge=0, lt=2**63), BeforeValidator(_not_a_flag)]
"""An integer from 0 up. It may be written as a float, such as 1e6."""
Count = Annotated[int, Field(ge=1, lt=2**63), BeforeValidator(_not_a_flag)]
Real = Annotated[float, Field(allow_inf_nan=False), BeforeValidator(_not_a_flag)]
NonNegative = Annotated[Real, Field(ge=0)]
Positive = Annotated[Real, Field(gt=0)]


class Options(BaseModel):
    """Frozen keyword arguments whose errors name the key and suggest the near miss."""

    model_config = ConfigDict(extra="forbid", frozen=True, arbitrary_types_allowed=True, defer_build=True)

    def __init__(self, /, **keys: Any) -> None:
        try:
            super().__init__(**keys)
        except ValidationError as error:
            raise KeysError(_faults(error, type(self))) from None

    @classmethod
    def __pydantic_init_subclass__(cls, **options: Any) -> None:
        """List the keys for `help()`. Pydantic would not until the class is first used."""
        keys = [
            Parameter(
                key, Parameter.KEYWORD_ONLY, default=Parameter.empty if field.is_required() else field.default
            )
            for key, field in cls.model_fields.items()
        ]
        cls.__signature__ = Signature(keys)

    def given(self) -> dict[str, Any]:
        """The keys that the user set, from which these options can be made again."""
        return {key: getattr(self, key) for key in type(self).model_fields if key in self.model_fields_set}

    def table(self, exclude_defaults: bool = False) -> dict[str, Any]:
        """The keys that have a value, as TOML can hold them."""
        return self.model_dump(
            mode="json", exclude_none=True, exclude_defaults=exclude_defaults, fallback=_plain
        )


def _plain(value: Any) -> Any:
    if hasattr(value, "tolist"):
        return value.tolist()
    return getattr(value, "__qualname__", type(value).__name__)


class KeysError(InputError):
    """What is wrong with each of some keys."""

    def __init__(self, faults: dict[str, str], table: str = "") -> None:
        super().__init__(faults, table)
        self.faults = faults
        self.table = table

    def __str__(self) -> str:
        lines = [(".".join(filter(None, (self.table, key))), fault) for key, fault in self.faults.items()]
        return "\n".join(f"{key}: {fault}" if key else fault for key, fault in lines)


def suggesting_keywords(function: Callable[P, R]) -> Callable[P, R]:
    """Make an unknown keyword an InputError that suggests the near miss, as in a job file."""
    known = signature(function).parameters

    @wraps(function)
    def checked(*arguments: P.args, **keywords: P.kwargs) -> R:
        if unknown := [key for key in keywords if key not in known]:
            raise KeysError({key: f"unknown key. {near_miss(key, known)}" for key in unknown})
        return function(*arguments, **keywords)

    return checked


def registered(key: str, name: object, registry: Mapping[str, str]) -> Any:
    """The class that a registry lists as "module:Class" under a name. Only that module is imported."""
    if not isinstance(name, str) or name not in registry:
        found = "this key is required." if name is None else f"{name!r} is unknown."
        raise KeysError({key: f"{found} {near_miss(str(name or ''), registry)}"})
    module, attribute = registry[name].split(":")
    return getattr(import_module(module), attribute)


def _faults(error: ValidationError, model: type[Options]) -> dict[str, str]:
    found: dict[str, list[str]] = {}
    hints: dict[str, str] = {}
    for item in error.errors():
        key = str(item["loc"][0]) if item["loc"] else ""
        text = item["msg"].removeprefix("Value error, ").replace("Input should be", "should be")
        if item["type"] == "extra_forbidden":
            text = f"unknown key. {near_miss(key, model.model_fields)}"
        elif item["type"] == "missing":
            text = "this key is required."
        elif key:
            hints.setdefault(key, f", but it is {item['input']!r:.80}.")
            if item["type"] == "literal_error" and isinstance(item["input"], str):
                hint = near_miss(item["input"], item["ctx"]["expected"].split("'")[1::2])
                hints[key] += f" {hint}" if hint.endswith("?") else ""
        if text not in found.setdefault(key, []):
            found[key].append(text)
    return {key: ", or ".join(texts) + hints.get(key, "") for key, texts in found.items()}
