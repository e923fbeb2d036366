"""Mend a SQLite store that has moved. MLflow keeps absolute paths to artifacts, and has no call that changes them."""

import shutil
import sqlite3
from contextlib import closing
from pathlib import Path
from urllib.parse import urlparse
from urllib.request import url2pathname

from edgetwin.pipeline.records.database import artifacts_beside
from edgetwin.twin.errors import log
from edgetwin.twin.files.storage import atomic

# The tables and columns that may point below an experiment's artifact location.
_POINTERS = (
    ("experiments", "artifact_location"),
    ("runs", "artifact_uri"),
    ("logged_models", "artifact_location"),
    ("model_versions", "source"),
    ("model_versions", "storage_location"),
    ("trace_tags", "value"),
)
_AT_OR_BELOW = "substr({column} || '/', 1, length(:old) + 1) = :old || '/'"


def _owned_folders(database: sqlite3.Connection, location: str) -> list[str]:
    """Those of this store's runs and models, relative to the location. Another store may share it."""
    query = "SELECT artifact_uri FROM runs UNION SELECT artifact_location FROM logged_models"
    uris = (uri or "" for (uri,) in database.execute(query))
    return [uri.removeprefix(f"{location}/") for uri in uris if uri.startswith(f"{location}/")]


def _has_moved(old: Path, new: Path, owned: list[str]) -> bool:
    """A user may have put an experiment's artifacts elsewhere on purpose, and then they must stay there."""
    if old == new or old.name != new.name:
        return False
    if any((new / folder).exists() for folder in owned):
        return True
    return old.parent.name == new.parent.name and not any((old / folder).exists() for folder in owned)


def _fetch_missing(old: Path, new: Path) -> None:
    """Release 0.1 went on writing to the old place after a move. Nothing there is changed."""
    for file in filter(Path.is_file, old.rglob("*")):
        if not (target := new / file.relative_to(old)).exists():
            with atomic(target) as scratch:
                shutil.copyfile(file, scratch)


def _repoint(database: sqlite3.Connection, old: str, new: str) -> None:
    for table, column in _POINTERS:
        change = f"UPDATE {table} SET {column} = :new || substr({column}, length(:old) + 1)"
        database.execute(f"{change} WHERE {_AT_OR_BELOW.format(column=column)}", {"old": old, "new": new})


def _repoint_folder_tags(database: sqlite3.Connection, old: Path, new: Path) -> None:
    """Run folders lie beside the artifacts, or with --out somewhere else in the project."""
    for run, text in database.execute("SELECT run_uuid, value FROM tags WHERE key = 'edgetwin.folder'").fetchall():
        for before, after in zip(old.parents[:2], new.parents[:2], strict=False):
            if Path(text).is_relative_to(before) and (moved := after / Path(text).relative_to(before)).is_dir():
                change = "UPDATE tags SET value = ? WHERE key = 'edgetwin.folder' AND run_uuid = ?"
                database.execute(change, (str(moved), run))
                break


def follow_move(file: Path) -> None:
    """Point the store at the artifacts that now lie beside it, in one transaction."""
    artifacts = artifacts_beside(file)
    with closing(sqlite3.connect(file, timeout=60)) as database, database:
        query = "SELECT DISTINCT artifact_location FROM experiments WHERE artifact_location LIKE 'file:%'"
        for (location,) in database.execute(query).fetchall():
            old, owned = Path(url2pathname(urlparse(location).path)), _owned_folders(database, location)
            if _has_moved(old, artifacts, owned):
                for folder in owned:
                    _fetch_missing(old / folder, artifacts / folder)
                _repoint(database, location, artifacts.as_uri())
                _repoint_folder_tags(database, old, artifacts)
                log.info(f"The MLflow store has moved from {old.parent}, and now uses {artifacts}.")
