"""Effects together: python -m tests.benchmarks.together small | city SITES POSITIONS [SNAPSHOTS] | brute."""

import sys
import time
from dataclasses import replace

import numpy as np

from edgetwin import api
from edgetwin.pipeline.results.statistics import mean_interval, ratio_interval
from edgetwin.solver.budget import Budget
from edgetwin.solver.objective.objective import Objective
from edgetwin.solver.objective.samples import draw_samples
from edgetwin.solver.options import serving_within
from edgetwin.solver.search.search import Search
from tests.benchmarks.networks import ALONE, city
from tests.helpers import checked, problem_of
from tests.solver.search.test_every_mix import brute_force, cost_of, mixed_case


def judged(snapshot, scenario, plans, draws, seed):
    """Each plan's cost and outage share, on truths that none has seen, with its own channels where it has some."""
    problem = problem_of(snapshot, scenario)
    samples = draw_samples(problem, np.isfinite(problem.loss_db), draws, np.random.default_rng([seed, draws]))
    found = [
        Objective(problem, samples).evaluate(np.maximum(plan._ap, 0), plan._state and plan._state.channel)
        for plan in plans
    ]
    return np.array([[each.energy_j_per_mbit, each.outage_share] for each in found])


def with_margin(snapshot, scenario, margin_db, **options):
    return api.solve(replace(snapshot, loss_db=snapshot.loss_db + margin_db), scenario, "guarded", **options)


def show(names, figures):
    """[snapshots, plans, (cost, outages)], with `hedged` last."""
    for name, (costs, outages) in zip(names, np.transpose(figures, (1, 2, 0)), strict=True):
        cost, ratio = mean_interval(costs), ratio_interval(np.array(figures)[:, -1, 0], costs)
        print(
            f"{name:32s} {cost.value:.4f} ± {cost.high - cost.value:.4f}, outages {outages.mean():.2%}; "
            f"hedged over it {ratio.value:.3f} ± {ratio.high - ratio.value:.3f}"
        )


def small(count=80):
    shared, apart = (api.load_scenario("uncertain-3ap", ALONE | keys) for keys in ({"radio.channels": 1}, {}))
    figures, outlooks, seconds = [], [], []
    for seed, snapshot in enumerate(api.sample(shared, int(count), seed=18)):
        plans = [api.solve(snapshot, shared, "strongest"), *(with_margin(snapshot, shared, db) for db in (0, 7))]
        plans += [api.solve(snapshot, apart, method) for method in ("hedged", "exact")]
        picked = judged(snapshot, shared, plans, 12, seed)[:, 0].argmin()
        started = time.process_time()
        plans.append(checked(snapshot, shared, "hedged"))
        seconds.append(time.process_time() - started)
        figures.append(judged(snapshot, shared, plans, 300, seed)[[0, 1, 2, 3, 4, picked, 5]])
        outlooks.append(plans[-1].outlook.expected_cost_j_per_mbit / figures[-1][-1, 0])
    names = "strongest", "guarded", "guarded + 7 dB", "hedged, own bands", "exact, own bands", "best of five", "hedged"
    show(names, figures)
    print(f"Outlook over the truth: {np.percentile(outlooks, [0, 50, 100]).round(3)}; {np.median(seconds):.2f} s each")


def large(sites, positions, count=3, limit_s=30.0):
    values = city(sites, positions) | {"radio.channels": 7, "channel.report_error_db": 5}
    scenario, margins_db, figures = api.load_scenario(overrides=values | ALONE), (0, 5, 7.5, 10, 12.5, 15), []
    for seed, snapshot in enumerate(api.sample(scenario, int(count), seed=5)):
        plans = [with_margin(snapshot, scenario, db) for db in margins_db]
        started = time.perf_counter()
        plans.append(hedged := checked(snapshot, scenario, "hedged", time_limit_s=float(limit_s) or None))
        seconds = time.perf_counter() - started
        figures.append(judged(snapshot, scenario, plans, 64, seed))
        print(
            f"{figures[-1][:, 0].round(3)}, {seconds:.1f} s, mean user {hedged.mean_energy_j_per_mbit:.3f}", flush=True
        )
    show([*(f"guarded + {db} dB" for db in margins_db), "hedged"], figures)


def brute(count=300):
    """Cost over the least of all associations, on drawn mixes of effects with up to five users."""
    ratios = {"guarded": [], "exact": [], "game": [], "hedged": []}
    for seed in range(int(count)):
        snapshot, scenario, most = mixed_case(seed, most_users=5)
        problem, serving = problem_of(snapshot, scenario), serving_within(most, snapshot, scenario)
        if (best := brute_force(Objective(problem, serving=serving))) < np.inf:
            for method in ("guarded", "exact", "game"):
                ratios[method].append(
                    cost_of(checked(snapshot, scenario, method, max_handovers=most), scenario, most) / best
                )
        if problem.error_db:
            search = Search(problem, Budget(), np.random.default_rng(seed), serving, draws=8)
            found = search.objective.evaluate(search.run().association)
            ratios["hedged"].append(search.objective.cost_j_per_mbit(found) / brute_force(search.objective))
    for method, each in ratios.items():
        share = np.mean(np.array(each) < 1.001)
        print(f"{method}: {len(each)} networks, median {np.median(each):.4f}, worst {max(each):.3f}, {share:.1%} level")


if __name__ == "__main__":
    {"small": small, "city": large, "brute": brute}[sys.argv[1]](*sys.argv[2:])
