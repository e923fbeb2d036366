"""The comparison where reports are wrong."""

import numpy as np
import pytest

from edgetwin import api
from edgetwin.model.policy import Proposal
from edgetwin.pipeline.comparison.evaluation import unseen
from edgetwin.pipeline.comparison.judging import COST, Contender, Judging, judge_cases
from edgetwin.solver.problem import Network, strongest
from edgetwin.twin.files.links import write_links
from edgetwin.twin.world.sources import open_source
from tests.helpers import EXAMPLES

pytestmark = pytest.mark.slow
QUICK = {"channel.report_error_db": 5, "hedging.draws": 8, "explore.budget": [3, 3], "evaluate.truths": 4}


def table(scenario, **options):
    return {row["method"]: row for row in api.evaluate(scenario, **options)}


def test_methods_see_only_reports_and_none_beats_the_optimum_that_knows_the_truth():
    scenario, seen = api.load_scenario("congested-3ap", QUICK | {"evaluate.snapshots": 15}), []

    def spy(snapshot, scenario):
        seen.append(snapshot.loss_db)
        return snapshot.loss_db.argmin(axis=1)

    rows = table(scenario, methods={"spy": spy})
    assert np.array_equal(seen, [snapshot.loss_db for snapshot in unseen(scenario, open_source(scenario))])
    assert rows["spy"]["cost_j_per_mbit"] == rows["strongest"]["cost_j_per_mbit"]
    assert all(row["ratio_to_optimum"] > 1.01 for name, row in rows.items() if name != "optimum")
    assert rows["exact"]["ratio_to_exact_high"] == 1 and rows["optimum"]["unproved_share"] == 0


def test_its_costs_agree_with_a_plans_own_outlook():
    scenario = api.load_scenario("uncertain-3ap", {"evaluate.truths": 1500})
    for snapshot in api.sample(scenario, 3):
        case = snapshot, Network(scenario, snapshot.aps).problem(snapshot)
        ((result,),) = judge_cases(scenario, 0, [case], [Contender("exact", "exact")], None)
        outlook = api.solve(snapshot, scenario, "exact", polish=False).outlook
        assert result[COST] == pytest.approx(
            outlook.expected_cost_j_per_mbit, abs=5 * outlook.cost_standard_error_j_per_mbit
        )


def test_a_networks_time_counts_only_where_it_is_used():
    scenario = api.load_scenario()
    (snapshot,) = api.sample(scenario, 1)
    slow = Contender("with", "guarded", propose=lambda cases: [Proposal(strongest(cases[0][1]), 1e6)])
    with_it, without = (
        Judging(scenario, [snapshot], [slow, Contender("without", "guarded")])(range(1)).table["time_s"].to_pylist()
    )
    assert with_it > 1e6 > without


def test_an_error_that_nobody_was_told_of_still_counts_and_tunes_the_margin():
    values = {"evaluate.snapshots": 30, "evaluate.truths": 8, "explore.budget": [0, 0]}
    told, untold = (table(api.load_scenario(overrides=values | more)) for more in ({}, {"evaluate.true_error_db": 8}))
    assert (
        untold["guarded"]["cost_j_per_mbit"]
        == untold["hedged"]["cost_j_per_mbit"]
        > 1.2 * told["guarded"]["cost_j_per_mbit"]
    )
    assert untold["exact_margin"]["margin_db"] > 0 and "hedged" not in told


def test_an_outage_is_counted_and_costs_what_was_set():
    values = QUICK | {"delay_tolerant.packet_bits": 1e7, "outage.cost_j_per_mbit": 7, "evaluate.snapshots": 2}
    assert {
        (row["cost_j_per_mbit"], row["infeasible_share"]) for row in api.evaluate(api.load_scenario(overrides=values))
    } == {(7, 1)}


def test_measured_and_recorded_snapshots_serve_as_reports(tmp_path):
    write_links(tmp_path / "links.csv", api.sample(api.load_scenario(), 20))
    for source, more in ((EXAMPLES / "measured.toml", {}), ("congested-2ap", {"data.links": tmp_path / "links.csv"})):
        rows = table(api.load_scenario(source, QUICK | more | {"evaluate.snapshots": 4}))
        assert rows["exact"]["ratio_to_optimum"] > 1
