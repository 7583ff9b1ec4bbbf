"""Libraries that only some features need."""

from importlib import import_module
from typing import Any

from rayrcd.errors import InputError


def require(module: str, extra: str, feature: str) -> Any:
    try:
        return import_module(module)
    except ImportError:
        raise InputError(
            f"{feature} needs {module.partition('.')[0]}, which is not installed. In rayrcd's checkout, run: "
            f'pip install ".[{extra}]"'
        ) from None
