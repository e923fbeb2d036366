"""Designs that were lost, or were not of what was asked."""

import errno
import json
import math
from pathlib import Path

import numpy as np
import pytest

from edgetwin import api
from edgetwin.pipeline.site import report
from edgetwin.pipeline.site.judge import Design, Judge
from edgetwin.pipeline.site.search import SiteSearch
from edgetwin.pipeline.site.specification import Target, prepare

pytestmark = pytest.mark.slow
DESIGN = ("design", "--set", "ap.cpu_ghz=1.6", "--max-energy", 0.3, "--share", 0.8, "--count", 20, "--actors", 0)


def stored(folder):
    assert api.load_scenario(Path(folder, "scenario.toml")) and Path(folder, "report.html").is_file()
    return json.loads(Path(folder, "design.json").read_text())


def test_the_working_folder_takes_a_design_beside_its_own_mlflow_store(edgetwin, folder):
    before = folder.stat().st_ino
    code, out, err = edgetwin(*DESIGN, "--out", ".", "--json")
    assert code == 0 and stored(folder) == json.loads(out), err
    # A folder that is replaced would leave the user's shell in a deleted one, and a mount point cannot be.
    assert folder.stat().st_ino == before and Path("runs/mlflow.db").is_file()


def test_the_slower_of_two_designs_with_one_folder_is_kept_beside_it(edgetwin, store, monkeypatch):
    run = SiteSearch.run

    def overtaken(search, judge):
        Path("d").mkdir(exist_ok=True)
        Path("d/design.json").write_text("the quicker one")
        run(search, judge)

    monkeypatch.setattr(SiteSearch, "run", overtaken)
    code, out, err = edgetwin(*DESIGN, "--out", "d", "--json")
    (kept,) = Path().glob("d-*")
    assert code == 0 and stored(kept) == json.loads(out) and str(kept) in err
    assert Path("d/design.json").read_text() == "the quicker one"


def test_a_design_that_no_disk_takes_is_still_printed(edgetwin, store, monkeypatch):
    def full(*_):
        raise OSError(errno.ENOSPC, "No space left on device")

    monkeypatch.setattr(report, "write_bytes", full)
    code, out, err = edgetwin(*DESIGN, "--out", "d", "--json")
    assert code == 1 and json.loads(out)["confirmed"] and "No space left" in err


@pytest.mark.parametrize("in_file", [False, True])
def test_listed_aps_are_the_candidates_even_where_they_equal_the_default(edgetwin, store, in_file):
    Path("own.toml").write_text("layout.aps_m = [[0, 0], [200, 0]]")
    listed = ("--scenario", "own.toml") if in_file else ("--set", "layout.aps_m=[[0,0],[200,0]]")
    code, out, err = edgetwin(*DESIGN, *listed, "--set", "layout.area_m=[200,50]", "--json")
    assert code == 0 and [(site["x_m"], site["y_m"]) for site in json.loads(out)["candidates"]] == [(0, 0), (200, 0)], (
        err
    )


def test_a_user_who_hears_no_site_needs_none():
    scenario = api.load_scenario(overrides={"users": {"urllc": 2, "delay_tolerant": 0}})
    judge = Judge(prepare(scenario, Target(5.0, 0.9, 0), 20, None)[0])
    drawn = judge._draw(0)
    drawn.problem.loss_db[:] = np.array([[math.inf, math.inf], [math.inf, 80.0]])
    assert judge._used_aps(Design((0, 1), None), drawn) == {1}
