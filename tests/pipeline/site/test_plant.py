"""A plant: groups with their own demands, reserved grants, one server, and the quick judge of its designs."""

import json
from pathlib import Path

import numpy as np
import pytest

from edgetwin import api
from edgetwin.pipeline.cluster.pool import Pool
from edgetwin.pipeline.site.layouts import Layouts
from edgetwin.pipeline.site.rounds import Rounds
from edgetwin.pipeline.site.specification import prepare
from tests.benchmarks.plant import ANY_PLAN, judge_and_solve
from tests.helpers import as_flags, checked, lines
from tests.pipeline.site.test_design import Page, stored

pytestmark = pytest.mark.slow
# The plant's hall with six candidates and a few of its devices, on a fifth of its carrier.
SMALL = {"layout.aps_m": [[x, y] for x in (35, 95, 160) for y in (25, 65)], "ap.bandwidth_mhz": 20}
SMALL |= {"devices.vehicles.count": 4, "devices.scanners.count": 3, "devices.cameras.count": 8}
SMALL |= {"devices.cameras.rate_mbps": 5}
DESIGN = ("design", "--scenario", "plant", *as_flags(SMALL), "--count", 20, "--share", 0.8, "--actors", 0, "--out", "d")


def small(values=None):
    return api.load_scenario("plant", SMALL | (values or {}))


def test_a_plan_keeps_each_groups_promise_on_the_real_frame():
    (snapshot,) = api.sample(scenario := small(), 1)
    plan = checked(snapshot, scenario, "guarded")
    assert plan.feasible and api.verify(snapshot, plan.allocation, scenario).passed


def test_the_shared_server_gets_the_fewest_cores_that_do():
    (snapshot,) = api.sample(scenario := small(), 1)
    cores = api.solve(snapshot, scenario, "guarded").allocation.server_cores
    cycles_per_byte = np.where(np.array(snapshot.group) == "cameras", 1000, 330)
    busy_cores = (snapshot.rate_pps * snapshot.packet_bits / 8) @ cycles_per_byte / 3e9
    assert cores >= busy_cores / 0.8 and checked(snapshot, small({"server.cores": cores}), "guarded").feasible
    assert "cores are too few" in api.solve(snapshot, small({"server.cores": cores - 1}), "guarded").reason
    with pytest.raises(api.InputError, match="only for networks in which every flow must offload"):
        api.solve(snapshot, small({"devices.scanners.offload": "optional"}))


def test_a_link_table_gives_a_flow_its_own_deadline_and_hears_of_a_column_that_is_not_read(edgetwin):
    heading = "user,service,rate_pps,packet_bits,deadline_ms,priority,loss_db_a\n"
    Path("links.csv").write_text(heading + "quick,urllc,100,800,6,1,80\nslow,urllc,100,800,,2,80\n")
    flags = as_flags({"radio.link": "nr", "urllc.deadline_ms": 20, "channel.report_error_db": 0})
    code, out, err = edgetwin("solve", "links.csv", "--scenario", "warehouse", *flags, "--json")
    quick, slow = (user["latency_ms"] for user in lines(out)[0]["users"])
    assert code == 0 and quick <= 6 < slow <= 20 and "not read: priority" in err


def test_the_judge_accepts_only_what_solve_can_plan():
    judged, solved = judge_and_solve(small(), (1, 2, 4), 12).T
    assert 0 < judged.sum() < 12 and not (judged & ~solved).any() and (solved & ~judged).sum() <= 1


def test_with_exact_reports_a_further_site_loses_no_snapshot():
    spec, places = prepare(small(), ANY_PLAN, 20, None)
    designs = [Layouts(spec, places).design(tuple(sorted((1, 4, 2, 0, 5, 3)[:count]))) for count in range(2, 7)]
    met = np.vstack([Rounds(spec, Pool()).outcomes([design], 0, range(30))[0] for design in designs]).astype(int)
    assert (np.diff(met, axis=0) >= 0).all() and met[0].sum() < met[-1].sum()


def test_the_report_answers_the_customer(edgetwin, store):
    code, out, _ = edgetwin(*DESIGN)
    found, page = stored("d"), Page("d/report.html").text
    assert code == 0 and found["passed"] and found["spectrum"] == {"mhz": 20, "channels": 1, "pattern": "DDSUU"}
    assert sum(ap["mbps"] for ap in found["usage"]) == pytest.approx(8 * 5 + 3 * 0.1 + 4 * 0.08 + 6 * 0.128)
    groups = {group["group"]: group for group in found["groups"]}
    assert groups["controllers"]["latency_ms"] <= 8 and groups["cameras"]["growth"] < groups["scanners"]["growth"]
    for said in ("20 MHz in one channel", "The downlink was not checked", f"Cores: {found['cores']}, in one server"):
        assert said in out and said in page


@pytest.mark.parametrize(
    ("values", "limit", "said"),
    [
        ({"devices.cameras.rate_mbps": 9}, "interference", "None found"),
        ({"server.cores": 1}, "server", "No design can meet the target: the shared server's 1 core"),
        ({"devices.controllers.deadline_ms": 2}, "latency", "No design can meet the target"),
    ],
)
def test_when_nothing_passes_there_is_a_report_of_what_limits_it(edgetwin, store, values, limit, said):
    code, out, _ = edgetwin(*DESIGN, *as_flags(values), "--json")
    assert code == 2 and (found := stored("d")) == json.loads(out) and said in Page("d/report.html").text
    assert found["passed"] is False and found["limit"] == limit and bool(found["proof"]) == (said != "None found")
    assert found["proof"] or "nr.tdd=DSUUU" in [change["set"] for change in found["would_help"]]
