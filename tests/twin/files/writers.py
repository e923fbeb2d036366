"""A header and rows, saved in each format."""

import csv
import gzip
import json
import zipfile
from xml.sax.saxutils import escape

import numpy as np
import pyarrow as pa
import pyarrow.parquet as pq
from scipy.io import savemat

_MAIN = 'xmlns="http://schemas.openxmlformats.org/spreadsheetml/2006/main"'
_LINKS = "http://schemas.openxmlformats.org/officeDocument/2006/relationships"
_RELATIONS = '<Relationships xmlns="http://schemas.openxmlformats.org/package/2006/relationships">{}</Relationships>'


def _cell(value, name):
    if value is None:
        return ""
    if isinstance(value, bytes):  # Its type and its content, as XML
        return f'<c r="{name}" {value.decode()}</c>'
    if isinstance(value, str) or not np.isfinite(value):
        return f'<c r="{name}" t="inlineStr"><is><t>{escape(str(value))}</t></is></c>'
    return f'<c r="{name}"><v>{value!r}</v></c>'


def write_workbook(path, sheets, extent="A1", calculation=""):
    with zipfile.ZipFile(path, "w", zipfile.ZIP_DEFLATED) as book:
        listed = "".join(f'<sheet name="{name}" sheetId="{i}" r:id="s{i}"/>' for i, name in enumerate(sheets, 1))
        book.writestr(
            "xl/workbook.xml", f'<workbook {_MAIN} xmlns:r="{_LINKS}"><sheets>{listed}</sheets>{calculation}</workbook>'
        )
        main = f'<Relationship Id="b" Type="{_LINKS}/officeDocument" Target="xl/workbook.xml"/>'
        book.writestr("_rels/.rels", _RELATIONS.format(main))
        parts = ""
        for i, rows in enumerate(sheets.values(), 1):
            parts += f'<Relationship Id="s{i}" Type="{_LINKS}/worksheet" Target="worksheets/sheet{i}.xml"/>'
            data = "".join(
                f'<row r="{r}">{"".join(_cell(value, f"{chr(65 + c)}{r}") for c, value in enumerate(row))}</row>'
                for r, row in enumerate(rows, 1)
            )
            sheet = f'<worksheet {_MAIN}><dimension ref="{extent}"/><sheetData>{data}</sheetData></worksheet>'
            book.writestr(f"xl/worksheets/sheet{i}.xml", sheet)
        book.writestr("xl/_rels/workbook.xml.rels", _RELATIONS.format(parts))


def _dressed(header, rows):
    """With a title, a row of units and a footer."""
    units = ["[dB]" if name.startswith(("ap", "level", "beam")) else None for name in header]
    return [["Survey of the north side"], [], header, units, *rows, ["End of export"], ["route-a.log"]]


def _delimited(path, rows, **dialect):
    with path.open("w", newline="") as file:
        csv.writer(file, **dialect).writerows(rows)


def _records(header, rows):
    return [{name: value for name, value in zip(header, row, strict=True) if value is not None} for row in rows]


def _geojson(path, header, rows):
    features = []
    for record in _records(header, rows):
        point = {"type": "Point", "coordinates": [record.pop("longitude"), record.pop("latitude")]}
        features.append({"type": "Feature", "properties": dict.fromkeys(header) | record, "geometry": point})
    path.write_text(json.dumps({"type": "FeatureCollection", "features": features}, indent=1))


def _vectors(header, rows):
    return dict(zip(header, np.array(rows, float).T, strict=True))


def _numpy(save):
    def write(path, header, rows):
        with path.open("wb") as file:
            save(file, _vectors(header, rows))

    return write


def _r_table(path, header, rows):
    lines = [f'"{i}" {" ".join("NA" if v is None else repr(v) for v in row)}' for i, row in enumerate(rows, 1)]
    path.write_text("\n".join([" ".join(f'"{name}"' for name in header), *lines]))


def _jsonl(path, header, rows):
    first, *others = _records(header, rows)
    path.write_text("".join(f"{json.dumps(record)}\n" for record in [dict.fromkeys(header) | first, *others]))


WRITERS = {
    "csv": lambda path, header, rows: _delimited(path, [header, *rows]),
    "dressed csv": lambda path, header, rows: _delimited(path, _dressed(header, rows), delimiter=";"),
    "pandas": lambda path, header, rows: _delimited(path, [["", *header], *([i, *row] for i, row in enumerate(rows))]),
    "r": _r_table,
    "xlsx": lambda path, header, rows: write_workbook(path, {"Notes": [["None"]], "Log": _dressed(header, rows)}),
    "parquet": lambda path, header, rows: pq.write_table(pa.table(list(zip(*rows, strict=True)), header), path),
    "jsonl": _jsonl,
    "geojson": _geojson,
    "npy": _numpy(lambda file, vectors: np.save(file, np.rec.fromarrays(list(vectors.values()), names=list(vectors)))),
    "npz": _numpy(lambda file, vectors: np.savez_compressed(file, **vectors)),
    "mat": _numpy(lambda file, vectors: savemat(file, vectors, do_compression=True)),
}


def pack(path):
    path.write_bytes(gzip.compress(path.read_bytes()))
