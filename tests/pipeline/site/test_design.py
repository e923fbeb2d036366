"""`edgetwin design`: its answer against brute force and `verify`, its files, and its refusals."""

import json
import re
import signal
from html.parser import HTMLParser
from pathlib import Path

import numpy as np
import pytest

from edgetwin import api
from edgetwin.pipeline.cluster.pool import Pool
from edgetwin.pipeline.records.database import sqlite_uri
from edgetwin.pipeline.site.layouts import Layouts
from edgetwin.pipeline.site.rounds import Rounds
from edgetwin.pipeline.site.search import SiteSearch
from edgetwin.pipeline.site.specification import Target, prepare, without_listed_aps
from edgetwin.twin.physics.interference import Channels
from tests.benchmarks.design import tiny_case, verdicts_with_each_down
from tests.helpers import EXAMPLES, FIELD, as_flags, finish, lines, start, write_traced

pytestmark = pytest.mark.slow
CITY = ("design", "--radio-map", "city.npz", "--max-energy", 0.06, "--share", 0.9, "--count", 50)
CITY += ("--set", "radio.channels=2", "--set", "channel.extra_loss_db=6", "--set", "ap.cpu_ghz=0.8")
MASTS_M = [(x, y) for x in (25, 105, 175) for y in (25, 105, 175)]


def stored(folder):
    return json.loads(Path(folder, "design.json").read_text())


@pytest.mark.parametrize("seed", range(4))
def test_on_tiny_cases_it_equals_brute_force(seed):
    ours, fewest = tiny_case(seed, snapshots=20)
    assert ours == fewest and 1 < fewest <= 5


def test_a_design_that_fails_on_fresh_snapshots_gives_way_to_a_larger():
    scenario = without_listed_aps(api.load_scenario(overrides={"layout.area_m": [400, 400]}))
    spec, places = prepare(scenario, Target(0.1, 0.9, 0), 20, None)
    (search := SiteSearch(spec, Layouts(spec, places))).run(Rounds(spec, Pool()))
    flattered = min(len(sites) for sites, share in search.shares.items() if share >= 0.9)
    assert len(spec.candidates) == 25 and flattered < len(search.best.sites)
    assert search.fresh.start >= 60 and search.confirmation.mean() >= 0.9


def test_the_scenario_gives_the_share_and_the_channels_that_are_stated(edgetwin, folder):
    from mlflow import MlflowClient

    write_traced("city.npz", MASTS_M)
    code, out, _ = edgetwin(*CITY, "--actors", 0, "--out", "here", "--json")
    assert code == 0 and (found := stored("here")) == json.loads(out)
    assert 2 < len(found["sites"]) < 9 and set(found["channels"].values()) == {0, 1}
    assert found["confirmed"] and found["share"] >= 0.9 and found["snapshots"] >= 100
    assert sum(row["users"] for row in found["usage"]) == pytest.approx(10)
    client = MlflowClient(sqlite_uri(folder / "runs" / "mlflow.db"))
    runs = client.search_runs([experiment.experiment_id for experiment in client.search_experiments()])
    assert [(run.info.status, run.data.metrics["design/share"]) for run in runs] == [("FINISHED", found["share"])]
    Path("city.npz").unlink()
    Path("here").rename("moved")
    scenario = "--scenario", "moved/scenario.toml"
    edgetwin("sample", *scenario, "--count", 60, "--out", "links.csv")
    plans = lines(edgetwin("solve", "links.csv", *scenario, "--json", "--no-polish")[1])
    assert np.mean([(plan["energy_j_per_mbit"] or 1) <= 0.06 for plan in plans]) >= found["share_low"] - 0.05
    assert {user["ap"] for plan in plans if plan["feasible"] for user in plan["users"]} <= {*found["sites"], None}
    assert found["channels"].items() <= {ap["ap"]: ap["channel"] for ap in plans[0]["aps"]}.items()


def test_the_warehouse_with_a_spare_passes_verify_with_each_ap_down(edgetwin):
    assert (
        edgetwin("design", "--scenario", "warehouse", "--spare", 1, "--count", 20, "--actors", 0, "--out", "d")[0] == 0
    )
    assert list(verdicts_with_each_down("d", 1)) == [True] * len(stored("d")["sites"])


LOOSE = ("design", "--scenario", "congested-3ap", "--max-energy", 0.5, "--count", 20, "--actors", 0, "--json")


def fit(edgetwin, file, columns, *flags):
    edgetwin("convert", FIELD / file, "--columns", columns, "--tx-power-dbm", 18, "--out", "links.csv")
    assert edgetwin("fit", "links.csv", "--cell-m", 10, *flags, "--out", "map.npz")[0] == 0


def test_the_sectors_of_one_mast_are_not_each_others_spares(edgetwin):
    fit(edgetwin, "one-mast.csv", "s1,s2,s3", "--sites", FIELD / "one-mast-sites.csv")
    code, _, err = edgetwin(*LOOSE, "--radio-map", "map.npz", "--spare", 1)
    assert code == 2 and "there are 1. The sectors of a mast are one site" in err
    fit(edgetwin, "one-mast.csv", "s1,s2,s3")
    found = json.loads(edgetwin(*LOOSE, "--radio-map", "map.npz", "--spare", 1, "--set", "ap.cpu_ghz=1.6")[1])
    assert not found["confirmed"] and found["masts_unknown"] == found["sites"]


def test_a_mast_is_built_whole_and_fails_whole(edgetwin):
    write_traced("city.npz", [(25, 105), (175, 105), (105, 105), (25, 105), (175, 105)])
    flags = as_flags({"ap.cpu_ghz": 1.6, "radio.channels": 5, "ap.own.ap2.down": "true"})
    found = json.loads(edgetwin(*LOOSE, *flags, "--radio-map", "city.npz", "--spare", 1, "--out", "d")[1])
    assert found["masts"] == {"ap0+ap3": ["ap0", "ap3"], "ap1+ap4": ["ap1", "ap4"]} and found["confirmed"]
    assert {row["site"] for row in found["failures"]} == found["masts"].keys() and len(
        set(found["channels"].values())
    ) == 4
    assert "2 of the 2 sites" in Page("d/report.html").text


def test_a_design_that_rests_on_what_was_never_measured_is_not_confirmed(edgetwin, store):
    fit(edgetwin, "flat-trend.csv", "a,b,c,d,e,stray")
    flags = "--radio-map", "map.npz", "--set", "ap.cpu_ghz=1.6", "--share", 0.8
    flags += "--set", "layout.area_m=[2200, 120]"  # Wider than the drive
    guessed = json.loads(edgetwin(*LOOSE, *flags, "--out", "guessed")[1])
    assert not guessed["confirmed"] and guessed["share_on_measured"] < 0.5 < guessed["share"]
    assert (
        max(row["unmeasured_share"] for row in guessed["usage"]) > 0.3
        and "Not confirmed" in Page("guessed/report.html").text
    )
    measured = json.loads(edgetwin(*LOOSE, *flags, "--set", "channel.measured_only=true")[1])
    assert measured["confirmed"] and not any(row["unmeasured_share"] for row in measured["usage"])
    assert len(measured["sites"]) > len(guessed["sites"])


def test_an_ap_that_is_down_needs_no_channel():
    def channels(*down):
        own = {name: {"down": True} for name in down}
        return Channels.of(api.load_scenario(overrides={"radio.channels": 2, "ap": {"own": own}}), ("a", "b", "c"))

    assert channels().shared and not channels("a").shared and channels("a").forced()[1:].tolist() == [0, 1]


class Page(HTMLParser):
    def __init__(self, path):
        super().__init__()
        self.tags, self.links, self.text = set(), [], ""
        self.feed(Path(path).read_text("utf-8"))

    def handle_starttag(self, tag, attributes):
        self.tags.add(tag)
        self.links += [value for name, value in attributes if name in ("src", "href")]

    def handle_data(self, data):
        self.text += data


def test_the_report_is_one_file_in_which_names_stay_text_and_far_places_are_left_out(edgetwin):
    names = ["<script>alert(1)</script>", "$a_{b$&.c", "東門"]
    Path("sites.csv").write_text("\n".join(["site,x_m,y_m", *map("{},{},50".format, names, (50, 150, 250))]), "utf-8")
    flags = as_flags({"layout.area_m": [600, 100], "channel.shadowing_db": 0, "ap.cpu_ghz": 1.6})
    flags += ["--sites", "sites.csv", "--max-energy", 0.1, "--count", 20, "--actors", 0, "--out", "d"]
    code, _, err = edgetwin("design", *flags)
    page, scenario = Page("d/report.html"), api.load_scenario("d/scenario.toml")
    assert code == 0 and all(name in page.text for name in names) and "script" not in page.tags
    assert [link[:5] for link in page.links] == ["data:"] and "Left out" in page.text and "are left out" in err
    radius_m = 10 ** ((scenario.ap.covers_db - 35.3) / 37.6)
    served_m = 250 + np.sqrt(radius_m**2 - np.linspace(-50, 50) ** 2).mean()
    assert stored("d")["left_out_share"] == pytest.approx(1 - served_m / 600, abs=0.01)
    assert max(snapshot.position_m[:, 0].max() for snapshot in api.sample(scenario, 20)) <= 250 + radius_m


def test_ctrl_c_leaves_the_best_design_so_far(folder):
    write_traced("city.npz", MASTS_M)
    process = start(folder, *CITY, "--count", 2000, "--actors", 0, "--out", "d")
    next(line for line in process.stderr if line.startswith("Designs judged"))
    process.send_signal(signal.SIGINT)
    assert "The best design so far is in" in finish(process, 130)[1]
    assert stored("d")["sites"] and not stored("d")["confirmed"] and stored("d")["share"] is None
    assert "interrupted" in Page("d/report.html").text and api.sample(api.load_scenario("d/scenario.toml"), 1)


@pytest.mark.parametrize(
    ("flags", "message"),
    [
        ((), "may compute locally.*--max-energy"),
        (("--max-energy", 0.1, "--share", 95), "a share above 0 and up to 1"),
        (("--max-energy", 0.1, "--spare", 2), "needs more than that many sites"),
        (("--max-energy", 0.1, "--grid-m", 20), "needs a spacing above 0, layout.area_m"),
        (("--scenario", "warehouse", "--grid-m", 2), "past the limit of 200 candidates"),
        (("--scenario", "warehouse", "--grid-m", 10, "--spare", 2), "can fail in 2,556 ways"),
        (("--scenario", EXAMPLES / "measured.toml", "--max-energy", 0.1), "Make a map of it with edgetwin fit"),
    ],
)
def test_what_gives_no_design_is_refused(edgetwin, folder, flags, message):
    code, _, err = edgetwin("design", *flags, "--count", 20, "--actors", 0, "--out", "d")
    assert code == 2 and re.search(message, err) and not (folder / "d").exists(), err


@pytest.mark.parametrize(
    ("flags", "message"),
    [
        (("--max-energy", 1e-9), "No design can meet the target: even next to an AP"),
        (("--max-energy", 0.1, "--set", "users.delay_tolerant=30"), "None found.*all 2 sites.* in 0.0%"),
        (("--max-energy", 0.1, "--set", "channel.extra_loss_db=90"), "No design can.*of the places are not within"),
    ],
)
def test_a_target_that_is_missed_exits_with_2_and_leaves_a_report(edgetwin, store, flags, message):
    code, _, err = edgetwin("design", *flags, "--count", 20, "--actors", 0, "--out", "d")
    assert code == 2 and re.search(message, err) and stored("d")["passed"] is False, err
    assert re.search(message, Page("d/report.html").text)
