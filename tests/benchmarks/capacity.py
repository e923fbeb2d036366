"""Networks whose servers are full: `guarded`, `exact`, and HiGHS on the plain integer program for the same time.

python -m tests.benchmarks.capacity SITES POSITIONS [NETWORK ...]
python -m tests.benchmarks.capacity busy SITES POSITIONS
"""

import math
import subprocess
import sys
import time
from concurrent.futures import ProcessPoolExecutor
from multiprocessing import get_context

import numpy as np

from edgetwin import api
from edgetwin.model.warmup import ensure_compiled, load_timed_kernels
from edgetwin.pipeline.cluster.runtime import cores
from edgetwin.solver.catalogue import EXACT_LIMIT_S
from edgetwin.solver.cell.allocator import ap_energies
from edgetwin.solver.levels.assignment import assign
from edgetwin.solver.levels.first_plan import better_start
from edgetwin.solver.levels.relaxation import highest_ceiling, lowest_floor, relax, set_level
from edgetwin.solver.objective.objective import Objective
from edgetwin.solver.problem import Network
from tests.benchmarks.networks import city

SNAPSHOTS, SEED = 10, 11


def networks(sites, positions):
    def district(aps, users):
        size = {"layout.site_count": aps, "users.urllc": users // 2, "users.delay_tolerant": users // 2}
        return city(sites, None) | size | {"channel.shadowing_db": 4}

    places = {"positions": positions, "near": None}
    cities = {
        f"{name}-{ghz}": city(sites, file) | {"ap.cpu_ghz": ghz} for ghz in (0.3, 0.25) for name, file in places.items()
    }
    return {"10x72": district(10, 72), "30x220": district(30, 220), **cities}


def off_the_shelf(problem):
    """Bisect on the level. Where HiGHS cannot tell in a quarter of the time, go on below and above in turn."""
    load_timed_kernels("exact", problem)
    limit_s = EXACT_LIMIT_S
    deadline, start = time.monotonic() + limit_s, better_start(Objective(problem), None)
    relaxation = relax(problem, start.energy_j_per_mbit, len(problem.aps), start.association)
    bound, best, ceiling = lowest_floor(relaxation), start.energy_j_per_mbit, highest_ceiling(relaxation)
    undecided, below = [], False
    while (left_s := deadline - time.monotonic()) > 0 and bound < best * (1 - 1e-3):
        levels, below = [bound, *sorted(x for x in undecided if bound < x < best), min(best, ceiling)], not below
        level = (
            ceiling
            if best == math.inf and ceiling not in undecided
            else math.sqrt(math.prod(levels[:2] if below else levels[-2:]))
        )
        set_level(problem, relaxation, level)
        verdict, rows = assign(relaxation, np.arange(len(problem.users)), [], min(left_s, limit_s / 4), lambda: True)
        energy = ap_energies(problem, relaxation.links["ap"][rows]).max() if verdict == "feasible" else math.inf
        bound, best = level if verdict == "infeasible" else bound, min(best, energy)
        undecided.append(level)
    return best, bound


def ours(scenario, snapshot):
    quick, proved = (api.solve(snapshot, scenario, method, polish=False) for method in ("guarded", "exact"))
    assert all(api.check(snapshot, plan.allocation, scenario) == [] for plan in (quick, proved) if plan.feasible)
    return quick.energy_j_per_mbit, proved.energy_j_per_mbit, proved.lower_bound_j_per_mbit


def span(values, form):
    return f"{np.median(values):{form}} ({np.min(values):{form}} to {np.max(values):{form}})"


def main(sites, positions, *names):
    ensure_compiled()
    every = networks(sites, positions)
    for name in names or every:
        scenario = api.load_scenario(overrides=every[name])
        snapshots = api.sample(scenario, SNAPSHOTS, seed=SEED)
        quick, energy, bound = np.transpose([ours(scenario, snapshot) for snapshot in snapshots])
        print(f"{name}, median and range\n  exact: {span(energy, '.4f')}, gap {span(1 - bound / energy, '.1%')}")
        print(f"  guarded over exact: {span(quick / energy, '.3f')}", flush=True)
        # Its search uses one core, so snapshots run side by side.
        with ProcessPoolExecutor(cores(), get_context("spawn")) as pool:
            problems = [Network(scenario, snapshot.aps).problem(snapshot) for snapshot in snapshots]
            their_energy, their_bound = np.transpose(list(pool.map(off_the_shelf, problems)))
        ahead = (energy <= their_energy * (1 + 1e-6)) & (bound >= their_bound * (1 - 1e-6))
        print(
            f"  HiGHS over exact: answer {span(their_energy / energy, '.3f')}, bound {span(their_bound / bound, '.3f')}"
        )
        print(f"  exact is level or ahead in both on {ahead.sum()} of {len(ahead)}", flush=True)


def busy(sites, positions):
    """`guarded` on the four cities, on a quiet machine and then beside six busy processes."""
    scenarios = [api.load_scenario(overrides=values) for values in list(networks(sites, positions).values())[2:]]
    cases = [(each, scenario) for scenario in scenarios for each in api.sample(scenario, SNAPSHOTS, seed=SEED)]

    def plans():
        for case in cases:
            started = time.perf_counter()
            yield api.solve(*case), time.perf_counter() - started

    api.solve(*cases[0])
    quiet, quiet_s = zip(*plans(), strict=True)
    print(f"J/Mbit: {[round(plan.energy_j_per_mbit, 5) for plan in quiet]}")
    print(f"Quiet: {span(quiet_s, '.2f')} s", flush=True)
    others = [subprocess.Popen([sys.executable, "-c", "while True: pass"]) for _ in range(6)]
    try:
        beside, beside_s = zip(*plans(), strict=True)
    finally:
        for process in others:
            process.kill()
    same = sum(a.as_dict() == b.as_dict() for a, b in zip(quiet, beside, strict=True))
    print(f"Busy: {span(beside_s, '.2f')} s, and {same} of {len(cases)} plans are the same")


if __name__ == "__main__":
    busy(*sys.argv[2:]) if sys.argv[1] == "busy" else main(*sys.argv[1:])
