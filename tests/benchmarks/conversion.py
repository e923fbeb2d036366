"""`convert` on a phone log of 500 cells: CPU time and peak memory, against those for a tenth of the readings."""

import json
import sys
import tempfile
from pathlib import Path

import numpy as np

from tests.benchmarks.measure import run_command
from tests.twin.files.writers import write_workbook

CELLS, HEARD = 500, 5
HEADER = ["timestamp", "latitude", "longitude", "earfcn", "pci", "rsrp"]
FLAT = "--columns rsrp --place-column timestamp --cell-column"


def rows(readings):
    rng = np.random.default_rng(0)
    for place in range(readings // HEARD):
        where = [1_900_000_000 + place, round(50 + place * 1e-6, 6), round(10 + place % 5000 * 2e-5, 6)]
        for rank, rsrp in enumerate(rng.integers(-120, -70, HEARD).tolist()):
            pci, carrier = divmod((place // 20 + rank) % CELLS, 2)
            yield [*where, (1300, 6300)[carrier], pci, rsrp]


def write_csv(path, readings):
    with path.open("w") as file:
        file.writelines(",".join(map(str, row)) + "\n" for row in [HEADER, *rows(readings)])


def write_nested(path, readings):
    with path.open("w") as file:
        for heard in zip(*[rows(readings)] * HEARD, strict=True):
            cells = [dict(zip(HEADER[3:], row[3:], strict=True)) for row in heard]
            print(json.dumps(dict(zip(HEADER[:3], heard[0], strict=False)) | {"cells": cells}), file=file)


def write_xlsx(path, readings):
    write_workbook(path, {"Log": [HEADER, *rows(readings)]})


CASES = {
    "CSV": (write_csv, f"{FLAT} earfcn+pci"),
    "CSV, with a command to find and test": (write_csv, f"{FLAT} pci"),
    "nested JSON Lines": (write_nested, "--columns cells.rsrp --cell-column cells.earfcn+cells.pci"),
    "xlsx": (write_xlsx, f"{FLAT} earfcn+pci"),
}

if __name__ == "__main__":
    readings = int(sys.argv[1]) if sys.argv[1:] else 1_000_000
    with tempfile.TemporaryDirectory() as name:
        for label, (write, flags) in CASES.items():
            used = []
            for count in (readings // 10, readings):
                write(Path(name) / "log", count)
                used.append(run_command(name, "convert", "log", *flags.split(), "--tx-power-dbm", 18, "--out", "o.csv"))
            tenth, whole = used
            print(
                f"{label}: {whole.cpu_seconds:.0f} s, {whole.cpu_seconds / tenth.cpu_seconds:.1f} times a tenth's; "
                f"{whole.driver_mb:.0f} MB, {whole.driver_mb / tenth.driver_mb:.1f} times",
                flush=True,
            )
