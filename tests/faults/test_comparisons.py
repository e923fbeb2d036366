"""Comparisons that were wrong without a word."""

import re
import shutil
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

from edgetwin import api
from edgetwin.twin.files.links import write_links
from tests.helpers import ROOT, as_flags, finish, lines, start

pytestmark = pytest.mark.slow
INPUTS = Path(__file__).parent / "inputs"
EPISODES = {"mobility.episodes": 2, "mobility.steps": 4}


@pytest.fixture(autouse=True)
def inputs(folder):
    for name in ("own.py", "stale.toml"):
        shutil.copy(INPUTS / name, folder)


def by_method(out):
    return {row["method"]: row for row in lines(out)}


def strongest(snapshot, scenario):
    return snapshot.loss_db.argmin(axis=1)


def vandal(snapshot, scenario):
    choice = strongest(snapshot, scenario)
    for values in vars(snapshot).values():
        if isinstance(values, np.ndarray):
            values[...] = 1
    scenario.ap.own.clear()
    return choice


@pytest.mark.parametrize("recorded", [False, True])
def test_a_controller_that_writes_to_its_input_costs_what_its_choices_cost(edgetwin, recorded):
    scenario = api.load_scenario("moving-2ap", EPISODES | {"handover.delay_steps": 0})
    write_links(Path("links.csv"), api.sample(scenario, 8))
    Path("plain.py").write_text("def plain(snapshot, scenario): return snapshot.loss_db.argmin(axis=1)")
    flags = ["--scenario", "moving-2ap", *as_flags(EPISODES), "--set", "handover.delay_steps=0", "--json"]
    flags += ["--set", 'data.links="links.csv"'] * recorded
    with_slip = by_method(edgetwin("simulate", *flags, "--with", "own.py:in_place", "--with", "plain.py:plain")[1])
    without = by_method(edgetwin("simulate", *flags, "--with", "plain.py:plain")[1])
    assert with_slip["in_place"]["cost_j_per_mbit"] == without["plain"]["cost_j_per_mbit"]
    assert all(with_slip[name]["cost_j_per_mbit"] == row["cost_j_per_mbit"] for name, row in without.items())


def test_no_array_or_setting_that_a_method_gets_is_one_on_which_it_is_judged():
    def scenario():
        return api.load_scenario(overrides={"evaluate.snapshots": 3, "ap.own.ap0.cpu_ghz": 0.1})

    rows = api.evaluate(scenario(), methods={"vandal": vandal, "after": strongest}, only=["strongest"])
    assert len({row["cost_j_per_mbit"] for row in rows}) == 1
    spoilt, clean = (api.solve(api.sample(scenario(), 1)[0], scenario(), method) for method in (vandal, strongest))
    assert spoilt.as_dict() == clean.as_dict()


@pytest.mark.parametrize("command", ["evaluate", "simulate"])
def test_each_of_several_policies_has_a_row(edgetwin, command):
    shutil.copytree(ROOT / "tests/stored/format-2/mlp", "a")
    shutil.copytree(ROOT / "tests/stored/format-2/graph", "b")
    flags = ["--scenario", "a/config.toml", "--set", "evaluate.snapshots=6", *as_flags(EPISODES), "--json"]
    both = by_method(edgetwin(command, "--policy", "a", "--policy", "b", *flags)[1])
    alone = [by_method(edgetwin(command, "--policy", run, *flags)[1])["policy"]["cost_j_per_mbit"] for run in "ab"]
    assert [both[f"policy:{run}"]["cost_j_per_mbit"] for run in "ab"] == alone and alone[0] != alone[1]


def test_evaluations_that_were_not_counted_are_left_empty(edgetwin):
    command = "evaluate", "--with", "own.py:best_of_k", "--only", "strongest", "--count", 2
    rows = by_method(edgetwin(*command, "--json")[1])
    assert rows["best_of_k"]["evaluations"] is None and rows["strongest"]["evaluations"] == 1
    assert re.search(r"^best_of_k .* -\s*$", edgetwin(*command)[1], re.MULTILINE)


@pytest.mark.ray
def test_a_sweeps_rows_are_those_of_evaluate_for_a_method_that_reads_the_varied_key_and_the_seed(edgetwin, store):
    spec = (
        Path("stale.toml").read_text().replace("[[0,1],[0,100]]", '[[0,1],[0,8]]\n"channel.report_error_db" = [0, 3]')
    )
    Path("spec.toml").write_text(f"seeds = [0, 1]\n{spec}".replace('snapshots" = 20', 'snapshots" = 4'))
    quick = {"evaluate.truths": 2, "hedging.draws": 4}
    finish(start(".", "sweep", "spec.toml", "--with", "own.py:best_of_k", *as_flags(quick), "--out", "sweep"))
    trials = pd.read_parquet("sweep/trials.parquet").to_dict("records")
    for trial in trials:
        command = "evaluate", Path("sweep", trial["folder"]), "--with", "own.py:best_of_k", "--json"
        for name, row in by_method(edgetwin(*command, "--only", "matching,policy")[1]).items():
            # The points without an error in the reports have a cost too.
            assert trial[f"{name}.cost_j_per_mbit"] == row["cost_j_per_mbit"], (name, trial["trial"])
    assert len({trial["best_of_k.cost_j_per_mbit"] for trial in trials}) == len(trials) == 8


def test_a_method_for_wrong_reports_has_a_cost_where_the_error_is_zero():
    scenario = api.load_scenario(overrides={"evaluate.snapshots": 3, "evaluate.truths": 2})
    rows = api.evaluate(scenario, only=["hedged", "optimum"], across={"channel.report_error_db": [0, 3]})
    hedged, optimum = (row["cost_j_per_mbit"] for row in rows if row["channel.report_error_db"] == 0)
    assert hedged == pytest.approx(optimum, rel=1e-3)


def test_the_help_of_simulate_lists_every_controller_that_runs(edgetwin):
    ran = by_method(edgetwin("simulate", "--scenario", "moving-2ap", *as_flags(EPISODES), "--json")[1])
    words = re.findall(r"[\w-]+", edgetwin("simulate", "--help")[1].partition("--method")[2].partition("--policy")[0])
    assert len(ran) > 5 and {*ran, "policy"} <= set(words)
