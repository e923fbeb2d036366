"""Write files whole or not at all, each with its format version."""

import csv
import json
import math
import os
import uuid
from collections.abc import Iterable, Iterator, Mapping, Sequence
from contextlib import contextmanager
from itertools import islice
from pathlib import Path
from typing import Any

from edgetwin.twin.errors import InputError
from edgetwin.twin.files.text import guard_formula

FORMAT = 2


def check_format(version: object, path: Path, newest: int = FORMAT) -> None:
    if str(version) not in map(str, range(1, newest + 1)):
        raise InputError(f"{path}: format {version}, but this edgetwin reads formats up to {newest}. Upgrade edgetwin.")


def check_output(path: Path, suffixes: Sequence[str], inputs: Iterable[Path | str | None] = ()) -> None:
    """Refuse a file that cannot be written, before the work rather than after it."""
    if path.suffix.lower() not in suffixes or path.is_dir():
        raise InputError(f"{path}: name a file that ends in {' or '.join(suffixes)}.")
    if any(source and path.resolve() == Path(source).resolve() for source in inputs):
        raise InputError(f"{path}: this is also an input. Choose another name.")
    check_writable(path.parent)


def check_writable(folder: Path) -> None:
    existing = next(path for path in (folder.absolute(), *folder.absolute().parents) if path.exists())
    if not existing.is_dir() or not os.access(existing, os.W_OK):
        raise InputError(f"{folder}: cannot write there. Choose another place.")


@contextmanager
def atomic(path: Path) -> Iterator[Path]:
    """A scratch path that takes the place of `path` once the block has ended well."""
    path.parent.mkdir(parents=True, exist_ok=True)
    scratch = path.with_name(f".{uuid.uuid4().hex[:8]}-{path.name}")
    try:
        yield scratch
        with scratch.open("rb+") as file:
            os.fsync(file.fileno())
        scratch.replace(path)
    finally:
        scratch.unlink(missing_ok=True)


def write_bytes(path: Path, content: bytes) -> None:
    with atomic(path) as scratch:
        scratch.write_bytes(content)


def finite(value: Any) -> Any:
    """The value with None for every infinity and NaN in it, which JSON cannot hold."""
    if isinstance(value, Mapping):
        return {key: finite(item) for key, item in value.items()}
    if isinstance(value, list | tuple):
        return [finite(item) for item in value]
    return None if isinstance(value, float) and not math.isfinite(value) else value


def write_json(path: Path, content: Mapping[str, Any]) -> None:
    write_bytes(path, f"{json.dumps({'format': FORMAT, **finite(content)}, indent=2)}\n".encode())


def read_json(path: Path) -> dict[str, Any]:
    try:
        content = json.loads(path.read_bytes())
        check_format(content["format"], path)
    except (OSError, json.JSONDecodeError, UnicodeError, KeyError, TypeError, RecursionError) as error:
        raise InputError(f"{path}: missing or damaged ({error}).") from None
    return dict(content)


def write_parquet(path: Path, table: Any) -> None:
    """Store an Arrow table."""
    import pyarrow.parquet as pq

    with atomic(path) as scratch:
        pq.write_table(table.replace_schema_metadata({"edgetwin.format": str(FORMAT)}), scratch)


def read_parquet(path: Path) -> Any:
    import pyarrow.parquet as pq

    with pq.ParquetFile(path) as file:
        check_parquet_format(file, path)
        return file.read()


def check_parquet_format(file: Any, path: Path) -> None:
    check_format((file.schema_arrow.metadata or {}).get(b"edgetwin.format", b"1").decode(), path)


def write_rows(path: Path, columns: Mapping[str, type], rows: Iterable[Sequence[Any]]) -> None:
    """Stream rows into CSV or Parquet, by the path's ending. None is an empty cell."""
    with atomic(path) as scratch:
        if path.suffix.lower() == ".parquet":
            _stream_parquet(scratch, columns, iter(rows))
            return
        with scratch.open("w", newline="", encoding="utf-8") as file:
            writer = csv.writer(file, lineterminator="\n")
            writer.writerow(columns)
            writer.writerows([guard_formula(cell) if isinstance(cell, str) else cell for cell in row] for row in rows)


def _stream_parquet(path: Path, columns: Mapping[str, type], rows: Iterator[Sequence[Any]]) -> None:
    import pyarrow as pa
    import pyarrow.parquet as pq

    types = {str: pa.string(), int: pa.int64(), float: pa.float64(), bool: pa.bool_()}
    schema = pa.schema([(name, types[kind]) for name, kind in columns.items()], {"edgetwin.format": str(FORMAT)})
    blocks = iter(lambda: list(islice(rows, max(100, 200_000 // len(columns)))), [])
    tables = (pa.table(list(zip(*block, strict=True)), schema=schema) for block in blocks)
    with pq.ParquetWriter(path, schema) as writer:
        # The writer holds a record of every column of every row group until the end, so wide tables need few groups.
        while group := list(islice(tables, 1 + len(columns) // 16)):
            writer.write_table(pa.concat_tables(group))
