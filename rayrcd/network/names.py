"""Node names that were probably meant to be one."""

import logging
import re
from collections.abc import Hashable, Iterable

from rayrcd.errors import some

_STOP = re.compile(r"(?<=[^\W\d])[.\s]+|\.+(?!\d)\s*")
"""A full stop or a space after a word. One inside a number, as in 1.5 or 10.0.0.1, is part of it."""
_SHOWN = 3

log = logging.getLogger("rayrcd")


def warn_of_lookalikes(labels: Iterable[Hashable]) -> None:
    """Names that differ only by case or a full stop stay apart, as they may be meant to, but not silently."""
    spellings: dict[str, list[str]] = {}
    for label in labels:
        if isinstance(label, str):
            spellings.setdefault(_STOP.sub("", label.casefold()), []).append(label)
    groups = [some(names) for names in spellings.values() if len(names) > 1]
    if groups:
        more = f"; and {len(groups) - _SHOWN:,} more such" if len(groups) > _SHOWN else ""
        shown = "; ".join(groups[:_SHOWN])
        log.warning(
            f"Some node names differ only by case, a full stop or a space: {shown}{more}. "
            "Each is taken as a node of its own. If they are one, spell them alike."
        )
