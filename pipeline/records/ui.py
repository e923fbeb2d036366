"""`edgetwin ui`: a small MLflow server on loopback, opened on the runs view."""

import json
import os
import signal
import socket
import subprocess
import sys
import tempfile
import time
import webbrowser
from contextlib import suppress
from pathlib import Path

import psutil

from edgetwin.pipeline.cluster.environment import set_defaults
from edgetwin.pipeline.cluster.runtime import end_processes
from edgetwin.pipeline.records.database import sqlite_file, tracking_uri
from edgetwin.pipeline.records.store import Store
from edgetwin.twin.errors import InputError, log

_HOST = "127.0.0.1"
_START_TIMEOUT_S = 120
# By default the table shows no metric, and cuts off names and headings. These are its columns, with widths in pixels.
_NAME_COLUMN = {"attributes.`Run Name`": 270}
_COLUMNS = {
    "metrics.`ratio_to_optimum/policy`": 170,
    "metrics.`ratio_to_optimum/policy_explored`": 230,
    "metrics.`infeasible_share/policy`": 170,
    "metrics.`energy_j_per_mbit/policy`": 180,
    "tags.`edgetwin.best`": 260,
}


def _listening(port: int) -> bool:
    with socket.socket() as probe:
        return probe.connect_ex((_HOST, port)) == 0


def _check_free(port: int) -> None:
    try:
        socket.create_server((_HOST, port)).close()
    except OSError as error:
        raise InputError(f"--port {port}: {os.strerror(error.errno or 0)}. Choose another.") from None


def _show(server: str, store: Store, browser: bool) -> None:
    experiment_id = store.experiment_id()
    widths = _NAME_COLUMN | _COLUMNS
    view = json.dumps({"selectedColumns": list(_COLUMNS), "columnOrder": list(widths), "columnWidths": widths})
    store.client.set_experiment_tag(experiment_id, "mlflow.sharedViewState.results", view)
    # Without the workflow type, the side bar is that for language models.
    url = f"{server}/#/experiments/{experiment_id}/runs?workflowType=machine_learning&viewStateShareKey=results"
    print(url, flush=True)
    if browser and (sys.platform != "linux" or os.environ.get("DISPLAY") or os.environ.get("WAYLAND_DISPLAY")):
        webbrowser.open(url)


def _end(server_pid: int) -> None:
    """The server and its workers, which are in its process group even if it has died."""
    if sys.platform != "win32":
        with suppress(ProcessLookupError):
            os.killpg(server_pid, signal.SIGKILL)
        return
    with suppress(psutil.NoSuchProcess):
        server = psutil.Process(server_pid)
        end_processes([*server.children(recursive=True), server])


def serve(port: int, browser: bool) -> None:
    set_defaults(MLFLOW_SERVER_ENABLE_JOB_EXECUTION="false", MLFLOW_ENABLE_AI_GATEWAY="false")
    store = Store(uri := tracking_uri())
    if uri.startswith(("http://", "https://")):
        _show(uri.rstrip("/"), store, browser)
        return
    if (file := sqlite_file(uri)) and not file.is_file():
        raise InputError(f"{file}: no runs here yet. Run edgetwin train, or go to the folder that holds runs/.")
    _check_free(port)
    # Other users can read a command line, and the address may hold a password.
    variables = os.environ | {"MLFLOW_BACKEND_STORE_URI": uri}
    options = ["--host", _HOST, "--port", str(port), "--workers", "1"]
    # In an empty folder, where the server can neither import the user's files nor leave its own.
    with tempfile.TemporaryDirectory() as scratch, (Path(scratch) / "log").open("w+") as output:
        command = [sys.executable, "-m", "mlflow", "server", *options]
        server = subprocess.Popen(
            command, cwd=scratch, env=variables, stdout=output, stderr=output, start_new_session=True
        )
        try:
            deadline = time.monotonic() + _START_TIMEOUT_S
            while server.poll() is None and not _listening(port) and time.monotonic() < deadline:
                time.sleep(0.2)
            if _listening(port):
                _show(f"http://{_HOST}:{port}", store, browser)
                log.info("Ctrl-C stops the server.")
                server.wait()
            output.seek(0)
            raise RuntimeError(f"the MLflow server stopped: {output.read()[-500:]}")
        except KeyboardInterrupt:
            pass
        finally:
            _end(server.pid)
            server.wait()
