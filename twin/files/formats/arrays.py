"""NumPy and MATLAB arrays. A matrix has a column for each AP; vectors and fields are columns under their own names."""

import math
import zlib
from collections.abc import Callable, Iterator
from functools import partial
from itertools import chain
from pathlib import Path
from tokenize import TokenError
from typing import IO

import numpy as np
from numpy.lib import format as npy

from edgetwin.twin import limits
from edgetwin.twin.errors import InputError
from edgetwin.twin.files.formats.sheet import Row, Sheet, array_headings, as_rows
from edgetwin.twin.files.text import check_size, first_bytes, open_bytes, zip_archive

_DAMAGE = (ValueError, OSError, EOFError, TypeError, IndexError, MemoryError, TokenError, zlib.error)
_COMPLEX = "complex values. For channel coefficients h, save the gain abs(h)**2."


def _check_claim(path: Path, file: IO[bytes]) -> None:
    """NumPy makes room for whatever an array's header claims."""
    read_header = npy.read_array_header_1_0 if npy.read_magic(file) == (1, 0) else npy.read_array_header_2_0
    shape, _, kind = read_header(file)
    claimed = math.prod(max(length, 1) for length in shape) * max(kind.itemsize, 1)
    check_size(path, claimed, limits.LOADED_FILE_BYTES, unpacked=True)


def load_numpy(path: Path) -> dict[str, np.ndarray]:
    def load(file: IO[bytes]) -> np.ndarray:
        _check_claim(path, file)
        file.seek(0)
        return npy.read_array(file, allow_pickle=False)

    try:
        if first_bytes(path).startswith(b"PK"):
            with zip_archive(path) as archive:
                return {name.removesuffix(".npy"): load(archive.open(name)) for name in archive.namelist()}
        with open_bytes(path) as file:
            return {"": load(file)}
    except InputError:
        raise
    except _DAMAGE as error:
        if "allow_pickle" in str(error):
            raise InputError(f"{path}: it holds pickled objects, which could run code. Save plain numbers.") from None
        raise InputError(f"{path}: damaged NumPy file ({error}). Save it again.") from None


def read_numpy(path: Path, wanted: Callable[[str], bool]) -> Sheet:
    return _sheet(path, load_numpy(path), wanted)


def read_matlab(path: Path, wanted: Callable[[str], bool]) -> Sheet:
    from scipy.io import matlab

    try:
        with open_bytes(path) as file:
            listed = matlab.whosmat(file)
            shapes = {name: shape for name, shape, kind in listed if kind in ("double", "single") or "int" in kind}
            check_size(path, 8 * sum(map(math.prod, shapes.values())), limits.LOADED_FILE_BYTES, unpacked=True)
            loaded = matlab.loadmat(file, variable_names=list(shapes))
    except InputError:
        raise
    except (*_DAMAGE, matlab.MatReadError) as error:
        raise InputError(f"{path}: damaged MATLAB file ({error}). Save it again.") from None
    if not shapes:
        found = ", ".join(f"{name} ({kind})" for name, _, kind in listed) or "nothing"
        raise InputError(f"{path}: no full numeric array, only {found}. Save the matrix as a variable of its own.")
    return _sheet(path, {name: loaded[name] for name in shapes}, wanted)


def _the_matrix(path: Path, variables: dict[str, np.ndarray], wanted: Callable[[str], bool]) -> str | None:
    """The name of the array to read as places by APs, or None if the file is a table of vectors."""
    if len(variables) == 1:
        return next(iter(variables))
    named = [name for name in variables if wanted(name)]
    matrices = [name for name in named or variables if variables[name].squeeze().ndim > 1]
    matrices = matrices or [name for name in variables if variables[name].squeeze().ndim > 1]
    if len(matrices) > 1:
        found = ", ".join(f"{name} {variables[name].shape}" for name in matrices)
        raise InputError(f"{path}: it holds several arrays: {found}. Name one with --columns.")
    return matrices[0] if matrices else None


def _is_mesh(variables: dict[str, np.ndarray], name: str) -> bool:
    """Whether the array is [aps, triangles], with a centre for each."""
    values, centres_m = variables[name], variables["cell_centers"]
    return values.ndim == 2 and centres_m.shape in ((values.shape[1], 3), (3, values.shape[1]))


def traced_cells(
    path: Path, variables: dict[str, np.ndarray], name: str
) -> tuple[np.ndarray, np.ndarray, np.ndarray | None]:
    """Of a ray tracer's file: the values [cells, aps], the centres [rows, columns, 2], and which cells are allowed."""
    values, centres_m, allowed = variables[name], variables["cell_centers"], variables.get("allowed")
    if _is_mesh(variables, name):
        raise InputError(
            f"{path}: this is a map on a mesh, with {values.shape[1]:,} triangles and no rows or columns. Trace a "
            "flat grid, or make a map of it with edgetwin convert --quantity gain and then edgetwin fit."
        )
    shape = centres_m.shape[:-1]
    fits = centres_m.ndim == 3 and centres_m.shape[2] > 1 and values.shape[1:] == shape and values.size
    if not fits or (allowed is not None and allowed.shape != shape):
        found = ", ".join(
            f"{key} {variables[key].shape}" for key in (name, "cell_centers", "allowed") if key in variables
        )
        raise InputError(
            f"{path}: the shapes {found} do not fit. Save {name} as [aps, rows, columns], cell_centers as "
            "[rows, columns, 3], and any allowed as [rows, columns]."
        )
    if values.dtype.kind == "c":
        raise InputError(f"{path}: {_COMPLEX}")
    allowed = None if allowed is None else allowed.ravel() != 0
    return values.reshape(len(values), -1).T, centres_m[..., :2].astype(float), allowed


def _as_places(path: Path, variables: dict[str, np.ndarray], wanted: Callable[[str], bool]) -> dict[str, np.ndarray]:
    """A ray tracer's grid or mesh, with a row for each cell where users stand."""
    if variables.keys() >= {"cell_centers", "path_gain"} and _is_mesh(variables, "path_gain"):
        gain, centres_m = variables["path_gain"].T, variables["cell_centers"]
        x_m, y_m, _ = centres_m.T if len(centres_m) == len(gain) else centres_m
        return {"path_gain": gain, "x_m": x_m, "y_m": y_m}
    layers = [name for name, array in variables.items() if array.ndim == 3 and name != "cell_centers"]
    if "cell_centers" not in variables or not layers:
        return variables
    name = next(filter(wanted, layers), "path_gain" if "path_gain" in layers else layers[0])
    values, centres_m, allowed = traced_cells(path, variables, name)
    kept = slice(None) if allowed is None else allowed
    return {name: values[kept], "x_m": centres_m[..., 0].ravel()[kept], "y_m": centres_m[..., 1].ravel()[kept]}


def _sheet(path: Path, variables: dict[str, np.ndarray], wanted: Callable[[str], bool]) -> Sheet:
    variables = _as_places(path, variables, wanted)
    variables = {name: array for name, array in variables.items() if array.size > 1} or variables
    for array in variables.values():
        if array.dtype.names:
            return Sheet(partial(_rows, list(array.dtype.names), [array[f].ravel() for f in array.dtype.names]))
    name = _the_matrix(path, variables, wanted)
    columns, places = [], max(array.size for array in variables.values())
    if name is not None:
        matrix = variables.pop(name)
        shape, matrix = matrix.shape, matrix.squeeze() if matrix.ndim > 2 else matrix
        if matrix.ndim > 2 or not matrix.size:
            raise InputError(
                f"{path}: an array of shape {shape}. Give it a row for each place and a column for each AP."
            )
        if matrix.dtype.kind == "c":
            raise InputError(f"{path}: {_COMPLEX}")
        limits.check_columns(matrix.size // len(np.atleast_1d(matrix)), path)
        columns = list(np.atleast_2d(matrix.T))
        places = len(columns[0])
    vectors = {key: array.ravel() for key, array in variables.items() if array.squeeze().shape == (places,)}
    rows = partial(_rows, [*array_headings(len(columns)), *vectors], [*columns, *vectors.values()])
    return Sheet(rows, name or "", array_columns=len(columns))


def _rows(headings: list[str], columns: list[np.ndarray]) -> Iterator[Row]:
    yield Row(0, headings)
    rows = max(1, 100_000 // len(columns))
    blocks = (
        [_values(column[start : start + rows]) for column in columns] for start in range(0, len(columns[0]), rows)
    )
    yield from as_rows(chain.from_iterable(zip(*block, strict=True) for block in blocks))


def _values(column: np.ndarray) -> list[object]:
    # Single precision keeps its own shortest digits, so that a marker such as -999.9 still matches.
    return (column.astype(str) if column.dtype == np.float32 or column.dtype.kind == "M" else column).tolist()
