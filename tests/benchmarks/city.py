"""`guarded` and `exact` on the city, and `guarded` on copies of it side by side.

python -m tests.benchmarks.city SITES POSITIONS
"""

import sys
import tempfile
import time
import tracemalloc
from pathlib import Path

import numpy as np

from edgetwin import api
from edgetwin.model.warmup import ensure_compiled, load_kernels
from edgetwin.solver.budget import Budget
from edgetwin.solver.levels.first_plan import lowest_level_plan
from edgetwin.solver.problem import Network
from edgetwin.twin.world.topology import build_topology
from tests.benchmarks.measure import run_command
from tests.benchmarks.networks import city

# A link beyond this carries nothing of use, and leaving it out makes the table sparse.
REACH_DB = 150


def tiled(folder, topology, copies):
    shifts_m = [np.ptp(topology.position_m, axis=0) * divmod(copy, 4) for copy in range(copies)]
    for name, points_m in (("sites", topology.ap_position_m), ("positions", topology.position_m)):
        points_m = np.concatenate([points_m + shift_m for shift_m in shifts_m])
        np.savetxt(folder / f"{name}.csv", points_m, delimiter=",", header="x_m,y_m", comments="")
    users = {"urllc": 408 * copies, "delay_tolerant": 408 * copies}
    layout = {"sites": folder / "sites.csv", "positions": folder / "positions.csv"}
    return api.load_scenario(overrides={"layout": layout, "users": users, "channel.max_loss_db": REACH_DB})


def growth(folder, topology):
    for copies in (1, 3, 10):
        scenario, figures = tiled(folder, topology, copies), []
        for snapshot in api.sample(scenario, 3):
            problem = Network(scenario, snapshot.aps).problem(snapshot)
            started = time.perf_counter()
            lowest_level_plan(problem, None, Budget(60))
            seconds = time.perf_counter() - started
            tracemalloc.start()
            lowest_level_plan(problem, None, Budget(60))
            figures.append((np.isfinite(snapshot.loss_db).sum(), seconds, tracemalloc.get_traced_memory()[1] / 1e6))
            tracemalloc.stop()
        links, seconds, megabytes = np.median(figures, axis=0)
        memory = f"{megabytes:.0f} MB beside the {problem.loss_db.nbytes / 1e6:.0f} MB table"
        print(f"{copies:2} cities: {links:,.0f} links in reach, {seconds:.3f} s, {memory}")


def polish(sites, positions):
    scenario, figures = api.load_scenario(overrides=city(sites, positions)), []
    api.solve(api.sample(scenario, 1)[0], scenario)
    for snapshot in api.sample(scenario, 20, seed=11):
        rough, started = api.solve(snapshot, scenario, "exact", polish=False), time.perf_counter()
        plan = api.solve(snapshot, scenario, "exact")
        seconds, worst = time.perf_counter() - started, plan.energy_j_per_mbit / rough.energy_j_per_mbit
        figures.append((rough.mean_energy_j_per_mbit, plan.mean_energy_j_per_mbit, worst, plan.gap, seconds))
    for name, values in zip(
        ("mean before", "mean after", "worst after / before", "gap", "seconds"), np.transpose(figures), strict=True
    ):
        print(
            f"exact with polish, {name}: median {np.median(values):.6g}, from {values.min():.6g} to {values.max():.6g}"
        )


def main(sites, positions):
    ensure_compiled()
    load_kernels("solver")
    load_kernels("prices")
    sites, positions = Path(sites).resolve(), Path(positions).resolve()
    scenario = api.load_scenario(overrides={"layout": {"sites": sites, "positions": positions}})
    with tempfile.TemporaryDirectory() as folder:
        users = ("--set", "users.urllc=408", "--set", "users.delay_tolerant=408")
        run_command(folder, "sample", "--sites", sites, "--positions", positions, *users, "--out", "city.csv")
        for method in ("guarded", "exact"):
            usage = run_command(folder, "solve", "city.csv", "--method", method, "--json")
            print(
                f"edgetwin solve --method {method}, start-up included: {usage.seconds:.1f} s, {usage.total_mb:.0f} MB"
            )
        polish(sites, positions)
        growth(Path(folder), build_topology(scenario.layout, 816))


if __name__ == "__main__":
    main(*sys.argv[1:])
