"""Tables and times as plain text."""

import math
from collections.abc import Sequence
from decimal import Decimal

_UNITS = {"years": 31_557_600, "days": 86_400, "hours": 3_600, "minutes": 60}


def aligned(rows: Sequence[Sequence[str]], right: int | None = None) -> str:
    """Rows as indented columns. Those from `right` on are numbers, and are set flush right."""
    widths = [max(map(len, column)) for column in zip(*rows, strict=True)]
    lines = []
    for row in rows:
        cells = [
            cell.rjust(width) if right is not None and column >= right else cell.ljust(width)
            for column, (cell, width) in enumerate(zip(row, widths, strict=True))
        ]
        lines.append(f"  {'  '.join(cells)}".rstrip())
    return "\n".join(lines)


def certain_digits(value: float, error: float) -> str:
    """Up to 8 digits of a value, the last of which is worth no less than its error. A blank stands for +."""
    if error <= 1e-8 * abs(value):
        return f"{value: .8g}"
    place = Decimal(1).scaleb(math.ceil(math.log10(error)))
    rounded = Decimal(value).quantize(place)
    return f"{rounded or abs(rounded): g}"


def duration(seconds: float) -> str:
    for unit, size in _UNITS.items():
        if seconds >= 2 * size:
            return f"{seconds / size:,.0f} {unit}"
    return f"{seconds:.0f} s" if seconds >= 10 else f"{seconds:.2g} s"
