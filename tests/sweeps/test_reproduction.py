"""The reproduction's parts. The whole command takes minutes, so test_tutorials.py runs it at a tiny scale."""

import numpy as np
import pytest

from edgetwin import api
from edgetwin.pipeline.results.statistics import Interval
from edgetwin.sweeps.paper import design
from edgetwin.sweeps.paper.claims import Claim
from edgetwin.sweeps.paper.shift import epochs_to_catch_up
from edgetwin.sweeps.paper.single_ap import baseline_j_per_mbit
from edgetwin.sweeps.spec import SHIPPED, expand, read_spec
from tests.helpers import snapshot_of
from tests.solver.cell import reference


@pytest.mark.parametrize(
    ("interval", "verdict"),
    [((3, 2, 4), "holds"), ((0, -1, 0.9), "fails"), ((2, 0.5, 3), "open"), ((2, np.nan, np.nan), "open")],
)
def test_a_verdict_needs_the_whole_interval(interval, verdict):
    assert Claim(1, "", "", "", "", Interval(*interval), low=1).verdict == verdict


def test_the_single_ap_baselines_match_the_raw_equations():
    scenario, snapshot = api.load_scenario("single-ap"), snapshot_of("d", [110], packet_bits=[75e3])
    proposed, cell = api.solve(snapshot, scenario).allocation, reference.Cell(snapshot, 128, 1.6)
    power_w = reference.least_power_w(cell, 0, proposed.subcarriers[0], np.ones(1))
    assert baseline_j_per_mbit(scenario, snapshot, proposed, True) == pytest.approx(
        cell.energies(np.ones(1), power_w)[0], rel=1e-3
    )
    assert baseline_j_per_mbit(scenario, snapshot, proposed, False) == pytest.approx(cell.energies(np.zeros(1), 0)[0])


def test_catching_up_is_judged_against_where_training_anew_ends():
    epochs, anew = [50, 100, 150, 200], np.array([4.0, 3.0, 1.05, 1.0])
    assert [epochs_to_catch_up(epochs, scores, anew) for scores in (anew, anew / 3, anew + 5)] == [150, 100, 200]


def test_experiments_share_their_runs():
    names = [trial.name for trial in design.trials(design.FULL)]
    assert len(names) == len(set(names)) == 3 * (2 + 8 + 1 + 30 - 1)


@pytest.mark.parametrize(
    ("name", "trials"),
    [("all", 72), ("asha", 16), ("budgets", 12), ("layers", 12), ("load", 4), ("regions", 15), ("users", 12)],
)
def test_shipped_specs_expand_to_distinct_valid_trials(name, trials):
    expanded = expand(read_spec(SHIPPED[name]), SHIPPED[name], {})
    assert len({trial.settings.model_dump_json() for trial in expanded}) == len(expanded) == trials
