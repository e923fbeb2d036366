"""The docs' examples run, and the docs keep up with the settings and the files."""

import pkgutil
import re
import shlex
import shutil
from pathlib import Path

import pytest

from edgetwin import api
from edgetwin.model.settings import Settings
from edgetwin.solver.catalogue import METHODS
from edgetwin.sweeps.spec import expand, read_spec
from edgetwin.twin.files.loading import known_keys
from tests.docs.pages import DOCS, PAGES, blocks
from tests.helpers import ROOT
from tools import reference


def test_the_python_examples_run(edgetwin, run, capsys):
    shutil.copytree(run, "runs/first")
    edgetwin("sample", "--count", 2, "--out", "links.csv")
    exec("\n".join(blocks("how-to/python.md", "python")), {})
    assert "round robin" in capsys.readouterr().out


@pytest.mark.slow
def test_the_recipes_run_without_a_warning(edgetwin, monkeypatch):
    edgetwin("examples")
    monkeypatch.chdir("examples")
    page = (ROOT / "docs/how-to/measurements.md").read_text().replace("\\\n", "")
    recipes = re.findall(r"^ *edgetwin ((?:convert|solve) .*)", page, re.MULTILINE)
    assert len(recipes) == 7
    for recipe in recipes:
        code, _, err = edgetwin(*shlex.split(recipe))
        assert code == 0 and all(line.startswith(("Read ", "Runs: ", "Wrote ")) for line in err.splitlines()), err
    assert Path("map.png").exists() and api.read_links("episodes.csv", api.load_scenario()).timed


def test_the_own_path_loss_runs(edgetwin):
    Path("mine.py").write_text(*blocks("how-to/scenario.md", "python"))
    assert edgetwin("sample", "--set", "channel.model=mine.py:indoor", "--out", "links.csv")[0] == 0


def test_the_toml_examples_load(folder):
    for text in blocks("how-to/scenario.md", "toml") + blocks("how-to/train.md", "toml"):
        Path("own.toml").write_text(text)
        assert len(api.sample(api.load_scenario("own.toml"), 1)) == 1
    for text, trials in zip(blocks("how-to/sweeps.md", "toml"), (3, 2, 12, 16), strict=True):
        (path := Path("spec.toml")).write_text(text)
        assert len(expand(read_spec(path), path, {})) == trials


def test_the_shipped_examples_work(edgetwin, monkeypatch):
    edgetwin("examples")
    monkeypatch.chdir("examples")
    for scenario in ("scenario.toml", "measured.toml"):
        assert edgetwin("evaluate", "--scenario", scenario, "--count", 5)[0] == 0


@pytest.mark.parametrize("page", reference.PAGES, ids=lambda page: page.name)
def test_the_generated_reference_is_current(page):
    if page.read_text() != reference.PAGES[page]():
        pytest.fail(f"{page.relative_to(ROOT)} is out of date. Run: {reference.COMMAND}", pytrace=False)


def test_every_setting_is_documented():
    documented = set(re.findall(r"^\| `([\w.]+)`", (DOCS / "reference/settings.md").read_text(), re.MULTILINE))
    assert set(known_keys(Settings)) <= documented


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_links_lead_somewhere(page):
    for file, anchor in re.findall(r"\]\((?!https:)([^)#]*)#?([^)]*)\)", page.read_text()):
        target = page.parent / file if file else page
        assert target.exists(), file
        if anchor:
            headings = re.findall(r"^#+ (.*)", target.read_text(), re.MULTILINE)
            assert anchor in {re.sub(r"[^\w -]", "", heading).lower().replace(" ", "-") for heading in headings}


def test_every_equation_of_the_paper_points_to_code_that_exists():
    rows = re.findall(r"^\| (\(\d.*?) \|(.*)\|$", (DOCS / "explanation/paper.md").read_text(), re.MULTILINE)
    assert sorted(int(number) for numbers, _ in rows for number in re.findall(r"\d+", numbers)) == list(range(1, 31))
    for _, places in rows:
        assert (names := re.findall(r"`([\w.]+)`", places))
        assert all(callable(pkgutil.resolve_name(f"edgetwin.{name}")) for name in names)


def test_the_table_of_what_each_method_counts_is_the_catalogues():
    rows = "\n".join(f"| `{name}` | {' | '.join(method.counts)} |" for name, method in METHODS.items())
    assert rows in (DOCS / "explanation/methods.md").read_text()


def test_the_readmes_commands_are_those_that_a_tutorial_runs():
    _, shown = blocks("../README.md", "sh")
    assert set(shown.splitlines()) <= set("".join(blocks("tutorials/plan-my-site.md", "bash")).splitlines())


def test_the_first_page_links_to_every_other():
    linked = set(re.findall(r"\]\((.*?)\)", (DOCS / "index.md").read_text()))
    assert {page.relative_to(DOCS).as_posix() for page in PAGES[1:]} - linked == {"index.md"}
