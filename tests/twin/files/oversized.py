"""Inputs past each limit, for the test that they are refused and the benchmark of how soon."""

import gzip
import io
import zipfile

import numpy as np
import pyarrow as pa
import pyarrow.parquet as pq
from scipy.io import savemat

from tests.twin.files.writers import write_workbook

DEEP = 100_000
CONVERT = "convert {} --columns * --quantity path_loss --out o.csv"


def _packed(start, filling):
    """3 GB, as members of 10 MB."""
    return lambda: gzip.compress(start) + gzip.compress(filling * (10**7 // len(filling))) * 300


def _saved(save):
    def content():
        save(file := io.BytesIO())
        return file.getvalue()

    return content


def _claim(file, shape=(10**6, 10**5), kind="<f8"):
    np.lib.format.write_array_header_1_0(file, {"descr": kind, "fortran_order": False, "shape": shape})


def _zipped_claim(file):
    with zipfile.ZipFile(file, "w") as archive, archive.open("loss.npy", "w") as part:
        _claim(part)


def _matlab_claim():
    content = _saved(lambda file: savemat(file, {"loss": np.ones((3, 7))}))()
    return content.replace(np.int32([3, 7]).tobytes(), np.int32([10**6, 10**5]).tobytes())


def _constant_parquet(file):
    block = pa.table({f"ap{i}": pa.nulls(10**7) for i in range(10)})
    pq.write_table(pa.concat_tables([block] * 6), file, row_group_size=10**7)


def _stray_cell(file):
    write_workbook(file, {"Log": [["a"], [b'><v>80</v></c><c r="XFD1048576"><v>1</v>']]})


# Each has its command, and what makes the file that stands for {}.
OVERSIZED = {
    "a gzip of one 3 GB line, as links": ("solve {}", _packed(b"user,", b"a")),
    "a gzip of one 3 GB line, as a drive test": (CONVERT, _packed(b"a,", b"1,")),
    "a gzip of one 3 GB JSON record": ("solve {}", _packed(b'{"a": "', b"a")),
    "a gzip of 3 GB of GeoJSON": ("sample --sites {} --out o.csv", _packed(b'{"features": [', b"{},")),
    "a gzip of 3 GB of rows": (CONVERT, _packed(b"a,b\n", b"80,90\n")),
    "a million columns": (CONVERT, lambda: b"a," * 10**6 + b"\n" + b"1," * 10**6),
    "nested JSON Lines": (CONVERT, lambda: b'{"a": 80}\n' + b'{"a":' * DEEP + b"1" + b"}" * DEEP),
    "JSON Lines of 40 levels": (CONVERT, lambda: b'{"a": 80}\n' + b'{"a":' * 40 + b"1" + b"}" * 40),
    "nested GeoJSON": ("sample --sites {} --out o.csv", lambda: b'{"features": [{"geometry":' + b"[" * DEEP),
    "nested TOML lists": ("sample --scenario {} --out o.csv", lambda: b"a = " + b"[" * DEEP + b"]" * DEEP),
    "a dotted TOML key": ("sample --scenario {} --out o.csv", lambda: b"a." * DEEP + b"a = 1"),
    "a nested --set": (f"sample --set a={'[' * 5000} --out o.csv", None),
    "a dotted --set": (f"sample --set {'a.' * 5000}a=1 --out o.csv", None),
    "an array's header": (CONVERT, _saved(_claim)),
    "an array of empty items": (CONVERT, _saved(lambda file: _claim(file, kind="|S0"))),
    "an array's header in a zip": (CONVERT, _saved(_zipped_claim)),
    "a MATLAB array's header": (CONVERT, _matlab_claim),
    "600 million cells of Parquet": (CONVERT, _saved(_constant_parquet)),
    "a workbook's stray cell": (CONVERT, _saved(_stray_cell)),
    "steps": ("simulate --set mobility.steps=1000000000", None),
    "episodes": ("simulate --set mobility.episodes=1000000000", None),
    "steps times episodes": ("simulate --set mobility.steps=100000 --set mobility.episodes=100000", None),
    "sample --count": ("sample --count 1000000000 --out o.csv", None),
    "evaluate --count": ("evaluate --count 1000000000", None),
    "epochs": ("train --set train.epochs=1000000000", None),
}


def arguments(name, folder):
    command, content = OVERSIZED[name]
    if content:
        (folder / "large.dat").write_bytes(content())
    return command.format("large.dat").split()
