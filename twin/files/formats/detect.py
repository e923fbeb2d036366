"""A file's format, from its content. Names mislead, and a run's copy of an input has another."""

import re
from collections.abc import Callable
from pathlib import Path

from edgetwin.twin import limits
from edgetwin.twin.errors import InputError
from edgetwin.twin.files.formats import arrays, delimited, parquet, raster, records, workbook
from edgetwin.twin.files.formats.sheet import Sheet
from edgetwin.twin.files.text import check_file, find_encoding, first_bytes, open_text, zip_archive

_EXPORT = "Export it as CSV."
_UNPACK = "Unpack it, or pack the table alone with gzip."
_FOREIGN = {
    rb"MATLAB 7\.3": "a MATLAB 7.3 file. Save it with save(..., '-v7').",
    rb"\x89HDF": f"an HDF5 or netCDF-4 file. {_EXPORT}",
    rb"CDF[\x01\x02\x05]": f"a netCDF file. {_EXPORT}",
    rb"\xd0\xcf\x11\xe0": "an old (.xls) or a password-protected Excel workbook. Save it as plain xlsx or CSV.",
    rb"\x80[\x02-\x05]": "a Python pickle, which could run code. Save it with to_csv or numpy.save.",
    rb"SQLite format 3": f"an SQLite database or a GeoPackage. {_EXPORT}",
    rb"\0\0\x27\x0a": "a shapefile. Export it as GeoJSON or CSV.",
    rb"ARROW1|FEA1": "an Arrow or Feather file. Save it as Parquet.",
    rb"Obj\x01": f"an Avro file. {_EXPORT}",
    rb"RD[XA][23]\n|X\n\0\0\0": "an R data file. Save it with write.csv.",
    rb"# Created by Octave": "an Octave text file. Save it with save -v7.",
    rb"%PDF-": "a PDF document. Ask for the table as CSV.",
    rb"\x89PNG|\xff\xd8\xff|II\*\0|MM\0\*": "an image (PNG, JPEG or TIFF). Export its values as CSV.",
    rb"\xd4\xc3\xb2\xa1|\xa1\xb2\xc3\xd4|\n\r\r\n\S?\0\0": f"a packet capture (pcap). {_EXPORT}",
    rb"BZh\d1AY": f"a bzip2 archive. {_UNPACK}",
    rb"\xfd7zXZ": f"an xz archive. {_UNPACK}",
    rb"\x28\xb5\x2f\xfd": f"a Zstandard archive. {_UNPACK}",
    rb"7z\xbc\xaf": f"a 7z archive. {_UNPACK}",
    rb"Rar!\x1a": f"a RAR archive. {_UNPACK}",
    rb"\x1f\x8b": "a gzip file inside another. Unpack it once.",
    rb".{257}ustar[\0 ]": f"a tar archive. {_UNPACK}",
    rb"version https://git-lfs": "a Git LFS pointer, not the data. Run git lfs pull.",
}
_FOREIGN_ZIPS = {
    "content.xml": "an OpenDocument (.ods) file. Save it as xlsx or CSV.",
    "workbook.bin": "a binary Excel workbook (.xlsb). Save it as xlsx or CSV.",
    ".kml": "a KMZ file. Export it as GeoJSON or CSV.",
    ".shp": "a zipped shapefile. Export it as GeoJSON or CSV.",
    "data.pkl": "a PyTorch pickle, which could run code. Save it with numpy.save.",
    "document.xml": "a Word document. Save the table as CSV.",
    "": f"a zip archive. {_UNPACK}",
}
_FOREIGN_TEXTS = {
    r"(?=<).*<kml": "a KML file. Export it as GeoJSON or CSV.",
    r"(?=<).*<gpx": "a GPX file. Export it as GeoJSON or CSV.",
    r"<(!doctype html|html|table)": "an HTML page. Download the raw file, or save the table as CSV.",
    r"<\?xml|<\w+ xmlns": f"an XML file. {_EXPORT}",
    r"\[\s*(\{\s*\"|\[\s*[-\d\"])": "a JSON array. Write a record on each line (JSON Lines), or CSV.",
}


def _refuse_foreign(path: Path, what: str | None) -> None:
    if what:
        raise InputError(f"{path}: this is {what}")


def _zipped_sheets(path: Path, wanted: Callable[[str], bool]) -> list[Sheet]:
    with zip_archive(path) as archive:
        names = archive.namelist()
    if names and all(name.endswith(".npy") for name in names):
        return [arrays.read_numpy(path, wanted)]
    if "xl/workbook.xml" not in names:
        known = (what for end, what in _FOREIGN_ZIPS.items() if any(name.endswith(end) for name in names))
        _refuse_foreign(path, next(known, "an empty zip archive."))
    return workbook.sheets(path)


def _text_sheets(path: Path, wanted: Callable[[str], bool], document: bool) -> list[Sheet]:
    encoding = find_encoding(path)
    with open_text(path, encoding) as file:
        head = file.read(1 << 16).lstrip("\ufeff \t\r\n\x1e")
    known = (what for start, what in _FOREIGN_TEXTS.items() if re.match(start, head, re.DOTALL | re.IGNORECASE))
    _refuse_foreign(path, next(known, None))
    if re.match(r'\{\s*"', head):
        return [records.read_json(path, encoding, wanted, document)]
    if raster.START.match(head):
        return [raster.read_grid(path, encoding, head)]
    return delimited.sheets(path, encoding, head)


def open_sheets(path: Path, wanted: Callable[[str], bool], max_bytes: int) -> list[Sheet]:
    """The ways in which the file could be a table. `wanted` picks one of several arrays or lists by its name."""
    head = first_bytes(path)
    _refuse_foreign(path, next((what for magic, what in _FOREIGN.items() if re.match(magic, head, re.DOTALL)), None))
    if head.startswith(b"PAR1"):
        check_file(path, max_bytes)
        return [parquet.read_parquet(path, max_bytes)]
    binary = head.startswith((b"PK\x03\x04", b"\x93NUMPY", b"MATLAB 5.0"))
    document = bool(re.match(rb'(?s)\W{0,99}\{.*"features"\s*:\s*\[\s*[{\]]', head.replace(b"\0", b"")))
    # Neither can be streamed, and GeoJSON is often one line.
    whole = binary or document
    check_file(path, min(max_bytes, limits.LOADED_FILE_BYTES) if whole else max_bytes, in_lines=not whole)
    if not binary:
        return _text_sheets(path, wanted, document)
    if head.startswith(b"PK"):
        return _zipped_sheets(path, wanted)
    return [(arrays.read_matlab if head.startswith(b"MATLAB") else arrays.read_numpy)(path, wanted)]
