"""The one way into a file that a user saved: its packing, its encoding and the spelling of its names."""

import codecs
import gzip
import io
import os
import re
import tomllib
import unicodedata
import zipfile
import zlib
from collections.abc import Container, Iterator
from contextlib import contextmanager
from itertools import accumulate, chain
from pathlib import Path
from typing import IO, Any, cast

from edgetwin.twin import limits
from edgetwin.twin.errors import InputError, log

_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
    (codecs.BOM_UTF8, "utf-8-sig"),
)
_FORMULA_STARTS = ("=", "+", "-", "@", "\t", "\r")
_TOML_TEXT = re.compile(r"""(?s)#[^\n]*|"{3}(?:\\.|[^\\])*?"{3}|'{3}.*?'{3}|"(?:\\.|[^"\\\n])*"?|'[^'\n]*'?""")
PADDING = " \t\r\n\u00a0\u202f\u3000\ufeff\u200b\x1a"


def open_bytes(path: Path) -> IO[bytes]:
    """The file's content, unpacked if it is gzip."""
    with path.open("rb") as file:
        packed = file.read(2) == b"\x1f\x8b"
    return cast(IO[bytes], gzip.open(path)) if packed else path.open("rb")


def open_text(path: Path, encoding: str) -> IO[str]:
    return io.TextIOWrapper(open_bytes(path), encoding=encoding, newline="")


@contextmanager
def zip_archive(path: Path) -> Iterator[zipfile.ZipFile]:
    try:
        with open_bytes(path) as file, zipfile.ZipFile(file) as archive:
            yield archive
    except (zipfile.BadZipFile, zlib.error, EOFError, RuntimeError) as error:
        what = "radio map or NumPy file" if path.suffix.lower() == ".npz" else "workbook or zip archive"
        raise InputError(f"{path}: a damaged or cut-off {what} ({error}). Save or copy it again.") from None


def check_size(path: Path, size: int, max_bytes: int, unpacked: bool = False) -> None:
    if size > max_bytes:
        raise InputError(
            f"{path}: {'what it unpacks to' if unpacked else f'{size / 1e6:,.0f} MB'} is past the limit of "
            f"{max_bytes / 1e6:,.0f} MB for this kind of file. Split it, or keep only the rows and columns you need."
        )


def _blocks(path: Path) -> Iterator[bytes]:
    try:
        with open_bytes(path) as file:
            yield from iter(lambda: file.read(1 << 18), b"")
    except (gzip.BadGzipFile, zlib.error, EOFError) as error:
        raise InputError(f"{path}: damaged gzip file ({error}). Copy or download it again.") from None


def first_bytes(path: Path) -> bytes:
    if not path.is_file():
        raise InputError(f"{path}: {'not a regular file' if path.exists() else 'no such file'}. Check the path.")
    if not os.access(path, os.R_OK):
        raise InputError(f"{path}: no permission to read it.")
    return next(_blocks(path), b"")


def check_file(path: Path, max_bytes: int, in_lines: bool = False) -> None:
    """It is unpacked only as far as a limit, since gzip does not state a size past 4 GB."""
    zipped, size, line = first_bytes(path).startswith(b"PK\x03\x04"), 0, 0
    check_size(path, path.stat().st_size, max_bytes)
    for block in _blocks(path):
        check_size(path, size := size + len(block), max_bytes, unpacked=True)
        end = max(block.rfind(b"\n"), block.rfind(b"\r"))
        line = len(block) - end - 1 + (line if end < 0 else 0)
        if in_lines and line > limits.LINE_BYTES:
            raise InputError(
                f"{path}: a line is past the limit of {limits.LINE_BYTES / 1e6:g} MB. Write each row on its own line."
            )
    if zipped:
        with zip_archive(path) as archive:
            check_size(path, sum(part.file_size for part in archive.infolist()), max_bytes, unpacked=True)


def _decodes(path: Path, encoding: str) -> bool:
    try:
        with open_text(path, encoding) as file:
            while block := file.read(1 << 20):
                if "\0" in block:
                    return False
    except UnicodeError:
        return False
    return True


def find_encoding(path: Path) -> str:
    """The encoding that the file marks, else UTF-8, else a Windows code page."""
    with open_bytes(path) as file:
        head = file.read(1 << 16)
    if head.startswith((b"PK\x03\x04", b"\xd0\xcf\x11\xe0")):
        raise InputError(f"{path}: this is a workbook or an archive, not text. Unpack it, or save it as CSV.")
    encoding = next((name for mark, name in _MARKS if head.startswith(mark)), "utf-8")
    if encoding == "utf-8" and head.count(0) > len(head) / 4:
        encoding = "utf-16-le" if head[1::2].count(0) > head[::2].count(0) else "utf-16-be"
    if _decodes(path, encoding):
        return encoding
    # No file says which code page it is in. Only names can suffer from a wrong guess, and never silently.
    code_page = os.environ.get("EDGETWIN_ENCODING", "cp1252")
    try:
        readable = encoding == "utf-8" and _decodes(path, code_page)
    except LookupError:
        raise InputError(f"EDGETWIN_ENCODING: {code_page} is not an encoding. Try cp1250 or cp1251.") from None
    if not readable:
        raise InputError(
            f"{path}: not text, nor a known format. Save it as UTF-8, or name its code page in EDGETWIN_ENCODING."
        )
    if "EDGETWIN_ENCODING" not in os.environ:
        if not head.decode("utf-8", "ignore").isascii():
            raise InputError(
                f"{path}: only partly UTF-8. Save it as UTF-8, or name its code page in EDGETWIN_ENCODING."
            )
        log.warning(f"{path} is not UTF-8 and is read as Windows-1252. If names look wrong, set EDGETWIN_ENCODING.")
    return code_page


def key_name(text: str) -> str:
    """'Rate (pps)' and ' RATE-PPS' both become rate_pps."""
    return re.sub(r"[\W_]+", "_", text.casefold()).strip("_")


def split_unit(heading: str, endings: Container[str] = ()) -> tuple[str, str]:
    """'Level [dBm]' gives ('Level', 'dbm'). So do Level_dBm and LevelDbm, if dbm is among the `endings`."""
    bracketed = re.fullmatch(r"(.*?)[\s_]*[\[(\uff08]([^\[(]*)[\])\uff09]", heading[:200])
    ending = re.fullmatch(r"(.+)[\s_/.-]([^\W\d_]+)", heading) or re.fullmatch(r"(.*[a-z])([A-Z][a-z]+)", heading)
    if not (found := bracketed or ending):
        return heading, ""
    unit = re.sub(r"^d ?b ?", "db", found[2].strip().casefold().replace("\u03bc", "u"))
    return (found[1], unit) if bracketed or unit in endings else (heading, "")


def ap_name(text: str) -> str:
    """APs are named in headers, so their names ignore letter case and spacing as headers do."""
    return "_".join(unicodedata.normalize("NFC", text).lower().split())


def guard_formula(text: str) -> str:
    """Keep a spreadsheet from running a name such as =A1 as a formula."""
    return f"'{text}" if text.lstrip("'").startswith(_FORMULA_STARTS) else text


def unguard_formula(text: str) -> str:
    return text[1:] if text.startswith("'") and text.lstrip("'").startswith(_FORMULA_STARTS) else text


def printable(text: str) -> str:
    """Keep a terminal from obeying control characters in a name."""
    return "".join(c if c.isprintable() else ascii(c)[1:-1] for c in text)


def parse_toml(text: str, where: object) -> dict[str, Any]:
    """Nesting is measured first: the parser recurses on brackets, and takes quadratic time on a dotted key."""
    bare = _TOML_TEXT.sub(lambda found: "" if found[0].startswith("#") else "x", text)
    brackets = accumulate(1 if mark in "[{" else -1 for mark in re.findall(r"[\[\]{}]", bare))
    dots = (part.count(".") for part in re.split(r"[\n=,]", bare))
    if max(chain(brackets, dots)) > limits.NESTING_LEVELS:
        raise limits.too_deep(where)
    return tomllib.loads(text)


def read_toml(path: Path) -> dict[str, Any]:
    check_file(path, limits.SETTINGS_FILE_BYTES)
    with open_text(path, find_encoding(path)) as file:
        text = re.sub(r"\r\n?", "\n", file.read()).lstrip("\ufeff").rstrip("\x1a")
    if not text.strip():
        raise InputError(f"{path}: the file is empty. Check that it was saved.")
    text = re.sub(r"(?m)^[^=\n]*=\s*", lambda key: key[0].replace("\u00a0", " "), text)
    try:
        return parse_toml(text, path)
    except tomllib.TOMLDecodeError as error:
        found = re.search(r"line (\d+)", str(error))
        line = text.split("\n")[int(found[1]) - 1] if found else ""
        hints = {
            "[\u201c\u201d\u2018\u2019]": "Use straight quotes.",
            "[\u00a0\u200b\u2212\u2013]": "The line has a special space or dash; type it again.",
            r"=\s*\d+,\d": "Use a decimal point, not a comma.",
            r"\\": "Write paths with / or in single quotes.",
        }
        hint = next((h for p, h in hints.items() if re.search(p, line)), "Write key = value, with text in quotes.")
        raise InputError(f"{path}: not valid TOML: {error}. {hint}") from None
