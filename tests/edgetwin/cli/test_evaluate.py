"""A user's own method in `edgetwin evaluate` and `solve`, and what a comparison writes."""

import json
import shutil
from pathlib import Path

import nbclient
import nbformat
import pandas as pd
import pytest

from edgetwin import api
from tests.helpers import EXAMPLES, OWN_METHODS, lines


@pytest.fixture(autouse=True)
def mine(folder):
    Path("mine.py").write_text(OWN_METHODS)


def test_evaluate_repeats_a_moved_runs_table_and_judges_a_users_method(edgetwin, run):
    shutil.copytree(run, "moved")
    own = ("--with", "mine.py:scribbler", "--with", "mine.py:loudest")
    out = edgetwin("evaluate", "moved", *own, "--json", "--out", "rows.csv", "--figure", "bars.pdf")[1]
    table = {row["method"]: row for row in lines(out)}
    for row in json.loads((run / "summary.json").read_text())["methods"]:
        assert table[row["method"]]["energy_j_per_mbit"] == row["energy_j_per_mbit"]
    assert table["loudest"]["energy_j_per_mbit"] == table["strongest"]["energy_j_per_mbit"]

    rows = pd.read_csv("rows.csv")
    assert len(rows) == len(rows.drop_duplicates(["method", "snapshot"])) == 20 * len(table)
    for key in ("energy_j_per_mbit", "cost_j_per_mbit", "infeasible_share"):
        assert dict(rows.groupby("method")[key].mean()) == pytest.approx({name: table[name][key] for name in table})
    assert Path("bars.pdf").read_bytes().startswith(b"%PDF")


def test_the_figure_shows_the_tables_means_and_intervals():
    scenario = api.load_scenario(overrides={"evaluate.snapshots": 8})
    own = {"<first>": lambda snapshot, _: [0] * len(snapshot.users)}
    rows = api.evaluate(scenario, methods=own, only=["strongest"])
    assert json.loads(json.dumps(rows))[1]["method"] == "<first>" and "&lt;first&gt;" in rows._repr_html_()
    axes = rows.draw().axes[0]
    assert [label.get_text() for label in axes.get_yticklabels()] == ["strongest AP", "<first>"]
    assert axes.patches[0].get_width() == rows[0]["energy_j_per_mbit"]
    ends = axes.collections[0].get_segments()[0][:, 0]
    assert ends == pytest.approx([rows[0][f"energy_j_per_mbit_{end}"] for end in ("low", "high")])

    curves = api.evaluate(scenario, only=["strongest"], across={"users.urllc": [5, 2]})
    assert curves[0]["cost_j_per_mbit"] == rows[0]["cost_j_per_mbit"] != curves[1]["cost_j_per_mbit"]
    drawn = curves.draw().axes[0].lines[0].get_xydata().tolist()
    assert drawn == [[row["users.urllc"], row["cost_j_per_mbit"]] for row in reversed(curves)]


def test_solve_takes_a_users_method_even_under_a_name_that_we_took_later(edgetwin):
    command = ("solve", EXAMPLES / "links.csv", "--json")
    strongest = edgetwin(*command, "--method", "strongest")[1]
    assert edgetwin(*command, "--with", "mine.py:loudest")[1] == strongest != ""
    assert edgetwin(*command, "--with", "mine.py:matching", "--method", "matching")[1] == strongest
    for more, words in ((["mine.py:guarded"], "built-in"), (["mine.py:loudest", "--method", "exact"], "does nothing")):
        code, _, err = edgetwin(*command, "--with", *more)
        assert code == 2 and words in err


@pytest.mark.slow
def test_the_notebook_runs_and_shows_tables_and_figures():
    text = (EXAMPLES / "test-my-method.ipynb").read_text()
    notebook = nbformat.reads(text.replace("SNAPSHOTS = 200", "SNAPSHOTS = 5"), as_version=4)
    nbclient.execute(notebook, cwd=".", timeout=300)
    shown = [output.get("data", {}) for cell in notebook.cells for output in cell.get("outputs", [])]
    plan, comparison, curves = (data["text/html"] for data in shown if "text/html" in data)
    assert plan.count("<tr>") == 1 + 10 and ">spread</td>" in comparison and ">spread</td>" in curves
    assert sum("image/png" in data for data in shown) == 2
    assert set(pd.read_csv("spread.csv")["snapshot"]) == set(range(5))
