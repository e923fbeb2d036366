"""`edgetwin ui`, with a real server."""

import shutil
import signal

import mlflow
import psutil
import requests

from edgetwin.pipeline.records.database import sqlite_uri
from tests.helpers import alive, finish, free_port, start, wait_until


def test_ui_serves_a_moved_store_on_loopback_and_ends_with_ctrl_c(edgetwin, run, folder):
    code, _, err = edgetwin("ui", "--no-browser")
    assert code == 2 and "no runs here yet" in err
    shutil.copytree(run.parent, project := folder / "my%20project?")
    store = mlflow.MlflowClient(sqlite_uri(project / "runs/mlflow.db"))
    store.delete_experiment(deleted := store.get_experiment_by_name("edgetwin").experiment_id)
    port = free_port()
    ui = start(project, "ui", "--no-browser", "--port", port)
    try:
        url = ui.stdout.readline()
        client = mlflow.MlflowClient(f"http://127.0.0.1:{port}")
        experiment = client.get_experiment_by_name("edgetwin-2").experiment_id
        assert url.startswith(f"http://127.0.0.1:{port}/#/experiments/{experiment}/runs?")
        client.restore_experiment(deleted)
        (logged,) = client.search_runs([deleted])
        assert logged.info.artifact_uri.startswith(project.as_uri())
        file = {"run_id": logged.info.run_id, "path": "config.toml"}
        served = requests.get(f"http://127.0.0.1:{port}/get-artifact", file, timeout=60)
        assert served.text == (run / "config.toml").read_text()
        servers = psutil.Process(ui.pid).children(recursive=True)
        assert {link.laddr.ip for server in servers for link in server.net_connections()} == {"127.0.0.1"}
    finally:
        ui.send_signal(signal.SIGINT)
    finish(ui)
    wait_until(lambda: not alive(servers), 10)
