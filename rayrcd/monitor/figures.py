"""Matplotlib figures as files. No window is opened, and no global state is touched."""

import io
from collections.abc import Callable
from typing import Any

from rayrcd.extras import require

_UNDATED: dict[str, dict[str, None]] = {
    "png": {"Software": None},
    "pdf": {"CreationDate": None},
    "svg": {"Date": None},
}


def drawn(draw: Callable[[Any], None]) -> Any:
    """A new figure that has been drawn on. Raises InputError if Matplotlib is not installed."""
    figure = require("matplotlib.figure", "plot", "A plot").Figure(layout="constrained")
    draw(figure)
    return figure


def encoded(figure: Any, file_format: str = "png") -> bytes:
    buffer = io.BytesIO()
    figure.savefig(buffer, format=file_format, dpi=110, metadata=_UNDATED[file_format])
    return buffer.getvalue()
