"""Load a user's own function, named as FILE.py:FUNCTION."""

from collections.abc import Callable, Collection, Sequence
from functools import wraps
from pathlib import Path
from traceback import extract_tb
from typing import Any

from edgetwin.twin import limits
from edgetwin.twin.errors import InputError
from edgetwin.twin.files.loading import split_function
from edgetwin.twin.files.storage import read_json, write_bytes, write_json
from edgetwin.twin.files.text import check_file

_KEPT = "functions.json"


def load_function(reference: str, original: str | None = None) -> Callable[..., Any]:
    """A copy of an `original` file is told that it is there, so that it still finds the data beside it."""
    file, name = split_function(reference)
    if not name:
        raise InputError(f"{reference}: name a function as FILE.py:FUNCTION.")
    check_file(Path(file), limits.SETTINGS_FILE_BYTES)
    # The function is not importable under this name, so Ray sends it by value and workers need no copy of the file.
    namespace: dict[str, Any] = {"__name__": __name__, "__file__": original or file}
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


def load_functions(references: Sequence[str]) -> dict[str, Callable[..., Any]]:
    """Those of --with, by name."""
    functions = {reference.rpartition(":")[2]: load_function(reference) for reference in references}
    if len(functions) < len(references):
        raise InputError("--with: two functions have one name, which labels their rows. Rename one.")
    return functions


def keep_functions(references: Sequence[str], folder: Path) -> list[str]:
    """Store their code in a record, so that a resume needs no --with, and give their references from there.

    A name given anew wins.
    """
    kept = kept_names(folder)
    for file, name in map(split_function, references):
        write_bytes(_copy(folder, name[1:]), Path(file).read_bytes())
        kept[name[1:]] = str(Path(file).resolve())
    if references:
        write_json(folder / _KEPT, {"functions": kept})
    return [f"{_copy(Path(), name)}:{name}" for name in kept]


def _copy(folder: Path, name: str) -> Path:
    return folder / "inputs" / f"with-{name}.py"


def kept_names(folder: Path) -> dict[str, str]:
    """Each stored function's name, and where its file was."""
    return read_json(folder / _KEPT)["functions"] if (folder / _KEPT).is_file() else {}


def kept_functions(folder: Path, but: Collection[str] = ()) -> dict[str, Callable[..., Any]]:
    kept = {name: file for name, file in kept_names(folder).items() if name not in but}
    return {name: load_function(f"{_copy(folder, name)}:{name}", file) for name, file in kept.items()}
