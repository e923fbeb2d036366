"""A user's Python file with what it needs from beside it, held as bytes so that it can go anywhere.

That is every module there that it imports, and every file that a string in this code or in its options names. A string
may be a pattern such as `weights/*.pt`, and each field of an f-string stands for anything.
"""

import ast
import hashlib
import os
import re
import sys
from collections.abc import Iterable, Iterator, Mapping
from contextlib import suppress
from dataclasses import dataclass
from functools import cached_property, lru_cache
from pathlib import Path
from typing import Any

from edgetwin.twin import limits
from edgetwin.twin.errors import log
from edgetwin.twin.files.storage import write_bytes
from edgetwin.twin.files.text import check_file

_PACKAGE = Path(__file__).parents[2]
_MOST_BYTES = 200_000_000
# A sweep reads the same weights for each of its trials, and should hold them once.
_shared = lru_cache(32)(lambda content: content)


def _strings(value: Any) -> Iterator[str]:
    if isinstance(value, str):
        yield value
    elif isinstance(value, Mapping | list | tuple):
        for item in value.values() if isinstance(value, Mapping) else value:
            yield from _strings(item)


def _mentions(source: bytes, package: list[str]) -> tuple[list[str], list[str]]:
    """The dotted names that it imports, and its strings. A fault in its syntax shows when it is run."""
    modules, strings = [], []
    with suppress(SyntaxError, ValueError):
        for node in ast.walk(ast.parse(source)):
            if isinstance(node, ast.Import):
                modules += [alias.name for alias in node.names]
            elif isinstance(node, ast.ImportFrom):
                base = package[: len(package) + 1 - node.level] if node.level else []
                modules += [".".join(filter(None, [*base, node.module, alias.name])) for alias in node.names]
            elif isinstance(node, ast.JoinedStr):
                strings.append("".join(str(v.value) if isinstance(v, ast.Constant) else "*" for v in node.values))
            elif isinstance(node, ast.Constant) and isinstance(node.value, str):
                strings.append(node.value)
    return modules, strings


def _module_files(folder: Path, dotted: str) -> Iterator[Path]:
    """Python's own modules and ours are never a user's, even in a checkout."""
    top = (parts := dotted.split("."))[0]
    if not all(map(str.isidentifier, parts)) or top in {*sys.stdlib_module_names, "edgetwin"} or len(dotted) > 200:
        return
    if (folder / top).resolve() != (_PACKAGE / top).resolve():
        for path in (folder.joinpath(*parts[: depth + 1]) for depth in range(len(parts))):
            yield from filter(Path.is_file, (path / "__init__.py", path.with_suffix(".py")))


def _named_files(folder: Path, patterns: Iterable[str]) -> Iterator[Path]:
    """A folder that is named is searched in turn, as in `HERE / "weights" / "first.pt"`."""
    for pattern in patterns:
        with suppress(OSError, ValueError):
            for path in sorted(folder.glob(pattern)):
                if path.is_file():
                    yield path
                elif path.is_dir() and not path.is_symlink():
                    yield from _named_files(path, patterns)


def _may_name_a_file(text: str) -> bool:
    return bool(re.search(r"\w", text)) and "\n" not in text and not Path(text).anchor and ".." not in Path(text).parts


@dataclass(frozen=True, eq=False)
class Bundle:
    origin: Path  # Where its main file is, or was
    files: Mapping[str, bytes]  # By their paths from that file's folder

    @classmethod
    def read(cls, file: Path, options: Mapping[str, Any] | None = None) -> "Bundle":
        check_file(file, limits.SETTINGS_FILE_BYTES)
        folder, files, patterns = file.absolute().parent, {}, set(_strings(options))
        for path in (sources := [file.absolute()]):
            if (name := path.relative_to(folder).as_posix()) not in files:
                files[name] = path.read_bytes()
                modules, strings = _mentions(files[name], name.split("/")[:-1])
                sources += [found for dotted in (*modules, *strings) for found in _module_files(folder, dotted)]
                patterns.update(strings)
        for path in dict.fromkeys(_named_files(folder, sorted(filter(_may_name_a_file, patterns)))):
            if path.stat().st_size + sum(map(len, files.values())) <= _MOST_BYTES:
                files[path.relative_to(folder).as_posix()] = _shared(path.read_bytes())
            else:
                log.warning(f"{path} is too large to travel with {file.name}. Name it by a path that every node has.")
        return cls(file.absolute(), files)

    @cached_property
    def digest(self) -> str:
        hashes = [(name, hashlib.sha256(content).hexdigest()) for name, content in sorted(self.files.items())]
        return hashlib.sha256(ascii((self.origin.name, hashes)).encode()).hexdigest()

    def _is_in(self, folder: Path) -> bool:
        with suppress(OSError):
            return all((folder / name).read_bytes() == content for name, content in self.files.items())
        return False

    def write(self, folder: Path) -> Path:
        """Gives the main file there."""
        for name, content in {} if self._is_in(folder) else self.files.items():
            write_bytes(folder / name, content)
        return folder / self.origin.name

    def on_disk(self) -> Path:
        """The main file: the original while nothing there has changed, and otherwise a copy."""
        if self._is_in(self.origin.parent):
            return self.origin
        return self.write(
            Path(os.environ.get("XDG_CACHE_HOME") or Path.home() / ".cache", "edgetwin-code", self.digest)
        )
