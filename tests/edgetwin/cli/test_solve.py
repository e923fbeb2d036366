"""`edgetwin solve`, in this process."""

import csv
import signal
from pathlib import Path

import numpy as np
import pyarrow.parquet as pq
import pytest

from edgetwin import api
from tests.benchmarks.networks import DISTRICT
from tests.helpers import EXAMPLES, FIELD, as_flags, finish, lines, start


def test_solve_prints_a_plan_that_passes_the_checker_at_full_precision(edgetwin):
    code, out, _ = edgetwin("solve", EXAMPLES / "links.csv", "--method", "exact", "--json", "--out", "plan.parquet")
    (answer,) = lines(out)
    scenario = api.load_scenario()
    (snapshot,) = api.read_links(EXAMPLES / "links.csv", scenario)
    numbers = ("subcarriers", "offload_probability", "tx_power_w", "cpu_cycles_per_slot", "energy_j_per_mbit")
    columns = {key: np.array([user[key] for user in answer["users"]]) for key in numbers}
    allocation = api.Allocation(ap=np.array([snapshot.aps.index(user["ap"]) for user in answer["users"]]), **columns)
    assert code == 0 and api.check(snapshot, allocation, scenario) == []
    assert answer["lower_bound_j_per_mbit"] <= answer["energy_j_per_mbit"] == columns["energy_j_per_mbit"].max()
    assert pq.read_table("plan.parquet")["subcarriers"].to_pylist() == columns["subcarriers"].tolist()


@pytest.mark.parametrize(
    ("flows", "binding"),
    [
        (["urllc,500,110"] * 20, "subcarriers"),
        (["urllc,500,90", *["delay_tolerant,7.5,90"] * 3], "server load"),
        (["urllc,500,90", *["delay_tolerant,7.5,90"] * 5], "URLLC cliff"),
        (["urllc,500,125", "urllc,500,80"], "one link"),
    ],
)
def test_the_readable_answer_says_what_binds(edgetwin, flows, binding):
    Path("links.csv").write_text(
        "user,service,rate_pps,loss_db_a\n" + "".join(f"u{i},{flow}\n" for i, flow in enumerate(flows))
    )
    _, out, _ = edgetwin("solve", "links.csv")
    assert "The worst user is" in out and "strongest AP" in out
    assert f"  {binding}  " in next(line for line in out.splitlines() if line.startswith("a "))


def test_whole_subcarriers_that_are_left_over_are_not_blamed(edgetwin):
    Path("links.csv").write_text("user,service,rate_pps,loss_db_a\nfar,urllc,500,120\nnear,urllc,500,80\n")
    _, out, _ = edgetwin("solve", "links.csv", "--set", "ap={subcarriers=128, whole_subcarriers=true}")
    assert "one link" in out and "run out" not in out


def test_an_infeasible_snapshot_is_an_answer(edgetwin):
    Path("links.csv").write_text("user,service,rate_pps,loss_db_a,loss_db_b,ap\nfar,delay_tolerant,9,175,90,A\n")
    code, out, _ = edgetwin("solve", "links.csv", "--method", "given", "--json")
    (answer,) = lines(out)
    assert (code, answer["feasible"], answer["energy_j_per_mbit"]) == (0, False, None) and "far must offload" in answer[
        "reason"
    ]


def test_a_table_in_which_users_hear_one_ap_is_said_to_leave_no_choice(edgetwin):
    described = "--columns", "rsrp", "--cell-column", "pci", "--tx-power-dbm", 18
    edgetwin("convert", FIELD / "serving_only.csv", *described, "--out", "links.csv")
    code, _, err = edgetwin("solve", "links.csv", "--method", "strongest")
    assert code == 0 and "30 of 30 users hear only one AP" in err


def test_names_stay_text(edgetwin):
    names = ["=1+1", "[red]x[/b]", "$a_b^$", "bell\x07\x1b[2J"]
    Path("links.csv").write_text(
        "user,service,rate_pps,loss_db_$[b]$,x_m,y_m,distance_m_$[b]$\n"
        + "".join(f"{n},urllc,500,90,{i},{i * i},5\n" for i, n in enumerate(names))
    )
    code, out, _ = edgetwin("solve", "links.csv", "--out", "plan.csv", "--map", "map.png")
    assert code == 0 and "[red]x[/b]" in out and "\x1b" not in out and Path("map.png").exists()
    assert [row["user"] for row in csv.DictReader(Path("plan.csv").read_text().splitlines())] == ["'=1+1", *names[1:]]


def test_a_policy_applies_to_sampled_links_and_refuses_another_size(edgetwin, run):
    edgetwin("sample", "--count", 3, "--out", "links.csv")
    alone, explored = (
        lines(edgetwin("solve", "links.csv", "--method", "policy", "--policy", run, "--explore", budget, "--json")[1])
        for budget in ("0,0", "10,100")
    )
    assert [answer["evaluations"] for answer in alone + explored] == [1] * 3 + [111] * 3
    assert all(
        b["energy_j_per_mbit"] <= (a["energy_j_per_mbit"] or np.inf) for a, b in zip(alone, explored, strict=True)
    )
    code, out, err = edgetwin("solve", EXAMPLES / "links.csv", "--policy", run)
    assert (code, out) == (2, "") and "links.csv" in err and "model.kind=graph" in err


@pytest.mark.slow
def test_a_large_plan_shows_the_ten_worst_unless_asked_for_all(edgetwin):
    network = {"layout.aps_m": [[200 * i, 0] for i in range(14)], "users.urllc": 30, "users.delay_tolerant": 20}
    edgetwin("sample", *as_flags(network), "--out", "links.csv")
    (answer,) = lines(edgetwin("solve", "links.csv", "--json")[1])
    energies = {user["user"]: user["energy_j_per_mbit"] for user in answer["users"]}
    short, whole = (
        [line.split()[0] for line in edgetwin("solve", "links.csv", *flags)[1].splitlines() if line]
        for flags in ([], ["--all"])
    )
    shown = energies.keys() & short
    assert len(shown) == sum(word.startswith("ap") for word in short) == 10
    assert min(energies[user] for user in shown) >= max(energies[user] for user in energies.keys() - shown)
    assert {*energies, *(user["ap"] for user in answer["users"])} <= set(whole)


def test_where_reports_are_wrong_the_default_hedges_and_says_what_to_expect(edgetwin):
    Path("links.csv").write_text("".join((EXAMPLES / "links.csv").read_text().splitlines(keepends=True)[:6]))
    command = ("solve", "links.csv", "--set", "channel.report_error_db=5", "--time-limit", 60)
    default, named = (lines(edgetwin(*command, *more, "--json")[1]) for more in ([], ["--method", "hedged"]))
    assert default == named and default[0]["expected_energy_j_per_mbit"] > default[0]["energy_j_per_mbit"]
    out = edgetwin(*command, "--out", "plan.parquet")[1]
    assert "as reported" in out and "had an outage" in out
    assert set(pq.read_table("plan.parquet")["expected_cost_j_per_mbit"].to_pylist()) == {
        default[0]["expected_cost_j_per_mbit"]
    }


@pytest.mark.slow
def test_a_long_search_shows_its_gap_and_ctrl_c_gives_its_best_plan(edgetwin, folder):
    grid_m = [[100 * i, 100 * j] for i in range(8) for j in range(8)]
    full = {"layout.aps_m": grid_m, "users.urllc": 208, "users.delay_tolerant": 208, "ap.cpu_ghz": 0.25}
    edgetwin("sample", *as_flags(full), "--count", 2, "--out", "links.csv")
    options = ("--method", "exact", "--time-limit", 600, "--json", "--out", "plan.csv")
    search = start(folder, "solve", "links.csv", "--set", "ap.cpu_ghz=0.25", *options)
    shown = next(line for line in search.stderr if "gap" in line)
    search.send_signal(signal.SIGINT)
    out, err = finish(search, 130)
    (answer,) = lines(out)
    assert "Interrupted" in err and answer["feasible"] and 0 < answer["gap"] < 1
    assert answer["energy_j_per_mbit"] <= 1.001 * float(shown.split("best ")[1].split()[0])
    assert len(Path("plan.csv").read_text().splitlines()) == 1 + 416


def test_no_polish_leaves_the_worst_user_and_a_higher_mean(edgetwin):
    edgetwin("sample", *as_flags(DISTRICT), "--out", "links.csv")
    command = ("solve", "links.csv", "--method", "exact", "--json")
    (polished,), (rough,) = (lines(edgetwin(*command, *flags)[1]) for flags in ([], ["--no-polish"]))
    assert polished["energy_j_per_mbit"] == pytest.approx(rough["energy_j_per_mbit"], rel=1e-6)
    assert polished["mean_energy_j_per_mbit"] < rough["mean_energy_j_per_mbit"]
