"""Formats are told by their content, named where they are refused, and limited by what they unpack to."""

import bz2
import gzip
import io
import json
import lzma
import pickle
import tarfile
import zipfile
from pathlib import Path

import numpy as np
import pyarrow as pa
import pyarrow.parquet as pq
import pytest
from scipy.io import savemat

from edgetwin import api
from edgetwin.twin import limits
from edgetwin.twin.files.loading import anchor_files
from edgetwin.twin.files.measurements import read_drive_test
from edgetwin.twin.files.tables import Table
from tests.helpers import scenario_with
from tests.twin.files.writers import WRITERS, pack, write_workbook

FILE = Path("saved")
LOSS_DB = np.array([[80.5, 90], [81, 91], [82, 92]])


def read(**keys):
    return read_drive_test(scenario_with({"measurements": {"file": FILE, "quantity": "path_loss", **keys}}))


def saved(save, *values, **named):
    save(file := io.BytesIO(), *values, **named)
    return file.getvalue()


def zipped(file, name):
    with zipfile.ZipFile(file, "w") as archive:
        archive.writestr(name, "a,b\n80,90\n")


def tarred(file):
    with tarfile.open(fileobj=file, mode="w:gz") as archive:
        archive.addfile(tarfile.TarInfo("log.csv"))


@pytest.mark.parametrize(
    ("content", "keys"),
    [
        (saved(np.save, LOSS_DB.astype(np.float32)), {}),
        (saved(np.save, np.asfortranarray(LOSS_DB)[None]), {}),
        (saved(np.savetxt, LOSS_DB), {}),
        (saved(np.savez, loss=LOSS_DB, carrier=3.5, heights=[25, 30]), {}),
        (saved(np.savez, loss=LOSS_DB, positions=LOSS_DB * 0), {"columns": "loss"}),
        (saved(savemat, {"PL": LOSS_DB, "fc": 3.5, "note": "UMa", "setup": {"bs": 2}}), {}),
        (saved(savemat, {"D": LOSS_DB * 9, "PL": LOSS_DB}, do_compression=True), {"columns": "PL"}),
    ],
    ids=range(7),
)
def test_a_matrix_has_a_row_for_each_place(folder, content, keys):
    FILE.write_bytes(content)
    test = read(**keys)
    assert test.aps == ("ap0", "ap1") and test.loss_db.tolist() == LOSS_DB.tolist()


def test_vectors_beside_a_matrix_are_columns(folder):
    FILE.write_bytes(saved(savemat, {"PL": LOSS_DB, "x_m": [1, 2, 3], "y_m": [[4], [5], [6]]}))
    assert read().position_m.tolist() == [[1, 4], [2, 5], [3, 6]]


REFUSED = {
    "pickled objects": saved(np.save, np.array([{}, {}])),
    "pickle, which could run code": pickle.dumps(LOSS_DB),
    r"shape \(2, 2, 2\)": saved(np.save, np.ones((2, 2, 2))),
    r"abs\(h\)": saved(np.save, LOSS_DB * 1j),
    r"several arrays: a \(3, 2\), b": saved(np.savez, a=LOSS_DB, b=LOSS_DB),
    r"only setup \(struct\)": saved(savemat, {"setup": {"PL": LOSS_DB}}),
    "MATLAB 7.3": b"MATLAB 7.3 MAT-file",
    "HDF5": b"\x89HDF\r\n\x1a\n",
    r"\.xls": b"\xd0\xcf\x11\xe0\xa1\xb1",
    "SQLite": b"SQLite format 3\0",
    "bzip2": bz2.compress(b"a,b"),
    "xz": lzma.compress(b"a,b"),
    "tar": saved(tarred),
    "a zip archive": saved(zipped, "log.csv"),
    "OpenDocument": saved(zipped, "content.xml"),
    "KML": b'<?xml version="1.0"?>\n<kml>',
    "HTML": b"<!DOCTYPE html>",
    "JSON array": b'[\n {"a": 80}]',
    "JSON document": b'{"a": {"0": 80}}',
    "row 2: not one JSON record": b'{"a": 80}\n{"a": 8\n{"a": 80}',
    "Polygon": b'{"features": [{"geometry": {"type": "Polygon", "coordinates": []}}]}',
    "damaged gzip": gzip.compress(b"a,b\n80,90\n")[:-6],
}


@pytest.mark.parametrize("message", REFUSED)
def test_a_refusal_names_the_format_or_its_fault(folder, message):
    FILE.write_bytes(REFUSED[message])
    with pytest.raises(api.InputError, match=f"saved.*{message}"):
        read()


@pytest.mark.parametrize("form", ["xlsx", "parquet", "geojson", "npy", "npz", "mat"])
def test_a_cut_off_file_is_refused_and_never_crashes(folder, form):
    WRITERS[form](FILE, ["longitude", "latitude", "ap1"], [[10, 50, 80.5]] * 9)
    whole = FILE.read_bytes()
    for length in np.linspace(8, len(whole) - 20, 12).astype(int):
        FILE.write_bytes(whole[:length])
        with pytest.raises(api.InputError, match="saved"):
            read(columns="ap1")


@pytest.mark.parametrize("form", ["csv", "xlsx", "npz", "mat", "parquet"])
def test_limits_apply_to_what_a_file_unpacks_to(folder, monkeypatch, form):
    if form == "parquet":
        pq.write_table(pa.table({"ap1": [f"{80 + i:0900}" for i in range(50)]}), FILE)
    else:
        WRITERS[form](FILE, ["ap1", "ap2"], [[80.5, 90.5]] * 2000)
    if form == "csv":
        pack(FILE)
    monkeypatch.setattr(limits, "LOADED_FILE_BYTES", FILE.stat().st_size + 1)
    with pytest.raises(api.InputError, match="what it unpacks to is past the limit"):
        read(columns="ap1")


def test_a_workbook_names_its_rows_and_the_sheets_that_were_passed_over(folder, caplog):
    write_workbook(FILE, {"Empty": [], "Monday": [[], [], [None, "a"], [None, 80]], "Tuesday": [["a"], [81]]})
    test = read(columns="a")
    assert test.loss_db.tolist() == [[80]] and test.name(0) == "row-4"
    assert "only sheet Monday is read, not Tuesday" in caplog.text
    write_workbook(FILE, {"Log": [["a"], [80]]}, extent="A1:XFD1048576")
    with pytest.raises(api.InputError, match="XFD1048576"):
        read(columns="a")


@pytest.mark.parametrize(
    ("cell", "calculation", "message"),
    [
        (b't="e"><f>NA()</f><v>#N/A</v>', "", "the error #N/A"),
        (b't="e"><v>#DIV/0!</v>', "", "the error #DIV/0!"),
        (b"><f>80+3</f><v/>", "", "a formula with no stored result"),
        (b'><f t="shared" si="0"/>', "", "a formula with no stored result"),
        (b"><f>80+3</f><v>0</v>", '<calcPr fullCalcOnLoad="1"/>', "a formula with no stored result"),
    ],
)
def test_a_cell_with_no_value_is_refused_only_where_it_is_read(folder, cell, calculation, message):
    rows = [[], [None, "a", "b"], [None, 80, cell], [None, 81, 90], [None, None, cell]]
    write_workbook(FILE, {"Log": rows}, calculation=calculation)
    assert read(columns="a").loss_db.tolist() == [[80], [81]]
    with pytest.raises(api.InputError, match=f"row 3, column b: cell C3 holds {message}"):
        read(columns="*")
    write_workbook(FILE, {"Log": [["a"], [80], [cell]]}, calculation=calculation)
    with pytest.raises(api.InputError, match=f"cell A3 holds {message}"):
        read(columns="a")


def test_a_formula_gives_its_result_and_an_error_may_be_named_as_a_marker(folder):
    rows = [["a", "b"], [b"><f>80+3</f><v>83</v>", b't="str"><f>""</f><v></v>'], [b't="e"><v>#N/A</v>', 90]]
    write_workbook(FILE, {"Log": rows})
    assert read(columns=["a", "b"], missing="#N/A").loss_db.tolist() == [[83, np.inf], [np.inf, 90]]


def test_a_list_in_a_record_gives_rows_only_if_it_is_asked_for(folder):
    record = {
        "a": 80,
        "battery": {"level": 55},
        "wifi": [{"n": 1}],
        "cells": [{"id": 5, "pl": 90}, {"id": 6, "pl": 91}],
    }
    FILE.write_text(f"{json.dumps(record)}\n{json.dumps(record | {'cells': []})}")
    assert read(columns="*").loss_db.tolist() == [[80], [80]]
    assert read(columns="cells.pl", cell_column="cells.id").loss_db.tolist() == [[90, 91]]


def test_parquet_gives_binary_names_as_text_and_survives_far_dates(folder):
    never = pa.array([2**62, 0], pa.timestamp("us"))
    pq.write_table(pa.table({"user": ["Müller".encode(), b"b"], "until": never}), FILE)
    rows = [row.cells for row in Table(FILE, bool, 10**6)]
    assert rows[0][0] == "Müller" and rows[1] == ["b", "1970-01-01 00:00:00"]


def test_paths_are_anchored_and_the_names_of_models_are_not(folder):
    def anchored(key, value):
        return anchor_files({key: value}, folder, [key])[key]

    assert anchored("measurements.file", ["a.csv", "b"]) == [str(folder / "a.csv"), str(folder / "b")]
    assert anchored("channel.model", "inf-sh") == "inf-sh"
    assert anchored("channel.model", "own.py:loss") == f"{folder}/own.py:loss"
