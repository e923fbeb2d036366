"""`simulate`, `solve --max-handovers`, training for users who move, and the Gymnasium environment."""

import csv
import re
from dataclasses import replace
from pathlib import Path

import gymnasium
import numpy as np
import pytest
from gymnasium.utils.env_checker import check_env
from PIL import Image

from edgetwin import api
from edgetwin.gym import observe
from edgetwin.model.policy import Policy
from edgetwin.model.stored import StoredPolicy
from edgetwin.pipeline.display import heartbeat
from edgetwin.pipeline.episodes.controllers import Controller
from edgetwin.pipeline.episodes.run import Run
from edgetwin.solver.objective.objective import Objective
from edgetwin.solver.objective.samples import draw_samples
from edgetwin.solver.problem import Network
from edgetwin.twin.streams import Stream
from edgetwin.twin.world.sources import open_source
from tests.helpers import ROOT, as_flags, lines, problem_of, trained

pytestmark = pytest.mark.slow
SMALL = {"users.urllc": 3, "users.delay_tolerant": 3, "mobility.steps": 8, "mobility.episodes": 3, "hedging.draws": 24}
MOVING = as_flags(SMALL | {"mobility.speed_mps": 12, "handover.delay_steps": 1})
TABLE = """time_s,user,service,rate_pps,loss_db_a,loss_db_b
2,x,urllc,500,130,90
0,x,urllc,500,90,130
1,y,delay_tolerant,7,120,95
1,x,urllc,500,130,90
"""


def test_each_step_is_the_plan_for_its_true_losses(edgetwin):
    edgetwin("sample", *MOVING, "--count", 16, "--out", "links.csv")
    code, out, _ = edgetwin("simulate", "links.csv", *MOVING, "--method", "hedged", "--json", "--out", "steps.csv")
    scenario, steps = api.load_scenario(), lines(out)
    assert code == 0 and [(step["episode"], step["time_s"]) for step in steps] == [divmod(i, 8) for i in range(16)]
    before = None
    for step, truth in zip(steps, api.read_links("links.csv", scenario), strict=True):
        aps = np.array([truth.aps.index(user["ap"]) for user in step["users"]])
        plan = api.solve(replace(truth, given_ap=aps), scenario, "given")
        assert step["energy_j_per_mbit"] == plan.as_dict()["energy_j_per_mbit"]
        assert step["handovers"] == (np.sum(aps != before) if step["time_s"] else 0) == len(step["moves"])
        assert step["cost_j_per_mbit"] == pytest.approx(min(plan.energy_j_per_mbit, 2) + 0.02 * step["handovers"])
        before = aps
    assert len(list(csv.DictReader(Path("steps.csv").read_text().splitlines()))) == 16 * 6


@pytest.mark.parametrize(("delay", "aps"), [(0, "abb"), (1, "aab")])
def test_reports_are_late_and_times_may_be_out_of_order(edgetwin, delay, aps):
    Path("links.csv").write_text(TABLE)
    flags = as_flags({"handover.delay_steps": delay, "handover.time_to_trigger_s": 0})
    steps = lines(edgetwin("simulate", "links.csv", "--method", "a3", "--json", *flags)[1])
    assert "".join(user["ap"] for step in steps for user in step["users"] if user["user"] == "x") == aps
    assert [len(step["users"]) for step in steps] == [1, 2, 1] and sum(step["handovers"] for step in steps) == 1


@pytest.mark.parametrize(
    ("table", "flags", "words"),
    [
        (TABLE + "1,x,urllc,500,99,99\n", (), "row"),
        (TABLE.replace("time_s", "snapshot"), (), "no time_s"),
        (TABLE, ("--method", "exact"), "no such controller"),
        (TABLE, ("--method", "policy"), "needs a policy"),
        (TABLE, ("--animation", "a.gif"), "Add --method"),
        (TABLE, ("--method", "a3", "--animation", "a.gif"), "x_m and y_m"),
    ],
)
def test_bad_input_is_refused(edgetwin, table, flags, words):
    Path("links.csv").write_text(table)
    code, _, err = edgetwin("simulate", "links.csv", *flags)
    assert code == 2 and words in err


def test_the_comparison_tunes_judges_a_users_controller_and_draws(edgetwin):
    Path("mine.py").write_text("def never(snapshot, scenario):\n    return snapshot.given_ap.clip(0)")
    fixed = ("--set", "handover.price_share=0.7", "--with", "mine.py:never")
    code, out, _ = edgetwin("simulate", *MOVING, *fixed, "--json", "--figure", "all.png", "--out", "all.parquet")
    rows = {row["method"]: row for row in lines(out)}
    assert code == 0 and list(rows) == ["never", "a3", "a3-load", "guarded", "hedged", "pretrained", "hindsight"]
    assert Path("all.png").exists() and rows["a3-load"]["cost_j_per_mbit"] < rows["a3"]["cost_j_per_mbit"]
    assert rows["never"]["handovers_per_user_minute"] == 0 and rows["guarded"]["price_share"] == 0.7
    assert all(
        row["ratio_to_hindsight"] >= 1 and row["cost_j_per_mbit_high"] > row["cost_j_per_mbit"] for row in rows.values()
    )
    assert rows["a3"]["time_to_trigger_s"] in (0, 1, 2, 4)


def test_a_factory_on_shared_channels_has_a_bound_and_an_animation(edgetwin):
    flags = ("--scenario", "factory", *as_flags(SMALL | {"mobility.steps": 3, "mobility.episodes": 1}))
    code, out, _ = edgetwin("simulate", *flags, "--method", "a3", "--json", "--animation", "a.gif")
    with Image.open("a.gif") as film:
        assert code == 0 and film.n_frames == 3
    bounds = lines(edgetwin("simulate", *flags, "--method", "hindsight", "--json")[1])
    assert all(step["bound_only"] for step in bounds) and any(ap["noise_rise_db"] for ap in lines(out)[0]["aps"])
    assert sum(step["cost_j_per_mbit"] for step in bounds) <= sum(step["cost_j_per_mbit"] for step in lines(out))


def test_guarded_heeds_interference(edgetwin):
    users = as_flags({"users.urllc": 2, "users.delay_tolerant": 2, "mobility.speed_mps": 12})
    edgetwin("sample", *users, "--count", 3, "--out", "links.csv")
    runs = (
        edgetwin("simulate", "links.csv", "--set", "radio.channels=1", "--method", m, "--json")
        for m in ("guarded", "a3")
    )
    guarded, a3 = (sum(step["cost_j_per_mbit"] for step in lines(out)) for _, out, _ in runs)
    assert guarded <= 1.001 * a3


def test_solve_lists_its_handovers(edgetwin):
    Path("now.csv").write_text(
        "user,service,rate_pps,ap,loss_db_a,loss_db_b\nx,urllc,500,a,130,90\ny,urllc,500,b,97,96\n"
    )
    code, out, _ = edgetwin("solve", "now.csv", "--max-handovers", 2)
    assert code == 0 and "1 handover:\n  x: a -> b" in out
    assert lines(edgetwin("solve", "now.csv", "--max-handovers", 0, "--json")[1])[0]["moves"] == []
    for flags in (("--method", "exact"), ("--set", "radio.channels=1")):
        assert "1 handover:\n  x: a -> b" in edgetwin("solve", "now.csv", "--max-handovers", 1, *flags)[1]


def test_a_policy_trained_for_moving_users_heeds_the_price():
    job, segments = trained(
        SMALL | {"train.epochs": 150, "train.validation_snapshots": 2, "train.draws": 8}, "moving-2ap"
    )
    policy = Policy(StoredPolicy(job.encoder, segments[-1].checkpoint.weights, job.settings))
    assert 3 < job.stale_errors.spread_db < 9

    def run(method, price):
        scenario = api.load_scenario("moving-2ap", SMALL | {"handover.cost_j_per_mbit": price, "mobility.steps": 40})
        episodes = open_source(scenario).episodes(4, 0, Stream.UNSEEN)
        steps = [step for episode in episodes for step in Controller(method, scenario, policy).play(episode)]
        return sum(step.handovers for step in steps), sum(step.cost_j_per_mbit for step in steps)

    free, usual, dear = (run("policy", price) for price in (0, 0.02, 100))
    assert free[0] > 1.3 * usual[0] > dear[0] == 0 and usual[1] < run("a3", 0.02)[1]


@pytest.mark.filterwarnings("error")
def test_gymnasium_accepts_the_environment():
    env = gymnasium.make("edgetwin/Handover-v0", scenario="moving-2ap", overrides=SMALL, render_mode="rgb_array")
    check_env(env.unwrapped)


def test_the_environment_pays_what_simulate_counts():
    scenario = api.load_scenario("moving-2ap", SMALL)
    env = gymnasium.make("edgetwin/Handover-v0", scenario=scenario)
    seen, rewards, over = env.reset(seed=3)[0], [], False
    while not over:
        seen, reward, _, over, info = env.step(seen[:, :2].argmin(axis=1))
        rewards.append(reward)
    strongest = Controller(lambda snapshot, _: observe(snapshot)[:, :2].argmin(axis=1), scenario)
    assert rewards == [-step.cost_j_per_mbit for step in strongest.play(env.unwrapped._episode())]
    assert info["episode_cost_j_per_mbit"] == pytest.approx(-np.mean(rewards))
    assert 0 < info["hindsight_cost_j_per_mbit"] <= info["episode_cost_j_per_mbit"]
    with pytest.raises(gymnasium.error.ResetNeeded):
        env.step(np.zeros(6, int))


def test_the_manuals_examples_run(capsys):
    code = "\n".join(re.findall(r"```python\n(.*?)```", (ROOT / "docs/how-to/handovers.md").read_text(), re.DOTALL))
    exec(code.replace('"mobility.episodes": 5', '"mobility.episodes": 2, "mobility.steps": 4'), {})
    assert "lazy" in capsys.readouterr().out


def test_solve_warns_of_a_price_without_a_limit_and_of_keys_that_the_table_overrides(edgetwin):
    Path("now.csv").write_text("user,service,rate_pps,ap,loss_db_a,loss_db_b\nx,urllc,500,a,130,90\n")
    idle = {"handover.cost_j_per_mbit": 0.1, "users.urllc": 3, "urllc.rate_pps": 100, "layout.region_radius_m": 5}
    used = {"urllc.packet_bits": 200, "channel.report_error_db": 1, "ap.subcarriers": 24}
    code, _, err = edgetwin("solve", "now.csv", *as_flags(idle | used))
    assert code == 0 and all(key in err for key in idle) and not any(key in err for key in used)
    assert "only with --max-handovers" in err
    assert "handover" not in edgetwin("solve", "now.csv", "--max-handovers", 1, *as_flags(idle))[2]


def test_on_a_shared_channel_the_hedge_survives_and_long_work_shows_progress(edgetwin, monkeypatch):
    """With the same reports and serving APs, a hedge is cheaper on drawn truths than the choice that trusts them."""
    values = {"radio.channels": 1, "channel.report_error_db": 6, "hedging.draws": 96, "mobility.steps": 2}
    scenario, costs = api.load_scenario("moving-2ap", values | {"handover.price_share": 0.01}), []
    for seed, snapshot in enumerate(api.sample(api.load_scenario(), 6)):
        problem = problem_of(snapshot, scenario)
        truths = Objective(
            problem, draw_samples(problem, np.isfinite(problem.loss_db), 100, np.random.default_rng(seed))
        )
        episode = [replace(snapshot, time_s=float(step)) for step in range(2)]
        last = [list(Controller(method, scenario).play(episode))[-1] for method in ("hedged", "guarded")]
        costs.append([truths.evaluate(step.found.association).energy_j_per_mbit for step in last])
    hedged, trusting = np.mean(costs, axis=0)
    assert hedged < 0.97 * trusting
    monkeypatch.setattr(heartbeat, "_EVERY_S", 0)
    flags = as_flags(values | {"users": "{dual=1,urllc=0,delay_tolerant=1}", "mobility.episodes": 1})
    code, _, err = edgetwin("simulate", "--method", "guarded", *flags)
    assert code == 0 and "s: guarded, price_share 0.5, in episode" in err


def test_an_error_is_assumed_only_until_old_reports_show_theirs():
    scenario = api.load_scenario("moving-2ap", {"mobility.speed_mps": 0.01, "mobility.steps": 4})
    episode = list(next(open_source(scenario).episodes(1, 0, Stream.UNSEEN)))
    run, errors_db = Run(Network(scenario, episode[0].aps)), []
    for truth in episode:
        run.see(truth)
        errors_db.append(run.error_db())
    assert errors_db[:2] == [6, 6] and 0 < max(errors_db[2:]) < 1


def test_a_users_controller_decides_even_beside_a_policy_and_need_not_be_hashable():
    class First:
        __hash__ = None

        def __call__(self, snapshot, scenario):
            return snapshot.given_ap * 0

    scenario = api.load_scenario("moving-2ap", {"mobility.steps": 2})
    episode = next(open_source(scenario).episodes(1, 0, Stream.UNSEEN))
    steps = Controller(First(), scenario, api.load_policy("pretrained")).play(episode)
    assert [step.found.association.tolist() for step in steps] == [[0] * 10] * 2
