"""Run a user's own function or class, named as FILE.py:NAME, and keep it in a record."""

import sys
from collections.abc import Callable, Collection, Iterator, Mapping, Sequence
from contextlib import chdir, contextmanager, nullcontext
from functools import cached_property
from importlib import invalidate_caches
from pathlib import Path
from traceback import extract_tb
from types import ModuleType
from typing import Any, Self

from edgetwin.twin.errors import InputError
from edgetwin.twin.files.bundle import Bundle
from edgetwin.twin.files.loading import split_function
from edgetwin.twin.files.storage import read_json, write_json

_KEPT = "functions.json"


class _Namespace:
    """A bundle's modules. Python knows them only while its code runs, so two bundles may each have a `layers.py`."""

    def __init__(self, bundle: Bundle, file: Path) -> None:
        invalidate_caches()
        self._bundle, self._folder, taken = bundle, file.parent, {*sys.modules, *sys.stdlib_module_names}
        self.main = ModuleType("_" * (file.stem in taken) + file.stem)
        self.main.__file__ = str(file)
        self._modules = {self.main.__name__: self.main}
        beside = [
            Path(name).with_suffix("").parts for name in bundle.files if name.endswith(".py") and name != file.name
        ]
        self._names = {*self._modules, *(".".join(parts[: i + 1]) for parts in beside for i in range(len(parts)))}
        self._path = [str(self._folder)] if beside else []
        # Code that opens its data by a bare name must find it, wherever it has been sent.
        self._displaced = not all(Path(name).exists() for name in bundle.files if not name.endswith(".py"))

    @contextmanager
    def entered(self) -> Iterator[None]:
        hidden = {name: sys.modules.pop(name) for name in self._names if name in sys.modules}
        sys.modules.update(self._modules)
        sys.path[:0] = self._path
        wrote_none, sys.dont_write_bytecode = sys.dont_write_bytecode, True
        try:
            with chdir(self._folder) if self._displaced else nullcontext():
                yield
        finally:
            sys.dont_write_bytecode = wrote_none
            for folder in filter(sys.path.__contains__, self._path):
                sys.path.remove(folder)
            self._modules |= {name: sys.modules.pop(name) for name in self._names if name in sys.modules}
            sys.modules.update(hidden)

    def place_of(self, error: Exception) -> tuple[Path, int | None] | None:
        """The last of the user's lines that it passed through, in the file as the user knows it."""
        places = [(frame.filename, frame.lineno) for frame in extract_tb(error.__traceback__)]
        places += [(error.filename or "", error.lineno)] if isinstance(error, SyntaxError) else []
        known = {str(self._folder / name): self._bundle.origin.parent / name for name in self._bundle.files}
        return next(((known[file], line) for file, line in reversed(places) if file in known), None)


class UserCode:
    """A call passes on its `options`. It is run when first needed, and afresh in each process that it is sent to."""

    def __init__(
        self, bundle: Bundle, name: str, options: Mapping[str, Any] | None = None, pinned: bool = False
    ) -> None:
        """A `pinned` file is told that it is at its origin, whatever is there now."""
        self.bundle, self.__name__, self._options, self._pinned = bundle, name, options or {}, pinned

    @classmethod
    def read(cls, reference: str, options: Mapping[str, Any] | None = None) -> Self:
        file, name = split_function(reference)
        if not name:
            raise InputError(f"{reference}: name a function as FILE.py:FUNCTION.")
        return cls(Bundle.read(Path(file), options), name[1:], options)

    def __str__(self) -> str:
        return f"{self.bundle.origin}:{self.__name__}"

    def __reduce__(self) -> tuple[Any, ...]:
        return type(self), (self.bundle, self.__name__, self._options, self._pinned)

    def __deepcopy__(self, memo: object) -> Self:
        return self

    @cached_property
    def _namespace(self) -> _Namespace:
        return _Namespace(self.bundle, self.bundle.origin if self._pinned else self.bundle.on_disk())

    @contextmanager
    def running(self, doing: str = "") -> Iterator[None]:
        """For any call into it, or into what it made. A fault there is bad input, and shows its file and line."""
        try:
            with self._namespace.entered():
                yield
        except Exception as error:
            file, line = self._namespace.place_of(error) or (self.bundle.origin, None)
            where = (str(self) if file == self.bundle.origin else str(file)) + f", line {line}" * bool(line)
            raise InputError(f"{where}: {doing}{type(error).__name__}: {error}") from error

    @cached_property
    def loaded(self) -> Callable[..., Any]:
        main = vars(self._namespace.main)
        with self.running("failed to load: "):
            exec(compile(self.bundle.files[self.bundle.origin.name], main["__file__"], "exec", dont_inherit=True), main)
        if not callable(found := main.get(self.__name__)):
            raise InputError(
                f"{self.bundle.origin}: has no function or class {self.__name__}. Check the name after the colon."
            )
        return found

    def __call__(self, *arguments: Any) -> Any:
        function = self.loaded
        with self.running():
            return function(*arguments, **self._options)

    def write(self, folder: Path) -> str:
        """Gives the reference to the copy."""
        return f"{self.bundle.write(folder)}:{self.__name__}"


def _tried(code: UserCode) -> UserCode:
    assert callable(code.loaded)
    return code


def load_function(reference: str) -> UserCode:
    return _tried(UserCode.read(reference))


def load_functions(references: Sequence[str]) -> dict[str, UserCode]:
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
    for code in map(UserCode.read, references):
        code.write(folder / "inputs" / f"with-{code.__name__}")
        kept[code.__name__] = str(code.bundle.origin)
    if references:
        write_json(folder / _KEPT, {"functions": kept})
    return [f"inputs/with-{name}/{Path(file).name}:{name}" for name, file in kept.items()]


def kept_names(folder: Path) -> dict[str, str]:
    """Each stored function's name, and where its file was."""
    return read_json(folder / _KEPT)["functions"] if (folder / _KEPT).is_file() else {}


def _kept(folder: Path, name: str, origin: Path) -> UserCode:
    if (copy := folder / "inputs" / f"with-{name}" / origin.name).parent.is_dir():
        return UserCode(Bundle(origin, Bundle.read(copy).files), name)
    # Releases up to 0.3 kept the one file, which finds any data beside its original.
    source = Bundle.read(copy := folder / "inputs" / f"with-{name}.py").files[copy.name]
    return UserCode(Bundle(origin, {origin.name: source}), name, pinned=True)


def kept_functions(folder: Path, but: Collection[str] = ()) -> dict[str, UserCode]:
    return {
        name: _tried(_kept(folder, name, Path(file))) for name, file in kept_names(folder).items() if name not in but
    }
