"""Policies of `uncertain-3ap` against the methods that do not learn, where the reports are wrong.

python -m tests.benchmarks.uncertain seeds RUN ...
python -m tests.benchmarks.uncertain polished RUN
    python -m tests.benchmarks.uncertain errors RUN FIGURE
python -m tests.benchmarks.uncertain size RUN SITES POSITIONS
python -m tests.benchmarks.uncertain speed RUN
"""

import sys
from dataclasses import replace
from pathlib import Path

import numpy as np

from edgetwin import api
from edgetwin.model.features import part
from edgetwin.model.policy import Policy
from edgetwin.model.stored import StoredPolicy
from edgetwin.model.warmup import ensure_compiled
from edgetwin.pipeline.cluster.pool import Pool
from edgetwin.pipeline.cluster.runtime import Resources, cores, ray_session
from edgetwin.pipeline.comparison.evaluation import unseen
from edgetwin.pipeline.comparison.judging import COST, INFEASIBLE, MARGIN, TIME, Contender
from edgetwin.pipeline.display.labels import STYLES
from edgetwin.pipeline.display.plotting import COST_AXIS, error_bars, figure
from edgetwin.pipeline.results.statistics import mean_interval, ratio_interval
from edgetwin.pipeline.training.actors import new_learner
from edgetwin.solver.budget import Budget
from edgetwin.solver.levels.exact import proved_optimum
from edgetwin.solver.problem import Network
from edgetwin.twin.world.sources import open_source
from tests.benchmarks.compared import compared
from tests.benchmarks.measure import seconds_each
from tests.benchmarks.networks import ALONE, DISTRICT, city

CONTROLS = [
    Contender("exact", "exact"),
    Contender("exact_margin", "exact", margin_db=None),
    Contender("hedged", "hedged"),
    Contender("optimum", "exact", knows_truth=True),
]
POLICY_ALONE = Contender("policy", "policy")
SERIES = {
    "exact": "exact optimiser, on the reports",
    "exact_margin": "the same, with a tuned margin",
    "hedged": "hedged search",
    "policy": "graph network alone",
    "optimum": "optimum that knows the truth",
}
MISMATCHES = {
    "5 stated, 0 true": {"evaluate.true_error_db": 0},
    "5 stated, 2 true": {"evaluate.true_error_db": 2},
    "2 stated, 5 true": {"channel.report_error_db": 2, "evaluate.true_error_db": 5},
    "heavy tails": {"evaluate.error_tail_degrees": 3},
    "shared by a user's links": {"evaluate.error_shared_share": 1},
}


def judge(values, contenders, propose=None, on_ray=True):
    scenario = api.load_scenario("uncertain-3ap", values | ALONE)
    with Pool(Resources(cores() * on_ray), prepare=ensure_compiled) as pool:
        return compared(scenario, [c._replace(propose=propose) if "policy" in c.name else c for c in contenders], pool)


def show(title, results, ours="policy"):
    print(f"{title}. Cost, outages, median time, and {ours} over each")
    for name, result in results.items():
        cost, ratio = mean_interval(result[:, COST]), ratio_interval(results[ours][:, COST], result[:, COST])
        margin = f", margin {result[0, MARGIN]:g} dB" if result[0, MARGIN] else ""
        print(
            f"  {name:22}{cost.value:.4f} ± {cost.high - cost.value:.4f}{result[:, INFEASIBLE].mean():8.2%}"
            f"{1e3 * np.median(result[:, TIME]):9.2f} ms  {ratio.value:.3f} ± {ratio.high - ratio.value:.3f}{margin}",
            flush=True,
        )


def untrained(policy):
    """The same decoder on the first weights: what is left without learning."""
    learner = new_learner(policy.settings, policy.encoder)
    learner.start({}, None)
    return Policy(StoredPolicy(policy.encoder, part(learner.state(), "weights"), policy.settings)).propose


def seeds(*runs):
    policies = {run: api.load_policy(run).propose for run in runs} | {"untrained": untrained(POLICY)}
    for error_db in (5, 0):
        values = {"channel.report_error_db": error_db, "evaluate.snapshots": 1000}
        controls = judge(values, CONTROLS if error_db else CONTROLS[-1:])
        for name, propose in policies.items():
            show(f"{name} at {error_db} dB", controls | judge(values, [POLICY_ALONE], propose, on_ray=False))


def polished(run):
    """`exact` as `solve` runs it, with polish, which leaves slack where the comparison's `exact` leaves none."""

    def on_reports(margin_db):
        def method(snapshot, scenario):
            for share in (1, 0.75, 0.5, 0.25, 0):
                plan = api.solve(replace(snapshot, loss_db=snapshot.loss_db + share * margin_db), scenario, "exact")
                if plan.feasible:
                    return plan.allocation.ap
            return snapshot.loss_db.argmin(axis=1)

        return Contender(f"polished, {margin_db:g} dB", method)

    contenders = [CONTROLS[0], *map(on_reports, (0, 5, 7.5, 10, 12.5, 15, 20)), POLICY_ALONE]
    show("5 dB", judge({"evaluate.snapshots": 1000}, contenders, POLICY.propose, on_ray=False))


def errors(run, path):
    curves = {}
    for error_db in (0, 2, 5, 8):
        curves[error_db] = judge({"channel.report_error_db": error_db}, [*CONTROLS, POLICY_ALONE], POLICY.propose)
        show(f"{error_db} dB", curves[error_db])
    with figure([Path(path)], 6.4, 3.7) as axes:
        for name, label in SERIES.items():
            time_ms = 1e3 * np.median(curves[5][name][:, TIME])
            costs, _ = error_bars([mean_interval(results[name][:, COST]) for results in curves.values()])
            timed = label if name == "optimum" else f"{label} ({time_ms:.{int(time_ms < 10)}f} ms)"
            axes.plot(list(curves), costs, label=timed, **STYLES[name])
        axes.set(xlabel="Error in the reported path losses (dB)", ylabel=COST_AXIS, ylim=(0, None), xticks=list(curves))
        axes.legend()
    for title, values in MISMATCHES.items():
        show(title, judge(values, [*CONTROLS, POLICY_ALONE], POLICY.propose))


def size(run, sites, positions):
    """`hedged` alone runs with each number of draws, so that it can be taken at its best."""
    searches = [Contender("hedged", "hedged"), Contender("policy_hedged", "hedged")]
    for name, network, count, limits_s in (
        ("10 x 60", DISTRICT, 60, (0.1, 1)),
        ("city", city(sites, positions), 16, (2,)),
    ):
        for limit_s in limits_s:
            values = network | {"evaluate": {"snapshots": count, "truths": 200, "time_limit_s": limit_s}}
            results = judge(values, [CONTROLS[0], POLICY_ALONE, *searches], POLICY.propose)
            for draws in (32, 64):
                results[f"hedged, {draws} draws"] = judge(values | {"hedging.draws": draws}, searches[:1])["hedged"]
            show(f"{name} in {limit_s} s", results, "policy_hedged")


def speed(run):
    scenario = POLICY.settings
    snapshots = list(unseen(scenario, open_source(scenario)))
    cases = [(snapshot, Network(scenario, snapshot.aps).problem(snapshot)) for snapshot in snapshots]
    ours = seconds_each(
        lambda snapshot, problem: POLICY.decide(POLICY.encoder.encode_all([snapshot], [problem])), cases
    )
    theirs = seconds_each(lambda snapshot, problem: proved_optimum(problem, Budget(30, on_clock=True)), cases)
    print(f"A decision with its features: {1e3 * ours:.2f} ms; exact: {1e3 * theirs:.2f} ms; {ours / theirs:.2f} times")


if __name__ == "__main__":
    POLICY = api.load_policy(sys.argv[2])
    ensure_compiled(POLICY.settings, POLICY.settings.model)
    with ray_session(None, cores()):
        {part.__name__: part for part in (seeds, polished, errors, size, speed)}[sys.argv[1]](*sys.argv[2:])
