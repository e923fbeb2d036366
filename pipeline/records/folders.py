"""What all records' folders have in common: a fresh place, an identity, and one writer at a time."""

import os
import platform
import re
import shlex
import shutil
import time
import uuid
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from pathlib import Path
from typing import Any

from filelock import FileLock, Timeout

from edgetwin.pipeline.cluster.environment import lasting, runs_folder
from edgetwin.pipeline.records.database import tracking_uri, without_password
from edgetwin.pipeline.records.wheel import package_versions, source_hash
from edgetwin.twin.errors import InputError
from edgetwin.twin.files.storage import check_writable


def safe_name(text: str) -> str:
    return re.sub(r"[^\w.=,-]+", "-", text).strip("-.")[:80]


def fresh_path(out: Path | None, label: str) -> Path:
    """Where a new folder will go. Nothing is made yet."""
    name = f"{time.strftime('%Y%m%d-%H%M%S')}-{safe_name(label)}-{uuid.uuid4().hex[:4]}"
    path = lasting(out) if out else runs_folder() / name
    if path.exists() and (not path.is_dir() or any(path.iterdir())):
        raise InputError(f"{path}: already holds something. Choose another folder; --resume continues a run or sweep.")
    check_writable(path)
    return path


def label_of(name: str) -> str | None:
    """What `fresh_path` was told of a folder that it named. None for a name of the user's."""
    found = re.fullmatch(r"\d{8}-\d{6}-(.+)-[0-9a-f]{4}", name)
    return found[1] if found else None


@contextmanager
def building(path: Path) -> Iterator[Path]:
    """A scratch folder whose files become those of `path` when the block ends well, unless somebody else's came first.

    A folder that exists is filled and not replaced, since it may be the working folder or a mount point.
    """
    in_place = path.is_dir()
    # Only one writer can make the first of these.
    scratch = path / ".building" if in_place else path.with_name(f".{uuid.uuid4().hex[:8]}-{path.name}")
    scratch.mkdir(parents=True)
    try:
        yield scratch
        # A JSON file marks a folder as whole, so it comes last.
        made = sorted(scratch.iterdir(), key=lambda file: file.suffix == ".json")
        if any((path / file.name).exists() for file in made):
            raise InputError(f"{path}: another command has written there. Choose another --out.")
        for source, target in [(file, path / file.name) for file in made] if in_place else [(scratch, path)]:
            try:
                source.rename(target)
            except OSError as error:
                raise InputError(f"{path}: cannot be made ({error.strerror}). Choose another --out.") from None
    finally:
        shutil.rmtree(scratch, ignore_errors=True)


def experiment_name(resumed: Mapping[str, Any] | None = None) -> str:
    return os.environ.get("MLFLOW_EXPERIMENT_NAME") or (resumed or {}).get("experiment") or "edgetwin"


def new_identity(name: str, command: str, *repeat: object) -> dict[str, Any]:
    """`uid` finds the folder's MLflow run again. `repeat` has the arguments that do the same from inside the folder."""
    return {
        "uid": uuid.uuid4().hex,
        "name": name,
        "command": command,
        "repeat": shlex.join(["edgetwin", command, *map(str, repeat)]),
        "created_ms": round(time.time() * 1000),
        "tracking_uri": without_password(tracking_uri()),
        "experiment": experiment_name(),
        "versions": {"python": platform.python_version(), **package_versions()},
        "source_sha256": source_hash(),
    }


@contextmanager
def exclusive(path: Path) -> Iterator[None]:
    lock = FileLock(path / ".lock", blocking=False)
    try:
        lock.acquire()
    except Timeout:
        raise InputError(f"{path}: another edgetwin is working in this folder. Wait for it, or end it.") from None
    try:
        yield
    finally:
        lock.release()
