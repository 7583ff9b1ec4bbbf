"""Pajek's .net files: numbered vertices, and then edges or arcs as pairs, as lists or as a matrix."""

import re
from collections.abc import Iterator

import networkx as nx

START = re.compile(r"(?i)(\s*+(?:[%#]|\*network\b).*+)*+\s*+\*vertices\b")
_WORD = re.compile(r'"([^"]*)"|(\S+)')
_OTHER_DATA = ("partition", "vector", "permutation", "cluster", "hierarchy")
"""What a project file may hold after its network."""


def parse_pajek(text: str) -> nx.Graph:
    """A graph on the vertices' numbers, with their `label`s and the edges' `weight`s. Raises ValueError.

    networkx's own reader needs a line for every vertex, drops lists and sections silently, and merges
    vertices that share a label.
    """
    graph = nx.MultiDiGraph()
    section = ""
    row = 0
    for number, line in enumerate(text.split("\n"), 1):
        words = [quoted or plain for quoted, plain in _WORD.findall(line)]
        if not words or line.lstrip().startswith(("%", "#")):
            continue
        try:
            if line.lstrip().startswith("*"):
                section = words[0][1:].casefold()
                row = 0
                if section in _OTHER_DATA:
                    break
                _begin(graph, section, words, most=len(text))
            elif section == "vertices":
                graph.nodes[_vertex(graph, words[0])]["label"] = words[1] if words[1:] else words[0]
            else:
                row += 1
                for source, target, data in _edges(graph, section, words, row):
                    graph.add_edge(source, target, **data)
                    if section.startswith("edges"):
                        graph.add_edge(target, source, **data)
        except ValueError as error:
            raise ValueError(f"on line {number}, {error}") from None
    for vertex, data in graph.nodes.items():
        data.setdefault("label", str(vertex))
    return graph


def _begin(graph: nx.Graph, section: str, words: list[str], most: int) -> None:
    if section in ("network", "vertices") and len(graph):
        raise ValueError("a second network begins")
    if section == "vertices":
        if len(words) < 2 or not words[1].isdecimal():
            raise ValueError("the number of vertices is missing")
        if int(words[1]) > most:
            raise ValueError(f"it declares {int(words[1]):,} vertices, far more than it names or joins")
        graph.add_nodes_from(range(1, int(words[1]) + 1))
    elif section not in ("network", "edges", "arcs", "edgeslist", "arcslist", "matrix"):
        raise ValueError(f"{words[0][:30]!r} is no section that is read here")


def _edges(
    graph: nx.Graph, section: str, words: list[str], row: int
) -> Iterator[tuple[int, int, dict[str, float]]]:
    if section == "matrix":
        if len(words) != len(graph) or row > len(graph):
            raise ValueError(f"the matrix does not have {len(graph):,} rows of {len(graph):,} numbers")
        for target, weight in enumerate(map(_weight, words), 1):
            if weight:
                yield row, target, {"weight": weight}
    elif section.endswith("list"):
        source, *targets = (_vertex(graph, word) for word in words)
        yield from ((source, target, {}) for target in targets)
    elif len(words) < 2:
        raise ValueError("an edge has only one end")
    else:
        weighted = len(words) > 2 and not words[2][:1].isalpha()  # a word begins the edge's looks
        data = {"weight": _weight(words[2])} if weighted else {}
        yield _vertex(graph, words[0]), _vertex(graph, words[1]), data


def _vertex(graph: nx.Graph, word: str) -> int:
    if not word.isdecimal() or int(word) not in graph:
        raise ValueError(f"{word[:30]!r} is not a vertex's number, from 1 to {len(graph):,}")
    return int(word)


def _weight(word: str) -> float:
    try:
        return float(word.replace(",", "."))
    except ValueError:
        raise ValueError(f"the weight {word[:30]!r} is not a number") from None
