"""Fitted radio maps: python -m tests.benchmarks.radio_map COMMAND

    powder DATA | logs DATA [SEED ...]    real readings, with squares held out
    munich DATA [SNAPSHOTS]               plans on a map, judged on the truth
    half DATA                             the band where nobody drove
    scale [ROWS ...]

DATA is the folder that has powder/, dortmund/, drone/ and munich/.
"""

import sys
import tempfile
from collections import defaultdict
from dataclasses import replace
from itertools import product
from pathlib import Path

import numpy as np
import pyarrow as pa
import pyarrow.csv

import edgetwin
from edgetwin.pipeline.results.statistics import mean_interval
from edgetwin.solver.cell.allocator import ap_energies
from edgetwin.twin.errors import quietly
from edgetwin.twin.files.measurements import read_drive_test
from edgetwin.twin.files.points import project_m
from edgetwin.twin.maps.fitting import fit_map, grid_for
from edgetwin.twin.maps.readings import Readings
from edgetwin.twin.maps.validation import plain_trend, validate
from edgetwin.twin.streams import Stream
from edgetwin.twin.world.movement import Field
from edgetwin.twin.world.sources import open_source
from edgetwin.twin.world.topology import distances_m
from tests.benchmarks.measure import run_command
from tests.helpers import problem_of
from tests.twin.maps import surveys

NOISE_DB, SPACING_M, WALLS_DB, FLOOR_DB = 3.0, 2.5, 20, 130


def fitted_to(position_m, loss_db, aps_m, censored, cell_m=None, only_at_m=None):
    """With `only_at_m`, the map holds only there, which is far quicker."""
    readings = Readings("", tuple(f"ap{i}" for i in range(len(aps_m))), position_m, loss_db)
    grid = grid_for(readings, cell_m)
    cells = None if only_at_m is None else np.unique(grid.around(only_at_m)[0])
    return readings, fit_map(readings, aps_m, grid, censored, cells=cells)


def powder_errors(data, seed, square_m=100):
    """The map's error, that of the eight nearest readings, and the band's share, by code of its own."""
    log, sites = (pyarrow.csv.read_csv(Path(data, "powder", name)) for name in ("single_tx_full.csv", "sites.csv"))
    degrees = np.column_stack([log["tx_y_coord"], log["tx_x_coord"]])
    position_m = project_m(degrees, degrees[0])
    aps_m = project_m(np.column_stack([sites["longitude"], sites["latitude"]]), degrees[0])
    power = np.column_stack([log[name] for name in sites["name"].to_pylist()])
    loss_db, rng = np.where(power == -101, np.inf, 30 - power), np.random.default_rng(seed)
    square = np.unique((position_m + rng.uniform(0, square_m, 2)) // square_m, axis=0, return_inverse=True)[1]
    fold, rows = rng.permutation(square.max() + 1)[square] % 5, []
    for held in (fold == number for number in range(5)):
        fitted = fitted_to(position_m[~held], loss_db[~held], aps_m, "none", only_at_m=position_m[held])[1]
        mean_db, spread_db = fitted.predict(*position_m[held].T)
        for ap, heard in enumerate(np.isfinite(loss_db).T):
            nearest = distances_m(position_m[held], position_m[heard & ~held]).argpartition(8, axis=1)[:, :8]
            guesses = mean_db[:, ap], loss_db[heard & ~held, ap][nearest].mean(axis=1)
            rows.append(np.column_stack([*(guesses - loss_db[held, ap]), spread_db[:, ap]])[heard[held]])
    ours, theirs, spread_db = np.vstack(rows).T
    return np.sqrt(np.mean(ours**2)), np.sqrt(np.mean(theirs**2)), np.mean(abs(ours) < 1.645 * spread_db)


def powder(data):
    for seed in range(5):
        ours, theirs, band = powder_errors(data, seed)
        print(f"split {seed}: map {ours:.2f} dB, nearest {theirs:.2f}, ratio {ours / theirs:.3f}, band {band:.1%}")


_OF_A_CELL = "rsrp", "rsrq", "sinr", "cqi", "asu", "ta", "ci", "pci"
DORTMUND = {
    "header": ["t", "timestamp", "distance", "lat", "lon", "alt", "speed", "acc", "heading", "connected", *_OF_A_CELL],
    "columns": "rsrp",
    "cell_column": "pci",
    "place_column": "timestamp",
    "tx_power_dbm": 15,
}
DRONE = {"columns": "RSRP *", "cell_column": "Physical cell identity *", "tx_power_dbm": 18}
LOGS = {
    "Dortmund, serving cells": ("dortmund/*_context.txt", DORTMUND),
    "Dortmund, with neighbours": ("dortmund/*.txt", DORTMUND),
    "drone": ("drone/*.csv", DRONE),
}


def real_log(data, name):
    pattern, described = LOGS[name]
    scenario = edgetwin.load_scenario(
        overrides={"measurements": described | {"file": sorted(Path(data).glob(pattern))}}
    )
    with quietly():
        test = read_drive_test(scenario)
    return Readings(name, test.aps, test.position_m, test.loss_db).only(np.isfinite(test.position_m[:, 0]))


def held_out(readings, censored, seed, square_m=None):
    return validate(readings, np.full((len(readings.aps), 2), np.nan), grid_for(readings), censored, seed, square_m)


def logs(data, *seeds):
    """Larger squares are the harder case, since their middle lies farther from any reading."""
    for name in LOGS:
        readings = real_log(data, name)
        for square_m, censored in product((100, 250), ("none", "serving")):
            checks = [held_out(readings, censored, int(seed), square_m) for seed in seeds or range(10, 15)]
            ours, theirs = (np.array([check.scores[method] for check in checks]) for method in ("map", "nearest"))
            ratios, bands = np.sort(ours[:, 0] / theirs[:, 0]), np.sort([check.band_share for check in checks])
            print(f"{name}, {censored}, {square_m} m: error over the nearest {ratios.round(2)}, band {bands.round(3)}")
            means = f"{ours.mean(0).round(2)} and {theirs.mean(0).round(2)}"
            print(f"  error, strongest, bias, likelihood: {means}", flush=True)


def known_truths(data, folder):
    """Each one's name, file and azimuths. A sectored one is drawn anew for each half."""
    for half in range(4):
        azimuth_deg = surveys.write_sectored(path := Path(folder, f"sectors-{half}.npz"), seed=10 + half)
        yield "Munich", Path(data, "munich", "munich.npz"), None, half
        yield "sectors, azimuths listed", path, azimuth_deg, half
        yield "sectors, not listed", path, None, half


def half(data):
    bands = defaultdict(list)
    with tempfile.TemporaryDirectory() as folder:
        for name, path, azimuth_deg, side in known_truths(data, folder):
            traced = edgetwin.load_radio_map(path)
            for censored in ("floor", "serving"):
                fitted = surveys.driven(traced, side, censored, FLOOR_DB, 10 + side, azimuth_deg)
                bands[name, censored].append(
                    surveys.band_share(fitted, traced, surveys.streets_m(traced, side ^ 1), side)
                )
    for case, shares in bands.items():
        print(*case, np.round(shares, 3))


def drive(path, length_m, seed):
    """The positions of one car in the connected streets, and the serving cell's noisy loss at each."""
    moving = {"mobility.speed_mps": SPACING_M, "mobility.steps": int(length_m / SPACING_M), "users.urllc": 0}
    source = open_source(edgetwin.load_scenario(overrides={"channel.radio_map": path, **moving}))
    steps = list(next(source.episodes(1, seed, Stream.SAMPLE)))
    car = np.ptp([step.position_m for step in steps[:200]], axis=0).sum(axis=1).argmax()
    loss_db = np.array([step.loss_db[car] for step in steps])
    loss_db += np.random.default_rng(seed).normal(0, NOISE_DB, loss_db.shape)
    serving_db, heard = loss_db.min(axis=1, keepdims=True), np.isfinite(loss_db).any(axis=1)
    return np.array([step.position_m[car] for step in steps])[heard], np.where(loss_db > serving_db, np.inf, loss_db)[
        heard
    ]


def costs_on_truth(snapshot, scenario, traced, fits, at_m):
    """Of each belief's plan, for users at these places."""
    (readings, fitted), true_db = fits, traced.at(at_m)[0] + WALLS_DB
    beliefs_db = {
        "truth": true_db - WALLS_DB,
        "trend": plain_trend(readings, traced.ap_position_m, at_m).clip(30),
        "map, --blocked-db 0": replace(fitted, sight=fitted.sight._replace(blocked_db=0.0)).at(at_m)[0],
        "map": fitted.at(at_m)[0],
    }
    associations = {"strongest": true_db.argmin(axis=1)} | {
        name: edgetwin.solve(replace(snapshot, loss_db=loss_db + WALLS_DB), scenario, "guarded")._ap.clip(0)
        for name, loss_db in beliefs_db.items()
    }
    truth, outage = problem_of(replace(snapshot, loss_db=true_db), scenario), scenario.outage.cost_j_per_mbit
    return {name: min(ap_energies(truth, association).max(), outage) for name, association in associations.items()}


def munich(data, count=6, drives=8):
    """Intervals are over the drives. Users off the drive stand where the log says least."""
    path = Path(data, "munich", "munich.npz")
    values = {"channel.radio_map": path, "users.urllc": 20, "users.delay_tolerant": 20, "ap.covers_db": 90}
    scenario, traced = edgetwin.load_scenario("congested-3ap", values), edgetwin.load_radio_map(path)
    for length_m in (500, 2000, 8000):
        found = {"on the drive": [], "anywhere": []}
        for seed in range(100, 100 + drives):
            position_m, loss_db = drive(path, length_m, seed)
            fits, rng = fitted_to(position_m, loss_db, traced.ap_position_m, "serving"), np.random.default_rng(seed)
            snapshots = edgetwin.sample(scenario, int(count), seed=seed)
            places_m = [rng.choice(position_m, 40) for _ in snapshots], [own.position_m for own in snapshots]
            for means, own_m in zip(found.values(), places_m, strict=True):
                rows = [costs_on_truth(s, scenario, traced, fits, m) for s, m in zip(snapshots, own_m, strict=True)]
                means.append({name: np.mean([row[name] for row in rows]) for name in rows[0]})
        for where, rows in found.items():
            means = {name: mean_interval([row[name] for row in rows]) for name in rows[0]}
            text = "; ".join(f"{name} {mean:.3f} ± {high - mean:.3f}" for name, (mean, _, high) in means.items())
            print(f"{length_m} m, users {where}: {text}", flush=True)


def _write_log(folder, rows, listed, aps=50, width_m=3000):
    """Places all over a district, each with its `listed` strongest cells."""
    rng = np.random.default_rng(0)
    aps_m, position_m, shadowing = (
        rng.uniform(0, width_m, (aps, 2)),
        rng.uniform(0, width_m, (rows, 2)),
        Field(rng, aps, 80),
    )
    loss_db = 35 + 35 * np.log10(distances_m(position_m, aps_m) + 5) + rng.normal(0, NOISE_DB, (rows, aps))
    loss_db += 7 * np.vstack([shadowing.at(part) for part in np.array_split(position_m, 100)])
    missed, number = loss_db > np.sort(loss_db, axis=1)[:, [listed - 1]], np.arange(rows)
    columns = {"snapshot": number // 10, "user": number, "service": ["urllc"] * rows, "rate_pps": np.full(rows, 500)}
    columns |= {f"loss_db_ap{ap}": pa.array(loss_db[:, ap].round(1), mask=missed[:, ap]) for ap in range(aps)}
    columns |= dict(zip(("x_m", "y_m"), position_m.T.round(1), strict=True))
    pyarrow.csv.write_csv(pa.table(columns), folder / "log.csv")
    pyarrow.csv.write_csv(pa.table({"x_m": aps_m[:, 0], "y_m": aps_m[:, 1]}), folder / "sites.csv")


def scale(*rows):
    counts = [*map(int, rows or (100_000, 1_000_000))]
    for listed, censored in ((1, "serving"), (50, "none")):
        for count in counts if listed == 1 else counts[:1]:
            with tempfile.TemporaryDirectory() as folder:
                _write_log(Path(folder), count, listed)
                used = run_command(
                    folder, "fit", "log.csv", "--sites", "sites.csv", "--censored", censored, "--out", "m.npz"
                )
            times = f"{used.seconds:.0f} s, {used.cpu_seconds:.0f} s of CPU"
            print(f"{count:,} rows that list {listed} of 50 cells: {times}, {used.driver_mb:.0f} MB", flush=True)


if __name__ == "__main__":
    {"powder": powder, "logs": logs, "half": half, "munich": munich, "scale": scale}[sys.argv[1]](*sys.argv[2:])
