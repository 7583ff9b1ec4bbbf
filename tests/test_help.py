"""`help()` shows every argument of every public name, with its meaning."""

import inspect
import re

import pytest

import rayrcd
from rayrcd.numerics.fingerprints import Tagged
from rayrcd.settings import DEFAULT, Settings

PUBLIC = {name: getattr(rayrcd, name) for name in rayrcd.__all__}
CALLED = [
    name
    for name, value in PUBLIC.items()
    if not (isinstance(value, type) and issubclass(value, BaseException))
]


@pytest.mark.parametrize("name", CALLED)
def test_every_argument_is_listed_and_explained(name):
    text = inspect.getdoc(PUBLIC[name])
    explained = {
        word for line in re.findall(r"(?m)^([\w, ]+?)(?: :.*)?\n    \S", text) for word in line.split(", ")
    }
    arguments = inspect.signature(PUBLIC[name]).parameters.values()
    assert not [each for each in arguments if each.kind in (each.VAR_KEYWORD, each.VAR_POSITIONAL)]
    assert not {each.name for each in arguments if not each.name.startswith("_")} - explained


def test_solve_and_resume_take_every_setting():
    arguments = inspect.signature(rayrcd.solve).parameters
    assert {key: arguments[key].default for key in Settings.model_fields} == dict(DEFAULT)
    assert Settings.model_fields.keys() <= inspect.signature(rayrcd.resume).parameters.keys()


def test_no_fingerprint_rests_on_the_name_of_a_class():
    def descendants(base):
        for child in base.__subclasses__():
            yield child
            yield from descendants(child)

    ours = [kind for kind in descendants(Tagged) if kind.__module__.startswith("rayrcd.")]
    leaves = [
        kind for kind in ours if not inspect.isabstract(kind) and not set(kind.__subclasses__()) & set(ours)
    ]
    untagged = [
        kind for kind in leaves if not re.search(r"(?m)^    (tag =|def fingerprint)", inspect.getsource(kind))
    ]
    assert len(leaves) >= 10 and not untagged
