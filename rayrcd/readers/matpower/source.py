"""A case's text as statements, without its comments and strings."""

import re
from collections.abc import Iterator
from dataclasses import dataclass

CONTINUED = "\f"
"""Stands for `...` and its line break: a space, but one that counts as a line."""
OPENING = ("if", "for", "parfor", "while", "switch", "try")
CLOSING = ("end", "endif", "endfor", "endwhile", "endswitch", "end_try_catch", "endfunction")
_BARE = (*CLOSING, "else", "otherwise", "try", "return", "break", "continue")
"""The keywords that are a whole statement."""
_KEYWORDS = "|".join({*OPENING, *_BARE, "elseif", "case", "catch", "function"})
_QUOTE_OR_COMMENT = re.compile(
    r"""((?<![\w\])}.'])'(?:[^'\n]|'')*+'|"[^"\n]*")|[%#].*|(\.\.\.).*\n?""", re.ASCII
)
_BRACKET = re.compile(r"[][(){}]")
_MARK = re.compile(rf"[][(){{}};,\n]|[=~!<>]?=|(?<![\w.])(?:{_KEYWORDS})\b|\Z")
_PAIRS = {"(": ")", "[": "]", "{": "}"}


class Unreadable(Exception):
    """Why the code at some place cannot be followed."""

    def __init__(self, place: int, reason: str) -> None:
        super().__init__(place, reason)
        self.place = place
        self.reason = reason


@dataclass(frozen=True)
class Statement:
    """A stretch of the code, from just after its keyword if it has one."""

    keyword: str
    start: int
    stop: int
    equals: tuple[int, ...]
    """Where it has a `=` that assigns."""


def code_of(text: str) -> str:
    """The text without comments, and with every string emptied, on the same lines."""
    text = text.replace(CONTINUED, " ")
    if "%{" in text or "#{" in text:
        text = "\n".join(_outside_block_comments(text.split("\n")))
    return _QUOTE_OR_COMMENT.sub(lambda found: '""' if found[1] else CONTINUED if found[2] else "", text)


def line_at(code: str, place: int) -> int:
    return code.count("\n", 0, place) + code.count(CONTINUED, 0, place) + 1


def statements(code: str) -> Iterator[Statement]:
    keyword = ""
    start = place = 0
    equals: list[int] = []
    while mark := _MARK.search(code, place):
        sign = mark[0]
        place = mark.end()
        if sign in _PAIRS or sign in _PAIRS.values():
            place = _after_brackets(code, mark.start())
        elif sign == "=":
            equals.append(mark.start())
        elif not sign.endswith("="):
            if keyword or code[start : mark.start()].strip():
                yield Statement(keyword, start, mark.start(), tuple(equals))
            if not sign:
                return
            if sign in _BARE:
                yield Statement(sign, place, place, ())
            keyword = sign if sign[0].isalpha() and sign not in _BARE else ""
            start = place
            equals = []


def _after_brackets(code: str, start: int) -> int:
    due = []
    for bracket in _BRACKET.finditer(code, start):
        if bracket[0] in _PAIRS:
            due.append(_PAIRS[bracket[0]])
        elif not due or due.pop() != bracket[0]:
            raise Unreadable(bracket.start(), f"{bracket[0]!r} closes nothing")
        if not due:
            return bracket.end()
    raise Unreadable(start, f"{code[start]!r} is never closed")


def _outside_block_comments(lines: list[str]) -> Iterator[str]:
    depth = 0
    for line in lines:
        if line.strip() in ("%{", "#{"):
            depth += 1
        yield "" if depth else line
        if depth and line.strip() in ("%}", "#}"):
            depth -= 1
