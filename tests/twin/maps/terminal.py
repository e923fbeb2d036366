"""The made-up container terminal of the examples, whose truth is known. To write its files again:

python -m tests.twin.maps.terminal twin/examples
"""

import sys
from pathlib import Path

import numpy as np

from edgetwin.twin.files.points import project_m
from edgetwin.twin.files.storage import write_rows
from edgetwin.twin.world.movement import Field
from edgetwin.twin.world.topology import distances_m

ORIGIN = np.array([9.95, 53.52])
BUILT = {
    "gate": (40, 60),
    "office": (150, 20),
    "workshop": (520, 50),
    "rail": (330, 110),
    "stack-west": (130, 250),
    "stack-east": (480, 240),
    "quay-west": (60, 390),
    "quay-east": (560, 390),
}
PLANNED = {"depot": (260, 30), "tower": (300, 270), "crane": (320, 400), "reefers": (600, 160)}
SENT_DBM, NOISE_DB = 18, 2.0


def true_loss_db(position_m):
    """To the masts that stand."""
    distance_m = np.hypot(distances_m(position_m, np.array(list(BUILT.values()), float)), 10)
    return 36 + 33 * np.log10(distance_m) + 6 * Field(np.random.default_rng(1), len(BUILT), 60).at(position_m)


def degrees_of(position_m):
    metres_per_degree = 1e3 * np.diag(project_m(ORIGIN + np.eye(2) / 1e3, ORIGIN))
    return (ORIGIN + position_m / metres_per_degree).round(6)


def drive_m(spacing_m=8):
    """Up and down five lanes, and then across."""
    lanes = [(x, y) for i, y in enumerate(range(0, 401, 100)) for x in ((0, 600), (600, 0))[i % 2]]
    corners = np.array([*lanes, (400, 400), (400, 0), (200, 0), (200, 400)], float)
    gone_m = np.r_[0, np.hypot(*np.diff(corners, axis=0).T).cumsum()]
    return np.column_stack([np.interp(np.arange(0, gone_m[-1], spacing_m), gone_m, axis) for axis in corners.T])


def write(folder):
    rng, position_m = np.random.default_rng(2), drive_m()
    loss_db = true_loss_db(position_m) + rng.normal(0, NOISE_DB, (len(position_m), len(BUILT)))
    degrees = degrees_of(position_m + rng.normal(0, 1.5, position_m.shape))
    rows = (
        [2 * i, latitude, longitude, list(BUILT)[own.argmin()], round(SENT_DBM - own.min())]
        for i, ((longitude, latitude), own) in enumerate(zip(degrees.tolist(), loss_db, strict=True))
    )
    write_rows(folder / "terminal-drive.csv", dict.fromkeys(("time_s", "latitude", "longitude", "cell", "rsrp")), rows)
    sites = ([name, *degrees_of(np.array(at_m))[::-1].tolist()] for name, at_m in (BUILT | PLANNED).items())
    write_rows(folder / "terminal-sites.csv", dict.fromkeys(("site", "latitude", "longitude")), sites)


if __name__ == "__main__":
    write(Path(sys.argv[1]))
