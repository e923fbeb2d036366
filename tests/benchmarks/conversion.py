"""`convert` on a phone log of 500 cells: CPU time against the number of readings, and peak memory."""

import os
import subprocess
import tempfile
from pathlib import Path

import numpy as np

from tests.helpers import EDGETWIN

CELLS, HEARD = 500, 5
FLAGS = ("--columns", "rsrp", "--cell-column", "pci", "--tx-power-dbm", "18")


def write_log(path, readings):
    rng = np.random.default_rng(0)
    with path.open("w") as file:
        file.write("timestamp,latitude,longitude,pci,rsrp\n")
        for place in range(readings // HEARD):
            where = f"{1_900_000_000 + place},{50 + place * 1e-6:.6f},{10 + place % 5000 * 2e-5:.6f}"
            for rank, rsrp in enumerate(rng.integers(-120, -70, HEARD)):
                file.write(f"{where},{(place // 20 + rank) % CELLS},{rsrp}\n")


def cost(log, out, *flags):
    """CPU seconds and peak megabytes of one process."""
    process = subprocess.Popen([EDGETWIN, "convert", log, *FLAGS, *flags, "--out", out], stderr=subprocess.DEVNULL)
    _, status, usage = os.wait4(process.pid, 0)
    assert status == 0
    return usage.ru_utime + usage.ru_stime, usage.ru_maxrss / 1e3


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as name:
        folder, by_time = Path(name), ("--place-column", "timestamp")
        write_log(folder / "quarter.csv", 250_000)
        write_log(folder / "whole.csv", 1_000_000)
        for label, out, flags in (
            ("five readings a place, to CSV", "links.csv", by_time),
            ("five readings a place, to Parquet", "links.parquet", by_time),
            ("one reading a place, to CSV", "links.csv", ()),
        ):
            (quarter_s, _), (whole_s, peak_mb) = (
                cost(folder / log, folder / out, *flags) for log in ("quarter.csv", "whole.csv")
            )
            print(
                f"{label}: {whole_s:.0f} s, {whole_s / quarter_s:.1f} times a quarter's, {peak_mb:.0f} MB", flush=True
            )
