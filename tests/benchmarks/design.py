"""Designs: python -m tests.benchmarks.design munich DATA | half DATA [HALVES] | tiny [CASES] | warehouse [SNAPSHOTS]

DATA is the folder that has munich/.
"""

import json
import math
import sys
import tempfile
from dataclasses import replace
from itertools import combinations, islice, product
from pathlib import Path

import numpy as np
from scipy.optimize import LinearConstraint, milp

import edgetwin
from edgetwin.pipeline.cluster.pool import Pool
from edgetwin.pipeline.site.judge import Design
from edgetwin.pipeline.site.layouts import Layouts
from edgetwin.pipeline.site.rounds import Rounds
from edgetwin.pipeline.site.search import SiteSearch
from edgetwin.pipeline.site.specification import Target, changed, prepare
from edgetwin.pipeline.site.summary import details, summary
from edgetwin.twin.errors import quietly
from edgetwin.twin.files.loading import override
from edgetwin.twin.maps.stored import save_map
from edgetwin.twin.streams import Stream, generator
from edgetwin.twin.world.sources import open_source
from tests.benchmarks.measure import run_command
from tests.benchmarks.radio_map import FLOOR_DB, known_truths
from tests.helpers import as_flags
from tests.twin.maps import surveys

MUNICH = {"channel.extra_loss_db": 30, "users.urllc": 30, "users.delay_tolerant": 30, "ap.covers_db": 110}
UNSEEN = range(10**6, 10**6 + 2000)


def with_down(scenario, names):
    return override(scenario, {"ap": {"own": {name: {"down": True} for name in names}}})


def _covering(loss_db, count, threshold_db):
    """The integer program: so many sites, with the most places within the threshold of one."""
    groups, weights = np.unique(loss_db <= threshold_db, axis=0, return_counts=True)
    sites, places = groups.shape[1], len(groups)
    covered = LinearConstraint(np.hstack([groups, -np.eye(places)]), 0, np.inf)
    counted = LinearConstraint(is_site := np.r_[np.ones(sites), np.zeros(places)], count, count)
    found = milp(np.r_[np.zeros(sites), -weights], constraints=[covered, counted], integrality=is_site, bounds=(0, 1))
    return tuple(np.flatnonzero(found.x[:sites] > 0.5).tolist())


def munich(data):
    """The baselines choose on the search's own snapshots. All three are then judged on the same 2,000 others."""
    values = MUNICH | {"channel.radio_map": Path(data, "munich", "munich.npz").resolve()}
    with tempfile.TemporaryDirectory() as folder:
        flags = "--scenario", "congested-3ap", *as_flags(values), "--max-energy", 0.1, "--out", "out"
        used, found = run_command(folder, "design", *flags), json.loads(Path(folder, "out/design.json").read_text())
    spec, places = prepare(edgetwin.load_scenario("congested-3ap", values), Target(0.1, 0.95, 0), None, None)
    rounds, own = Rounds(spec, Pool()), range(spec.snapshots)

    def best(sets, indices=own):
        met = rounds.outcomes([Design(sites, None) for sites in sets], 0, indices, 0.15 * len(indices))
        return max((rows.mean(), sites) for rows, sites in zip(met, sets, strict=True))

    ours = tuple(map(spec.source.aps.index, found["sites"]))
    print(f"design: {len(ours)} sites, confirmed {found['share']:.3f}, unseen {best([ours], UNSEEN)[0]:.3f}", end="; ")
    print(f"{used.seconds:.0f} s, {used.cpu_seconds:.0f} s of CPU in all processes", flush=True)
    dropping = spec.candidates
    for count in range(23, 18, -1):
        dropping = best(list(combinations(dropping, count)))[1]
        covering = best([_covering(places.loss_db[places.covered], count, db) for db in (106, 110, 114)])[1]
        shares = (best([sites], UNSEEN)[0] for sites in (covering, dropping))
        print("{} sites: covering {:.3f}, dropping {:.3f}".format(count, *shares), flush=True)


def claim_and_truth(truth, fitted, folder, values, max_energy):
    """A design for all the streets, on a map of some: whether it is confirmed, its share, and that on the truth."""
    traced = edgetwin.load_radio_map(truth)
    save_map(folder / "map.npz", fitted)
    np.savetxt(folder / "streets.csv", surveys.streets_m(traced), "%.2f", ",", header="x_m,y_m", comments="")
    values = values | {"layout.positions": folder / "streets.csv"}
    scenario = edgetwin.load_scenario("congested-3ap", values | {"channel.radio_map": folder / "map.npz"})
    spec, places = prepare(scenario, Target(max_energy, 0.9, 0), 100, None)
    (search := SiteSearch(spec, Layouts(spec, places))).run(rounds := Rounds(spec, Pool()))
    found = summary(spec, places, search) | details(spec, rounds, search)
    # Users stand where the same rule of coverage puts them, but by the true losses.
    true_spec = replace(spec, source=open_source(changed(spec.settings, channel={"radio_map": str(truth)})))
    return found, Rounds(true_spec, Pool()).outcomes([search.best], 0, UNSEEN[:500])[0].mean()


def half(data, halves=4):
    """A sparse drive is the hardest case: its links count as measured, and are known least."""
    few = {"users.urllc": 5, "users.delay_tolerant": 5}
    with tempfile.TemporaryDirectory() as folder:
        for name, truth, azimuth_deg, side in islice(known_truths(data, folder), 3 * int(halves)):
            values = few | {"channel.extra_loss_db": 20 if name == "Munich" else 5}
            drives = {f"half {side}": (side, 1.0), "whole": (None, 1.0), "sparse": (None, 0.1)}
            for drive, censored in product(drives, ("floor", "serving")) if "not" not in name else ():
                driven, share = drives[drive]
                fitted = surveys.driven(
                    edgetwin.load_radio_map(truth), driven, censored, FLOOR_DB, 10 + side, azimuth_deg, share
                )
                with quietly():
                    found, true = claim_and_truth(truth, fitted, Path(folder), values, 0.1)
                said = (f"{key} {found.get(key, math.nan):.3f}" for key in ("share", "share_on_measured"))
                sites = f"{len(found['masts'])} sites, {'un' * (not found['confirmed'])}confirmed,"
                print(f"{name}, {drive}, {censored}:", sites, *said, f"truth {true:.3f}", flush=True)


def tiny_case(seed, sites=5, snapshots=40):
    """The fewest sites that pass on the search's snapshots: by the search, and by `exact` on every set."""
    rng, spare = np.random.default_rng(seed), seed % 2
    layout = {"aps_m": rng.uniform(0, 250, (sites, 2)).tolist(), "area_m": [250, 250]}
    scenario = edgetwin.load_scenario(overrides={"layout": layout, "users": {"urllc": 3, "delay_tolerant": 3}})
    spec, places = prepare(scenario, Target(rng.uniform(0.15, 0.35), 0.9, spare), snapshots, None)
    search, aps = SiteSearch(spec, Layouts(spec, places)), spec.source.aps
    drawn = [spec.source.draw(generator(0, Stream.DESIGN, i), Stream.DESIGN) for i in range(snapshots)]
    passes = {}
    for kept in (kept for count in range(1, sites + 1) for kept in combinations(aps, count)):
        network = with_down(spec.settings, {*aps} - {*kept})
        energies = [edgetwin.solve(snapshot, network, "exact", polish=False).energy_j_per_mbit for snapshot in drawn]
        passes[kept] = np.mean(np.array(energies) <= spec.target.max_energy_j_per_mbit) >= 0.9
    sizes = [
        len(own) for own in passes if len(own) > spare and all(map(passes.get, combinations(own, len(own) - spare)))
    ]
    if not spec.obstacle:
        search.run(Rounds(spec, Pool()))
    ours = [len(own) for own, share in search.shares.items() if share >= 0.9]
    return min(ours, default=math.inf), min(sizes, default=math.inf)


def tiny(cases=20):
    print(*(tiny_case(seed, sites=6) for seed in range(int(cases))))


def verdicts_with_each_down(folder, count, none_too=False):
    """None for a snapshot that has no plan."""
    scenario = edgetwin.load_scenario(Path(folder, "scenario.toml"))
    sites = json.loads(Path(folder, "design.json").read_text())["sites"]
    for network in [scenario] * none_too + [with_down(scenario, [name]) for name in sites]:
        for snapshot in edgetwin.sample(network, count):
            plan = edgetwin.solve(snapshot, network)
            yield edgetwin.verify(snapshot, plan.allocation, network).passed if plan.feasible else None


def warehouse(count=5):
    with tempfile.TemporaryDirectory() as folder:
        run_command(folder, "design", "--scenario", "warehouse", "--spare", 1, "--actors", 0, "--out", "out")
        verdicts = list(verdicts_with_each_down(Path(folder, "out"), int(count)))
    print(f"{verdicts.count(True)} of {len(verdicts)} plans pass")


if __name__ == "__main__":
    {"munich": munich, "half": half, "tiny": tiny, "warehouse": warehouse}[sys.argv[1]](*sys.argv[2:])
