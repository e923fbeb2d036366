"""Environment variables that must be in place before Ray and MLflow are imported. The user's own always win."""

import os
import sys
from pathlib import Path

# Long enough for a cloud to boot a node and install edgetwin on it.
DEFAULT_WAIT_S = 900
ONE_THREAD = dict.fromkeys(("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS"), "1")
_ALWAYS = {
    **ONE_THREAD,
    "RAY_USAGE_STATS_ENABLED": "0",
    "RAY_USAGE_STATS_REPORT_URL": "disabled:",
    # Under `uv run`, Ray would otherwise upload the working folder and build an environment for each worker.
    "RAY_ENABLE_UV_RUN_RUNTIME_ENV": "0",
    "MLFLOW_DISABLE_TELEMETRY": "true",
    "MLFLOW_MODEL_CATALOG_URI": "",
    # MLflow's own retries take minutes; a later sync catches up instead.
    "MLFLOW_HTTP_REQUEST_MAX_RETRIES": "1",
    "MLFLOW_HTTP_REQUEST_TIMEOUT": "20",
    "MLFLOW_LOGGING_LEVEL": "ERROR",
    "MLFLOW_ENABLE_ARTIFACTS_PROGRESS_BAR": "false",
    "MLFLOW_SUPPRESS_PRINTING_URL_TO_STDOUT": "true",
}
if sys.platform == "win32":
    # A new database is renamed into place, which Windows refuses while a pool holds it open.
    _ALWAYS["MLFLOW_SQLALCHEMYSTORE_POOLCLASS"] = "NullPool"


def set_defaults(**more: str) -> None:
    for name, value in (_ALWAYS | more).items():
        os.environ.setdefault(name, value)


def _in_job_folder() -> bool:
    """`ray job submit --working-dir` runs in a temporary copy, which Ray deletes."""
    return "runtime_resources" in Path.cwd().parts


def lasting(path: Path) -> Path:
    """The absolute form of an output path: under ~/edgetwin where the working folder will not last."""
    return ((Path.home() / "edgetwin" if _in_job_folder() else Path.cwd()) / path.expanduser()).resolve()


def runs_folder() -> Path:
    return lasting(Path("runs"))
