"""Numba compilation, with one on-disk cache for the whole project."""

import atexit
import hashlib
import os
import re
import shutil
import sys
import tempfile
import time
from collections.abc import Callable
from contextlib import suppress
from functools import cache
from pathlib import Path
from typing import Any, TypeVar, cast

import numba

from edgetwin.twin.linking import through_pointer

Function = TypeVar("Function", bound=Callable[..., Any])

_ROOT = Path(__file__).parent.parent
# A folder of compiled code that nothing has used for so long is removed.
_KEPT_S = 30 * 24 * 3600


@cache
def _sources(module: str) -> frozenset[str]:
    """The text and age of this module and of all that it imports, whose constants may end up in its kernels too."""
    path = _ROOT.joinpath(*module.split(".")[1:]).with_suffix(".py")
    if not module.startswith("edgetwin.") or not path.is_file():
        return frozenset()
    source, imported = path.read_text("utf-8"), []
    for package, names in re.findall(r"^from (edgetwin\S*) import (.*)", source, re.MULTILINE):
        is_folder = _ROOT.joinpath(*package.split(".")[1:]).is_dir()
        imported += [f"{package}.{name}" for name in names.split(", ")] if is_folder else [package]
    own = f"{hashlib.sha256(source.encode()).hexdigest()} {path.stat().st_mtime_ns}"
    return frozenset([own]).union(*map(_sources, imported))


def _is_writable(folder: Path) -> bool:
    try:
        folder.mkdir(mode=0o700, parents=True, exist_ok=True)
        tempfile.TemporaryFile(dir=folder).close()
    except OSError:
        return False
    return True


@cache
def _cache_home() -> Path:
    home = os.environ.get("NUMBA_CACHE_DIR") or os.environ.get("XDG_CACHE_HOME") or Path.home() / ".cache"
    if _is_writable(folder := Path(home) / "edgetwin"):
        return folder
    user = os.getuid() if hasattr(os, "getuid") else 0
    folder = Path(tempfile.gettempdir()) / f"edgetwin-kernels-{user}"
    # What is cached gets run, so in a shared place the folder must be this user's alone.
    if _is_writable(folder) and folder.lstat().st_uid == user and not folder.lstat().st_mode & 0o022:
        return folder
    folder = Path(tempfile.mkdtemp(prefix="edgetwin-kernels-"))
    atexit.register(shutil.rmtree, folder, ignore_errors=True)
    return folder


@cache
def _remove_unused() -> None:
    """Each release and each edit leaves folders behind. Other installs may share the cache, so only age tells."""
    for folder in _cache_home().glob("[0-9a-f]" * 16):
        with suppress(OSError):
            if folder.stat().st_mtime < time.time() - _KEPT_S:
                shutil.rmtree(folder)


@cache
def cache_folder(*modules: str) -> Path:
    """A folder named after the sources of these modules' kernels.

    Numba notices a change to a function's own file only, and would keep a stale copy of what it calls in others.
    """
    sources = sorted(frozenset().union(*map(_sources, modules)))
    name = hashlib.sha256(f"{_ROOT} {sys.version} {numba.__version__} {sources}".encode()).hexdigest()
    folder = _cache_home() / name[:16]
    try:
        os.utime(folder)
    except OSError:
        _remove_unused()
    return folder


def _compile(function: Function, **options: object) -> Function:
    users_folder, numba.config.CACHE_DIR = numba.config.CACHE_DIR, str(cache_folder(function.__module__))
    try:
        return cast(Function, numba.njit(error_model="numpy", no_cfunc_wrapper=True, **options)(function))
    finally:
        numba.config.CACHE_DIR = users_folder


def kernel(function: Function) -> Function:
    """Compile a function that allocates. Division by zero gives infinity, as in NumPy."""
    return _compile(function, cache=True, nogil=True, _nrt=True)


def inner(function: Function) -> Function:
    """Compile a function that only kernels call, and that allocates nothing.

    Without reference counting, passing a tuple of arrays costs nothing.
    """
    return _compile(function, no_cpython_wrapper=True, _nrt=False)


def linked(function: Function) -> Function:
    """Compile a function that allocates nothing, apart from its callers and only once it is reached: see linking.py.

    Python and kernels may both call it. It must return numbers, a truth value or nothing.
    """
    return cast(Function, through_pointer(_compile(function, cache=True, nogil=True, _nrt=False)))


def linked_inner(function: Function) -> Function:
    """As `linked`, for one that only kernels call. Taking many arrays from Python is slow to compile."""
    return cast(Function, through_pointer(_compile(function, cache=True, no_cpython_wrapper=True, _nrt=False)))


def inlined(function: Function) -> Function:
    """As `inner`, but pasted into its callers: a call would copy every array of the tuples that it passes."""
    return _compile(function, forceinline=True, no_cpython_wrapper=True, _nrt=False)


def vectorised(function: Function) -> Function:
    """As `inlined`, for finite numbers only. Sums may be reordered, which lets loops use vector instructions."""
    return _compile(function, forceinline=True, no_cpython_wrapper=True, _nrt=False, fastmath=True)
