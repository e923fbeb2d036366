"""The preset `plant`: python -m tests.benchmarks.plant design [SPARE] | judge [SNAPSHOTS] | patterns | size"""

import json
import math
import sys
import tempfile
import time
from pathlib import Path

import numpy as np

import edgetwin
from edgetwin.pipeline.cluster.pool import Pool
from edgetwin.pipeline.site.design import built
from edgetwin.pipeline.site.layouts import Layouts
from edgetwin.pipeline.site.rounds import Rounds
from edgetwin.pipeline.site.search import worst_share
from edgetwin.pipeline.site.specification import Target, prepare
from edgetwin.twin.errors import quietly
from edgetwin.twin.streams import Stream, generator
from tests.benchmarks.design import verdicts_with_each_down
from tests.benchmarks.measure import run_command
from tests.helpers import as_flags

ANY_PLAN = Target(math.inf, 0.95, 0)


def designed(folder, *flags):
    used = run_command(folder, "design", "--scenario", "plant", *flags, "--out", "out", check=False)
    found = json.loads(Path(folder, "out/design.json").read_text())
    outcome = "passed" if found["passed"] else f"limited by {found['limit']}, {found['proof'] or found['would_help']}"
    print(*flags, f"{len(found['sites'])} sites, share {found['share']}, {outcome}, {used.seconds:.0f} s", flush=True)
    return found


def greedy(spare, snapshots=100):
    """Add the site that serves most snapshots, or among equals the one with the least spectral radius."""
    spec, places = prepare(edgetwin.load_scenario("plant"), ANY_PLAN._replace(spare=spare), None, None)
    rounds, design, sites, share = Rounds(spec, Pool()), Layouts(spec, places).design, (), 0.0
    while share < spec.target.share and sites != spec.candidates:
        larger = [design(tuple(sorted((*sites, new)))) for new in spec.candidates if new not in sites]
        radii = np.log(rounds.radii(larger, range(20))).mean(axis=1)
        met = rounds.outcomes(larger, spare, range(snapshots), 0.3 * snapshots)
        sites = max(zip(map(worst_share, met), -radii, (one.sites for one in larger), strict=True))[2]
        share = worst_share(rounds.outcomes([design(sites)], spare, range(spec.snapshots), 0.2 * spec.snapshots)[0])
    return len(sites), share


def design(spare=0):
    with tempfile.TemporaryDirectory() as folder:
        designed(folder, "--spare", spare)
        print("Greedily: {} sites, share {:.3f}".format(*greedy(int(spare))), flush=True)
        verdicts = list(verdicts_with_each_down(Path(folder, "out"), 3, none_too=True))
    print(f"With all up and each down: {verdicts.count(True)} plans pass verify, {verdicts.count(False)} do not,")
    print(f"and {verdicts.count(None)} snapshots have no plan")


def judge_and_solve(scenario, sites, count):
    """[snapshots, 2]: whether the judge accepts each, and whether a default `solve` finds a plan."""
    spec, places = prepare(scenario, ANY_PLAN, count, None)
    network = built(spec, chosen := Layouts(spec, places).design(sites))
    drawn = (spec.source.draw(generator(scenario.seed, Stream.DESIGN, i), Stream.DESIGN, i) for i in range(count))
    solved = [edgetwin.solve(snapshot, network).feasible for snapshot in drawn]
    return np.column_stack([Rounds(spec, Pool()).outcomes([chosen], 0, range(count))[0][0], solved])


def judge(count=200):
    """On five and on six of the design's seven sites, where only some snapshots fit."""
    for sites in ((0, 2, 13, 18, 22), (0, 2, 13, 15, 18, 22)):
        judged, solved = judge_and_solve(edgetwin.load_scenario("plant"), sites, int(count)).T
        missed, wrong = (solved & ~judged).sum(), (judged & ~solved).sum()
        print(f"{len(sites)} sites: solve plans {solved.sum()}; the judge misses {missed}, and accepts {wrong} others")


def patterns():
    slow = {"nr.tdd": "DDDSU"}
    for values in (slow, slow | {"devices.cameras.rate_mbps": 8}, {"devices.cameras.rate_mbps": 40}):
        with tempfile.TemporaryDirectory() as folder:
            designed(folder, *as_flags(values))


def halls(count, folder):
    """So many side by side. Reserved grants share no blocks, so the URLLC devices stay as few."""
    plant, shifts = edgetwin.load_scenario("plant"), np.column_stack([200 * np.arange(count), np.zeros(count)])
    (snapshot,) = edgetwin.sample(plant, 1)
    cameras_m = (snapshot.position_m[np.array(snapshot.group) == "cameras"] + shifts[:, None]).reshape(-1, 2)
    np.savetxt(cameras := Path(folder, "cameras.csv"), cameras_m, "%g", ",", header="x_m,y_m", comments="")
    rows = [(120 + x, 0, 120 + x, 90, 20) for x in shifts[:, 0]]
    np.savetxt(walls := Path(folder, "walls.csv"), rows, "%g", ",", header="x1_m,y1_m,x2_m,y2_m,loss_db", comments="")
    values = {"layout.aps_m": (plant.layout.aps_m + shifts[:, None]).reshape(-1, 2).tolist(), "layout.walls": walls}
    values |= {"layout.area_m": [200 * count, 90], "devices.cameras.positions": cameras}
    values |= {"devices.scanners.count": 30 * count, "devices.scanners.area_m": [[120, 0], [200 * count, 90]]}
    return edgetwin.load_scenario("plant", values | {"channel.report_error_db": 3})


def size():
    with tempfile.TemporaryDirectory() as folder, quietly():
        edgetwin.solve(edgetwin.sample(scenario := halls(1, folder), 1)[0], scenario)  # Loads the compiled solver
        for count in (1, 3, 10):
            for snapshot in edgetwin.sample(scenario := halls(count, folder), 3):
                start, plan = time.perf_counter(), edgetwin.solve(snapshot, scenario)
                print(f"{count} halls: {time.perf_counter() - start:.1f} s, feasible: {plan.feasible}", flush=True)


if __name__ == "__main__":
    {"design": design, "judge": judge, "patterns": patterns, "size": size}[sys.argv[1]](*sys.argv[2:])
