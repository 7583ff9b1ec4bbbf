"""MATPOWER case files. They are MATLAB programs, but only their literal tables are read, and none is run."""

import re
from pathlib import Path

import numpy as np

from rayrcd.errors import InputError
from rayrcd.numerics.arrays import Floats
from rayrcd.readers.packed import read_bytes
from rayrcd.readers.text import read_text

_LEAST_COLUMNS = {"bus": 3, "gen": 10, "branch": 11, "gencost": 4, "dcline": 17, "dclinecost": 4}
_REQUIRED = ("bus", "gen", "branch", "gencost")
_TABLES = "|".join(_LEAST_COLUMNS)
_QUOTE_OR_COMMENT = re.compile(r"""((?<![\w\])}.'])'[^'\n]*'|"[^"\n]*")|[%#].*|(\.\.\.).*""")


def read_case(path: Path, encoding: str | None = None) -> dict[str, Floats]:
    """The tables bus, gen, branch and gencost. Short rows of gencost are padded with NaN."""
    if (head := read_bytes(path, 16, head=True)).startswith(b"MATLAB"):
        raise InputError(f"{path} is a binary MAT-file. Save the case as a .m file, with savecase.")
    # Only comments and names can be in a code page, and neither is used.
    text = _code(read_text(path, encoding or (None if b"\0" in head else "latin-1")))
    output = re.search(r"(?m)^\s*function\s+\[?\s*(\w+)\s*\]?\s*=", text)
    case = output[1] if output else "mpc"
    tables: dict[str, Floats] = {}
    target = rf"(?m)(?:^|[;,])[ \t]*(?:{case}\s*\.\s*({_TABLES})\b|{case}(?=\s*=))([^=;\n]*)=(?!=)"
    for found in re.finditer(target, text):
        name, line = found[1], text.count("\n", 0, found.end()) + 1
        literal = re.compile(r"[\s…]*\[([^\][]*)\][ \t]*(?=[;,\n]|$)").match(text, found.end())
        if name is None and not tables and re.match(r"\s*struct\s*(\(\s*\))?\s*[;\n]", text[found.end() :]):
            continue
        if name is None or found[2].strip() or name in tables or literal is None:
            statement = text.split("\n")[line - 1].strip()[:70]
            raise InputError(
                f"{path}, line {line}: the case computes or changes its tables by code ({statement!r}), and "
                "code is never run. Load it in MATPOWER, and write plain tables with savecase."
            )
        tables[name] = _table(literal[1], name, path, text.count("\n", 0, literal.start(1)) + 1)
    if missing := [name for name in _REQUIRED if name not in tables]:
        raise InputError(
            f"{path} has no table {case}.{missing[0]}. Dispatch needs a MATPOWER case of version 2, with "
            f"costs."
        )
    base = re.search(rf"{case}\s*\.\s*baseMVA\s*=\s*(\d+\.?\d*)\s*[;\n]", text)
    tables.setdefault("dcline", np.empty((0, _LEAST_COLUMNS["dcline"])))
    return tables | ({"baseMVA": np.array(float(base[1]))} if base else {})


def _code(text: str) -> str:
    """The text without comments and strings, on the same lines. A continuation becomes an ellipsis."""
    blocks = r"(?ms)^[ \t]*%\{[ \t]*$.*?^[ \t]*%\}[ \t]*$"
    text = re.sub(blocks, lambda block: "\n" * block[0].count("\n"), text)
    return _QUOTE_OR_COMMENT.sub(lambda found: "''" if found[1] else "…" if found[2] else "", text)


def _table(body: str, name: str, path: Path, first_line: int) -> Floats:
    rows: list[list[float]] = []
    carried = ""
    for number, line in enumerate(body.replace(",", " ").split("\n"), first_line):
        if line.endswith("…"):
            carried += f" {line[:-1]}"
            continue
        for cells in filter(None, map(str.split, f"{carried} {line}".split(";"))):
            try:
                rows.append([*map(float, cells)])
            except ValueError as error:
                word = str(error).rpartition(": ")[2]
                raise InputError(
                    f"{path}, line {number}: {word} in the table {name} is not a number."
                ) from None
            wanted = max(_LEAST_COLUMNS[name], len(rows[0]) * (not name.endswith("cost")))
            if len(cells) < wanted or (not name.endswith("cost") and len(cells) > wanted):
                raise InputError(
                    f"{path}, line {number}: {len(cells)} columns of {name}, where {wanted} are due."
                )
        carried = ""
    width = max(map(len, rows), default=_LEAST_COLUMNS[name])
    return np.array([row + [np.nan] * (width - len(row)) for row in rows]).reshape(-1, width)
