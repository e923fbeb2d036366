"""Parquet, streamed."""

from collections.abc import Iterator
from contextlib import contextmanager
from functools import partial
from pathlib import Path
from typing import Any

from edgetwin.twin.errors import InputError
from edgetwin.twin.files.formats.sheet import Row, Sheet, as_rows
from edgetwin.twin.files.storage import check_parquet_format
from edgetwin.twin.files.text import check_size, open_bytes


@contextmanager
def _opened(path: Path) -> Iterator[Any]:
    import pyarrow as pa
    import pyarrow.parquet as pq

    try:
        with open_bytes(path) as source, pq.ParquetFile(source, pre_buffer=False) as file:
            check_parquet_format(file, path)
            yield file
    except (pa.ArrowException, OSError) as error:
        raise InputError(f"{path}: damaged Parquet file ({error}). Export it again.") from None


def _value(scalar: Any) -> Any:
    try:
        return scalar.as_py()
    except (OverflowError, ValueError):
        # Such as a date past the year 9999, which databases write for "never". It matters only if it is read.
        return f"unreadable {scalar.type} {getattr(scalar, 'value', '')}"


def _values(column: Any) -> list[Any]:
    try:
        return column.to_pylist()
    except (OverflowError, ValueError):
        return [_value(scalar) for scalar in column]


def _records(file: Any) -> Iterator[tuple[Any, ...]]:
    for batch in file.iter_batches(max(100, 100_000 // max(len(file.schema_arrow), 1)), use_threads=False):
        yield from zip(*map(_values, batch.columns), strict=True)


def _rows(path: Path) -> Iterator[Row]:
    with _opened(path) as file:
        yield from as_rows([file.schema_arrow.names], first_line=0)
        yield from as_rows(_records(file))


def read_parquet(path: Path, max_bytes: int) -> Sheet:
    with _opened(path) as file:
        unpacked = sum(file.metadata.row_group(group).total_byte_size for group in range(file.num_row_groups))
        # A column of one value packs into a few bytes, however many rows it claims.
        unpacked = max(unpacked, file.metadata.num_rows * file.metadata.num_columns)
    check_size(path, unpacked, max_bytes, unpacked=True)
    return Sheet(partial(_rows, path))
