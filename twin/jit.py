"""Numba compilation, with one on-disk cache for the whole project."""

import hashlib
import os
import sys
import tempfile
from collections.abc import Callable
from functools import cache
from pathlib import Path
from typing import Any, TypeVar, cast

import numba

Function = TypeVar("Function", bound=Callable[..., Any])

# These hold no kernel, but their record layouts and tables are compiled into others'.
_FROZEN_INTO_KERNELS = ("problem.py", "records.py", "channel.py")


@cache
def cache_folder() -> Path:
    """A folder named after every source file that holds kernels.

    Numba notices a change to a function's own file only, and would keep a stale copy of what it calls in others.
    """
    root = Path(__file__).parent.parent
    digest = hashlib.sha256(f"{root} {sys.version} {numba.__version__}".encode())
    for path in sorted(path for package in ("twin", "solver", "model") for path in (root / package).rglob("*.py")):
        if b"twin.jit" in (source := path.read_bytes()) or path.name in _FROZEN_INTO_KERNELS:
            digest.update(source + str(path.stat().st_mtime_ns).encode())
    home = os.environ.get("NUMBA_CACHE_DIR") or os.environ.get("XDG_CACHE_HOME") or Path.home() / ".cache"
    folder = Path(home) / "edgetwin" / digest.hexdigest()[:16]
    try:
        folder.mkdir(parents=True, exist_ok=True)
        tempfile.TemporaryFile(dir=folder).close()
    except OSError:
        return Path(tempfile.mkdtemp(prefix="edgetwin-kernels-"))
    return folder


def _compile(function: Function, **options: bool) -> Function:
    users_folder, numba.config.CACHE_DIR = numba.config.CACHE_DIR, str(cache_folder())
    try:
        return cast(Function, numba.njit(error_model="numpy", no_cfunc_wrapper=True, **options)(function))
    finally:
        numba.config.CACHE_DIR = users_folder


def kernel(function: Function) -> Function:
    """Compile a function that Python calls, or that allocates. Division by zero gives infinity, as in NumPy."""
    return _compile(function, cache=True, nogil=True, _nrt=True)


def inner(function: Function) -> Function:
    """Compile a function that only kernels call, and that allocates nothing.

    Without reference counting, passing a tuple of arrays costs nothing.
    """
    return _compile(function, no_cpython_wrapper=True, _nrt=False)
