"""Quality against time for every method, from ten users to a city.

    python -m tests.benchmarks.quality GRAPH_RUN SITES POSITIONS [MLP_RUN ...]

A run of the paper's network enters at the size that it was trained for.
"""

import sys
import time

import numpy as np

from edgetwin import api
from edgetwin.pipeline.cluster.warmup import ensure_compiled, load_timed_kernels
from edgetwin.pipeline.comparison.evaluation import summarise, unseen
from edgetwin.pipeline.display.terminal import number
from edgetwin.solver.methods import Request, associate, check_snapshot
from edgetwin.solver.problem import Network
from edgetwin.twin.world.sources import open_source

BUDGET = (10, 100)
# Ten APs on the presets' triangular grid.
GRID_M = [[200.0 * i + 100 * (j % 2), 173.2 * j] for j, count in enumerate((4, 3, 3)) for i in range(count)]


def networks(sites, positions):
    city = {"layout": {"sites": sites, "positions": positions}, "users": {"urllc": 408, "delay_tolerant": 408}}
    return {
        "2 x 10": ("congested-2ap", 2000, {}),
        "2 x 10, 9:1": ("congested-2ap", 2000, {"users.region_weights": [9, 1]}),
        "3 x 10": ("congested-3ap", 2000, {}),
        "10 x 60": ("congested-2ap", 100, {"layout.aps_m": GRID_M, "users": {"urllc": 30, "delay_tolerant": 30}}),
        "125 x 816": ("congested-2ap", 50, city),
    }


def fits(check, *arguments):
    try:
        check(*arguments)
    except api.InputError:
        return False
    return True


def entries(snapshot, policies):
    """Each is (method, budget, policy)."""
    found = {name: (name, (0, 0), None) for name in ("nearest", "strongest", "game", "guarded")}
    found["strongest + [10,100]"] = ("strongest", BUDGET, None)
    for policy in (policy for policy in policies if fits(policy.encoder.check, snapshot)):
        kind = policy.settings.model.kind
        found |= {kind: ("policy", (0, 0), policy), f"{kind} + [10,100]": ("policy", BUDGET, policy)}
        found[f"{kind}, guarded"] = ("guarded", (0, 0), policy)
    return found | {"optimum": ("exact", (0, 0), None)}


def timed(scenario, snapshot, index, method, budget, policy):
    """One snapshot at a time, as an operator meets them, and with the network's own time counted."""
    started = time.perf_counter()
    problem = Network(scenario, snapshot.aps).problem(snapshot)
    proposal = policy.decide(policy.encoder.encode_all([snapshot], [problem]))[0] if policy else None
    _, energy, evaluations, bound = associate(method, Request(snapshot, scenario, problem, 0, index, proposal, budget))
    return energy, np.nan if bound is None else bound, evaluations, time.perf_counter() - started


def main(graph_run, sites, positions, *mlp_runs):
    ensure_compiled()
    load_timed_kernels()
    policies = [api.load_policy(run) for run in (*mlp_runs, graph_run)]
    for name, (preset, count, values) in networks(sites, positions).items():
        scenario = api.load_scenario(preset, values | {"evaluate.snapshots": count})
        snapshots = list(unseen(scenario, open_source(scenario)))
        results = {
            label: np.array([timed(scenario, snapshot, i, *entry) for i, snapshot in enumerate(snapshots)])
            for label, entry in entries(snapshots[0], policies).items()
        }
        print(f"\n{name}, {count} snapshots: energy over the optimum's, share lost, median and longest time")
        for row in summarise(results):
            half = row["ratio_to_optimum_high"] - row["ratio_to_optimum"]
            ratio = f"{number(row['ratio_to_optimum'], '.3f')} \u00b1 {number(half, '.3f')}"
            longest_ms = 1e3 * results[row["method"]][:, 3].max()
            print(
                f"  {row['method']:22}{ratio:>16}{row['lost_share']:8.1%}{row['time_ms']:10.2f} ms{longest_ms:10.0f} ms"
            )
        energies, bounds = results["optimum"][:, :2].T
        print(f"  largest gap left by exact: {np.nanmax(1 - bounds / energies):.1e}")
        if fits(check_snapshot, "exhaustive", snapshots[0]):
            seconds = [timed(scenario, snapshot, 0, "exhaustive", (0, 0), None)[3] for snapshot in snapshots[:100]]
            print(f"  exhaustive, on the first 100: {1e3 * np.median(seconds):.2f} ms")


if __name__ == "__main__":
    main(*sys.argv[1:])
