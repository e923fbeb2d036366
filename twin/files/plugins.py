"""Load a user's own function, named as FILE.py:FUNCTION."""

from collections.abc import Callable
from functools import wraps
from pathlib import Path
from traceback import extract_tb
from typing import Any

from edgetwin.twin import limits
from edgetwin.twin.errors import InputError
from edgetwin.twin.files.loading import split_function
from edgetwin.twin.files.text import check_file


def load_function(reference: str) -> Callable[..., Any]:
    file, name = split_function(reference)
    if not name:
        raise InputError(f"{reference}: name a function as FILE.py:FUNCTION.")
    check_file(Path(file), limits.SETTINGS_FILE_BYTES)
    # The function is not importable under this name, so Ray sends it by value and workers need no copy of the file.
    namespace: dict[str, Any] = {"__name__": __name__, "__file__": file}
    try:
        exec(compile(Path(file).read_bytes(), file, "exec"), namespace)
    except Exception as error:
        raise InputError(f"{file}: failed to load: {type(error).__name__}: {error}") from error
    if not callable(function := namespace.get(name[1:])):
        raise InputError(f"{file}: has no function {name[1:]}. Check the name after the colon.")

    @wraps(function)
    def located(*arguments: Any) -> Any:
        try:
            return function(*arguments)
        except Exception as error:
            lines = [f", line {frame.lineno}" for frame in extract_tb(error.__traceback__) if frame.filename == file]
            raise InputError(f"{reference}{''.join(lines[-1:])}: {type(error).__name__}: {error}") from error

    return located


def load_functions(references: list[str]) -> dict[str, Callable[..., Any]]:
    """Those of --with, by name."""
    functions = {reference.rpartition(":")[2]: load_function(reference) for reference in references}
    if len(functions) < len(references):
        raise InputError("--with: two functions have one name, which labels their rows. Rename one.")
    return functions
