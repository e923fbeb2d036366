"""`convert` on a phone log of 500 cells: CPU time against the number of readings, and peak memory."""

import tempfile
from pathlib import Path

import numpy as np

from tests.benchmarks.measure import run_command

CELLS, HEARD = 500, 5
LOGS = {"quarter.csv": 250_000, "whole.csv": 1_000_000}
FLAGS = ("--columns", "rsrp", "--cell-column", "pci", "--tx-power-dbm", "18")


def write_log(path, readings):
    rng = np.random.default_rng(0)
    with path.open("w") as file:
        file.write("timestamp,latitude,longitude,pci,rsrp\n")
        for place in range(readings // HEARD):
            where = f"{1_900_000_000 + place},{50 + place * 1e-6:.6f},{10 + place % 5000 * 2e-5:.6f}"
            for rank, rsrp in enumerate(rng.integers(-120, -70, HEARD)):
                file.write(f"{where},{(place // 20 + rank) % CELLS},{rsrp}\n")


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as name:
        folder, by_time = Path(name), ("--place-column", "timestamp")
        for log, readings in LOGS.items():
            write_log(folder / log, readings)
        for label, out, flags in (
            ("five readings a place, to CSV", "links.csv", by_time),
            ("five readings a place, to Parquet", "links.parquet", by_time),
            ("one reading a place, to CSV", "links.csv", ()),
        ):
            quarter, whole = (run_command(folder, "convert", log, *FLAGS, *flags, "--out", out) for log in LOGS)
            growth = whole.cpu_seconds / quarter.cpu_seconds
            print(f"{label}: {whole.cpu_seconds:.0f} s, {growth:.1f} times a quarter's, {whole.driver_mb:.0f} MB")
