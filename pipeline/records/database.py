"""Which MLflow store a command uses, and the SQLite file behind the default one."""

import os
import re
import sqlite3
from collections.abc import Mapping
from contextlib import closing
from pathlib import Path
from typing import Any
from urllib.parse import unquote

from edgetwin.pipeline.cluster.environment import lasting, runs_folder

# The tag by which a folder finds its run.
UID = "edgetwin.uid"
_SQLITE = "sqlite:///"
_DEFAULT_FILE = Path("runs/mlflow.db")
_DATABASE_SERVERS = re.compile(r"(postgresql|mysql|mssql)[+:]")


def sqlite_uri(file: Path) -> str:
    """SQLAlchemy would read % as an escape, and ? as the start of options."""
    return _SQLITE + str(file).replace("%", "%25").replace("?", "%3F")


def sqlite_file(uri: str) -> Path | None:
    """None for any other kind of store."""
    return Path(unquote(uri.removeprefix(_SQLITE).partition("?")[0])) if uri.startswith(_SQLITE) else None


def without_password(uri: str) -> str:
    return re.sub(r"(?<=://)[^/@]*@", "", uri)


def tracking_uri() -> str:
    uri = os.environ.get("MLFLOW_TRACKING_URI") or sqlite_uri(_DEFAULT_FILE)
    if file := sqlite_file(uri):
        _, mark, options = uri.partition("?")
        return sqlite_uri(lasting(file)) + mark + options
    return uri


def artifacts_beside(file: Path) -> Path:
    return file.resolve().parent / "artifacts"


def artifact_folder(uri: str) -> Path | None:
    """Where a new experiment keeps its artifacts. None leaves it to the tracking server."""
    if file := sqlite_file(uri):
        return artifacts_beside(file)
    # MLflow's own choice would be ./mlruns, wherever the command happens to run.
    return runs_folder() / "artifacts" if _DATABASE_SERVERS.match(uri) else None


def _has_run(file: Path, uid: str) -> bool:
    try:
        with closing(sqlite3.connect(f"{file.absolute().as_uri()}?mode=ro", uri=True)) as database:
            return bool(database.execute("SELECT 1 FROM tags WHERE key = ? AND value = ?", (UID, uid)).fetchone())
    except sqlite3.Error:
        return False


def resumed_uri(folder: Path, identity: Mapping[str, Any]) -> str:
    """The store that the folder began in, wherever that is now, unless the user names another."""
    if os.environ.get("MLFLOW_TRACKING_URI"):
        return tracking_uri()
    if not (first_file := sqlite_file(first_uri := str(identity["tracking_uri"]))):
        return first_uri
    if "experiment" not in identity:
        # Folders from before that key hold the path as it is, unescaped.
        first_uri = sqlite_uri(first_file := lasting(Path(first_uri.removeprefix(_SQLITE))))
    # A store that moved, or was copied, along with the folder comes before the one that was left behind.
    nearby = [parent / name for parent in folder.parents for name in (_DEFAULT_FILE, first_file.name)]
    for file in (*nearby, first_file, lasting(_DEFAULT_FILE)):
        if _has_run(file, identity["uid"]):
            return first_uri if file == first_file else sqlite_uri(file)
    return first_uri if first_file.parent.is_dir() else tracking_uri()
