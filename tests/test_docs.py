"""The manual's examples run, and its links and keys are real."""

import re
import shlex
import shutil
from pathlib import Path

import pytest

import rayrcd
from rayrcd.jobfile.kinds import KINDS
from rayrcd.methods import METHODS
from rayrcd.options import registered
from rayrcd.settings import Settings
from rayrcd.studies.variants import CompareKeys

ROOT = Path(__file__).parents[1]
PAGES = {
    path: path.read_text(encoding="utf-8") for path in [ROOT / "README.md", *sorted(ROOT.glob("docs/*.md"))]
}


def blocks(language):
    found = [
        (path.stem, code)
        for path, text in PAGES.items()
        for code in re.findall(rf"(?ms)^```{language}\n(.*?)^```", text)
    ]
    return pytest.mark.parametrize("code", [code for _, code in found], ids=[name for name, _ in found])


@blocks("python")
def test_python_examples(code, monkeypatch):
    solve, statuses = rayrcd.solve, []

    def inline(*arguments, **settings):
        statuses.append((result := solve(*arguments, **settings | {"engine": "inline"})).status)
        return result

    monkeypatch.setattr(rayrcd, "solve", inline)
    exec(code, {"__name__": "example"})
    assert set(statuses) == {"converged"}


@blocks("toml")
def test_job_examples(code, cli, tmp_path):
    shutil.copytree(ROOT / "jobs/data", tmp_path / "data")
    (tmp_path / "job.toml").write_text(code, encoding="utf-8")
    assert cli("run", tmp_path / "job.toml", "--out", tmp_path / "run", run__engine="inline").exit_code == 0


@pytest.mark.parametrize("line", re.findall(r"(?m)^rayrcd (\w+ jobs/\w+\.toml.*)", "".join(PAGES.values())))
def test_commands(line, cli, tmp_path, monkeypatch):
    monkeypatch.chdir(ROOT)
    assert cli(*shlex.split(line), "--out", tmp_path, run__engine="inline").exit_code == 0


def test_links_lead_somewhere():
    for path, text in PAGES.items():
        for target, anchor in re.findall(r"\]\((?!http)([^)#]+)#?([^)]*)\)", text):
            assert (path.parent / target).exists(), target
            headings = re.findall(r"(?m)^#+ (.*)", PAGES.get((path.parent / target).resolve(), ""))
            assert not anchor or anchor in [
                re.sub(r"[^\w -]", "", heading.lower()).replace(" ", "-") for heading in headings
            ], anchor


def test_every_key_and_public_name_is_in_the_manual():
    words = set(re.findall(r"[\w-]+", "".join(PAGES.values())))
    models = [registered("", name, registry) for registry in (KINDS, METHODS) for name in registry]
    keys = {
        key
        for model in [*models, Settings, CompareKeys, rayrcd.Timing, rayrcd.Links, rayrcd.Topology]
        for key in model.model_fields
    }
    assert not {*keys, *KINDS, *METHODS, *rayrcd.__all__} - words
