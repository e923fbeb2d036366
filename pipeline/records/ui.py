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

from edgetwin.pipeline.cluster.environment import set_defaults, tracking_uri
from edgetwin.pipeline.records.tracking import Store
from edgetwin.twin.errors import InputError, log

_HOST = "127.0.0.1"
_START_TIMEOUT_S = 120
_COLUMNS = ("energy_j_per_mbit/policy", "ratio_to_optimum/policy", "infeasible_share/policy", "train/final_loss")


def _listening(port: int) -> bool:
    with socket.socket() as probe:
        return probe.connect_ex((_HOST, port)) == 0


def _check_free(port: int) -> None:
    try:
        socket.create_server((_HOST, port)).close()
    except OSError as error:
        raise InputError(f"--port {port}: {os.strerror(error.errno or 0)}. Choose another.") from None


def _show(server: str, store: Store, browser: bool) -> None:
    # By default the table shows no metric, and the side bar is that for language models.
    view = {"selectedColumns": [f"metrics.`{name}`" for name in _COLUMNS]}
    store.client.set_experiment_tag(store.experiment_id, "mlflow.sharedViewState.results", json.dumps(view))
    url = f"{server}/#/experiments/{store.experiment_id}/runs?workflowType=machine_learning&viewStateShareKey=results"
    print(url, flush=True)
    if browser and (sys.platform != "linux" or os.environ.get("DISPLAY") or os.environ.get("WAYLAND_DISPLAY")):
        webbrowser.open(url)


def serve(port: int, browser: bool) -> None:
    set_defaults(MLFLOW_SERVER_ENABLE_JOB_EXECUTION="false", MLFLOW_ENABLE_AI_GATEWAY="false")
    store = Store(uri := tracking_uri())
    if uri.startswith(("http://", "https://")):
        _show(uri.rstrip("/"), store, browser)
        return
    if uri.startswith("sqlite:///") and not Path(uri.removeprefix("sqlite:///")).is_file():
        raise InputError(f"{uri}: no runs here yet. Run edgetwin train, or go to the folder that holds runs/.")
    _check_free(port)
    options = ["--backend-store-uri", uri, "--host", _HOST, "--port", str(port), "--workers", "1"]
    # In an empty folder, where the server can neither import the user's files nor leave its own.
    with tempfile.TemporaryDirectory() as scratch, (Path(scratch) / "log").open("w+") as output:
        command = [sys.executable, "-m", "mlflow", "server", *options]
        server = subprocess.Popen(command, cwd=scratch, stdout=output, stderr=output, start_new_session=True)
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
            with suppress(ProcessLookupError):
                os.killpg(server.pid, signal.SIGKILL)
            server.wait()
