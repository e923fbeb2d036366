"""Plans that contradicted themselves, and advice that hung or misled."""

import math
import shutil
import time
from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest

from edgetwin import api
from edgetwin.pipeline.planning import mends, search_display, solving
from edgetwin.pipeline.planning.verifying import as_simulated
from edgetwin.solver.budget import Budget
from edgetwin.solver.objective.objective import Objective
from edgetwin.solver.problem import strongest
from edgetwin.solver.search.baselines import coalition_game
from edgetwin.twin.files.links import write_links
from tests.helpers import as_flags, checked, lines, problem_of, snapshot_of
from tests.pipeline.planning.test_report import OWN_BANDS, hall, warehouse

pytestmark = pytest.mark.slow
EXACT = ("--scenario", "exact.toml")
OPTIONAL = {"delay_tolerant.offload": "optional"}


@pytest.fixture(autouse=True)
def inputs(folder):
    shutil.copytree(Path(__file__).parent / "inputs", folder, dirs_exist_ok=True)


@pytest.fixture
def solved(edgetwin):
    def solve(table, keys, *flags):
        code, out, err = edgetwin("solve", table, *EXACT, *as_flags(keys), *flags, "--json")
        assert code == 0, err
        return lines(out)[0]

    return solve


def test_a_level_that_was_met_at_the_power_limit_is_not_lost(solved):
    assert solved("lost-level.csv", OPTIONAL)["energy_j_per_mbit"] == pytest.approx(0.0935, rel=0.01)


def test_a_quiet_flow_stays_within_its_level_and_optional_offloading_is_never_worse(solved):
    narrow = {"radio.channels": 1, "ap.bandwidth_mhz": 5}
    plan = solved("unequal-to-itself.csv", narrow | OPTIONAL, "--method", "strongest")
    assert plan["energy_j_per_mbit"] == pytest.approx(1.196, rel=1e-3)
    capped = narrow | {"radio.max_bits_per_hz": 1}
    required, optional = (solved("unequal-to-itself.csv", k, "--method", "exact") for k in (capped, capped | OPTIONAL))
    assert optional["energy_j_per_mbit"] <= required["energy_j_per_mbit"] * (1 + 5e-4)


def test_the_antennas_of_an_ap_that_is_down_count_for_nothing(solved):
    keys = {"radio.channels": 1, "ap.antennas": 2, "radio.max_bits_per_hz": 1, "ap.own.c.down": "true"}
    plain, many = (
        solved("down-antennas.csv", k, "--method", "exact") for k in (keys, keys | {"ap.own.c.antennas": 32})
    )
    assert many["energy_j_per_mbit"] == plain["energy_j_per_mbit"] == pytest.approx(1.403, rel=1e-3)


def test_a_user_without_an_ap_is_named_as_the_worst_and_counted_at_none(edgetwin):
    out = edgetwin("solve", "unserved.csv", "--set", "ap.own.b.down=true", "--max-handovers", 0)[1]
    assert "The worst user is u2: it has no AP" in out and "(9.51 mJ/Mbit)" in out
    assert next(line for line in out.splitlines() if line.startswith("a ")).split()[1] == "2"
    assert not any(word.rstrip(".,)") in ("m", "\u00b5") for word in out.split())


def test_channels_for_a_simulation_leave_out_a_user_without_an_ap(monkeypatch):
    from edgetwin.pipeline.planning import verifying

    down = {"ap.own.ap3.down": True}
    snapshot = replace(snapshot_of("uu", [[80, 90, 90, 95], [85, 99, 99, 70]]), given_ap=np.array([0, 3]))
    plan, asked = checked(snapshot, api.load_scenario(overrides=down), "given"), []
    monkeypatch.setattr(verifying, "choose_channels", lambda _, ap, *rest: asked.append(ap) or np.zeros(4, int))
    as_simulated(snapshot, plan.allocation, api.load_scenario(overrides=down | {"radio.channels": 2}))
    assert plan.allocation.ap.tolist() == [0, -1] and asked[0].tolist() == [0, 3]


def test_the_worst_user_is_one_that_spends_the_most(edgetwin):
    keys = {"ap.bandwidth_mhz": 100, "ap.cores": 128, "ap.antennas": 4}
    keys |= {"urllc.deadline_ms": 10, "urllc.loss_probability": 1e-5}
    out = edgetwin("solve", "worst-user.csv", *EXACT, *as_flags(keys), "--method", "strongest")[1]
    assert "The worst user is plc" in out and "the same as on the strongest AP" in out


def test_the_game_counts_only_what_its_budget_reached():
    scenario = api.load_scenario("congested-3ap", {"radio.channels": 1})
    problem = problem_of(api.sample(scenario, 1)[0], scenario)
    spent, whole = (
        coalition_game(Objective(problem, budget=budget), strongest(problem), 0, 20_000)
        for budget in (Budget(0), Budget())
    )
    assert spent.cut_short and not whole.cut_short and spent.evaluations == 1 < 40 < whole.evaluations


def test_the_verdict_comes_before_the_advice_which_tries_whole_subcarriers_on_no_wide_band(edgetwin, monkeypatch):
    widest, fits = [], mends.ap_fits

    def watched(problem, association):
        widest.append((problem.aps["subcarriers"] * problem.aps["whole"]).max())
        return fits(problem, association)

    monkeypatch.setattr(mends, "ap_fits", watched)
    assert "To mend it" in edgetwin("solve", "slow-mend.csv", "--scenario", "slow-mend.toml")[1] and max(widest) < 1000

    def interrupted(*_):
        raise KeyboardInterrupt

    monkeypatch.setattr(solving, "report", interrupted)
    assert "infeasible" in edgetwin("solve", "slow-mend.csv", "--scenario", "slow-mend.toml")[1]


def followed(snapshot, scenario, keys, plan):
    """The plan after all of the advice, or None where that is partial."""
    ap, loss_db, more = plan._ap.copy(), snapshot.loss_db.copy(), {}
    advice = [mend for mend in api.report(plan, scenario)["mends"] if not mend["text"].startswith("or ")]
    if any(mend["partial"] for mend in advice):
        assert "partial" in advice[-1]["text"]
        return None
    for mend in advice:
        for name in [mend["ap"]] if mend["ap"] else snapshot.aps:
            had = more.setdefault(name, {"subcarriers": scenario.ap.subcarriers, "cores": scenario.ap.cores})
            more[name] = {
                "subcarriers": had["subcarriers"] + 12 * mend["blocks"],
                "cores": had["cores"] + mend["cores"],
            }
            assert more[name]["subcarriers"] <= 12 * 273
        if mend["user"]:
            flows = np.array(snapshot.users) == mend["user"]
            ap[flows] = snapshot.aps.index(mend["ap"])
            loss_db[flows, ap[flows]] -= mend["gain_db"]
    return checked(replace(snapshot, loss_db=loss_db, given_ap=ap), warehouse(keys | {"ap.own": more}), "given")


def test_following_the_advice_gives_a_plan_unless_it_says_that_it_is_partial():
    rng, outcomes = np.random.default_rng(0), []
    cases = [(hall("u" * 6, [140] * 6), 16), (hall("d" * 80, [80] * 80), 16)]
    cases += [(hall(rng.choice(list("ud"), 8), rng.uniform(100, 150, (8, 2))), rng.integers(1, 5)) for _ in range(20)]
    for snapshot, cores in cases:
        scenario = warehouse(keys := OWN_BANDS | {"ap.bandwidth_mhz": 5, "ap.cores": int(cores)})
        if not (plan := checked(snapshot, scenario)).feasible:
            outcomes.append((mended := followed(snapshot, scenario, keys, plan)) and mended.feasible)
    assert outcomes[:2] == [True, None] and False not in outcomes and outcomes.count(True) > 10


def test_the_advice_names_a_near_ap_that_is_down():
    scenario = warehouse(OWN_BANDS | {"ap.own.ap1.down": True})
    for far_db in (140, math.inf):
        last = api.report(checked(hall("uu", [[far_db, 80], [80, 99]]), scenario), scenario)["mends"][-1]
        assert last["text"] == "or bring AP ap1 back up, for 1 user nearer to it. That alone gives a plan"


def test_long_work_shows_progress_in_a_log_even_between_a_searchs_reports(capsys, monkeypatch):
    monkeypatch.setattr(search_display, "_QUIET_S", 0)
    display, err = search_display.SearchDisplay(), ""
    for doing in ("searching", "finding the headroom"):
        with display.busy(doing):
            for _ in range(600):
                if doing not in (err := err + capsys.readouterr().err):
                    time.sleep(0.05)
        assert f"s: {doing}." in err


def test_no_headroom_reads_as_safe_beside_outages(edgetwin):
    write_links(Path("edge.csv"), [hall("uuuudd" * 2, [[70, 76]] * 6 + [[76, 70]] * 6)])
    flags = ("edge.csv", "--scenario", "warehouse", "--set", "radio.channels=1", "--method", "strongest")
    assert "No headroom" in (out := edgetwin("solve", *flags)[1]) and "Headroom" not in out
    flags += ("--set", "channel.report_error_db=0")
    headroom = lines(edgetwin("solve", *flags, "--json")[1])[0]["headroom"]
    assert headroom["loss_db"] > 20 > 5 > headroom["own_link_db"]
    assert "dB more loss on each user's own link" in edgetwin("solve", *flags)[1]


def test_solve_does_not_drop_one_of_two_policies(edgetwin):
    code, _, err = edgetwin("solve", "unserved.csv", "--policy", "pretrained", "--policy", "other")
    assert code == 2 and "one --policy" in err
