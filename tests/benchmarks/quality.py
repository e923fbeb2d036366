"""Quality against time for every method, from ten users to a city.

    python -m tests.benchmarks.quality GRAPH_RUN SITES POSITIONS [MLP_RUN ...]

A run of the paper's network enters at the size that it was trained for.
"""

import sys

import numpy as np

from edgetwin import api
from edgetwin.model.warmup import ensure_compiled
from edgetwin.pipeline.comparison.evaluation import unseen
from edgetwin.pipeline.comparison.judging import Contender, Judging
from edgetwin.pipeline.comparison.summary import summarise
from edgetwin.pipeline.display.terminal import number
from edgetwin.pipeline.results.table import Results
from edgetwin.solver.methods import check_snapshot
from edgetwin.twin.world.sources import open_source
from tests.benchmarks.networks import networks

BUDGET = (10, 100)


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
        found |= {kind: ("policy", (0, 0), policy)}
        found |= {"mlp + [10,100]": ("policy", BUDGET, policy)} if kind == "mlp" else {}
    return found | {"optimum": ("exact", (0, 0), None)}


def judged(scenario, snapshots, label, method, budget, policy):
    return Judging(scenario, snapshots, [Contender(label, method, budget, policy and policy.propose)])(
        range(len(snapshots))
    )


def main(graph_run, sites, positions, *mlp_runs):
    ensure_compiled()
    policies = [api.load_policy(run) for run in (*mlp_runs, graph_run)]
    for name, (preset, count, values) in networks(sites, positions).items():
        scenario = api.load_scenario(preset, values | {"evaluate.snapshots": count, "evaluate.time_limit_s": 10})
        snapshots = list(unseen(scenario, open_source(scenario)))
        results = Results.joined(
            judged(scenario, snapshots, label, *entry) for label, entry in entries(snapshots[0], policies).items()
        )
        print(f"\n{name}, {count} snapshots: energy over the optimum's, share lost, median and longest time")
        for row in summarise(results):
            half = row["ratio_to_optimum_high"] - row["ratio_to_optimum"]
            ratio = f"{number(row['ratio_to_optimum'], '.3f')} \u00b1 {number(half, '.3f')}"
            longest_ms = 1e3 * results.figure(row["method"], "time_s").max()
            print(
                f"  {row['method']:22}{ratio:>16}{row['lost_share']:8.1%}{row['time_ms']:10.2f} ms{longest_ms:10.0f} ms"
            )
        energies, bounds = (results.figure("optimum", f"{key}_j_per_mbit") for key in ("energy", "lower_bound"))
        print(f"  largest gap left by exact: {np.nanmax(1 - bounds / energies):.1e}")
        if fits(check_snapshot, "exhaustive", snapshots[0]):
            seconds = judged(scenario, snapshots[:100], "it", "exhaustive", (0, 0), None).figure("it", "time_s")
            print(f"  exhaustive, on the first 100: {1e3 * np.median(seconds):.2f} ms")


if __name__ == "__main__":
    main(*sys.argv[1:])
