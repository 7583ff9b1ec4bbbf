"""The mistakes that the author of a method can make are named."""

import pytest

import rayrcd
from tests.answers import solve


def leak(node, mine):
    node.x -= 0.1 * mine


MISTAKES = {
    "broken the constraint": (lambda node: node.gradient(), leak),
    "changed the keys of `state`": (lambda node: node.gradient(), lambda node, mine: node.state.update(k=1)),
    "its message must be 1 numbers": (lambda node: {"gradient": node.gradient()}, leak),
    "update raised ZeroDivisionError": (lambda node: node.gradient(), lambda node, mine: 1 / 0),
}


@pytest.mark.parametrize("message", MISTAKES)
def test_mistakes(message):
    class Mistaken(rayrcd.EdgeMethod):
        def message(self, node):
            return MISTAKES[message][0](node)

        def update(self, node, mine, theirs):
            MISTAKES[message][1](node, mine)

    with pytest.raises(rayrcd.RunError, match=message):
        solve(rayrcd.Allocation(rayrcd.Quadratic([1, 2, 3]), 11), "path", Mistaken())
