"""`edgetwin ui`, with a real server."""

import signal

import mlflow
import psutil

from tests.helpers import alive, finish, free_port, start, wait_until


def test_ui_serves_the_runs_on_loopback_and_ends_with_ctrl_c(edgetwin, run):
    code, _, err = edgetwin("ui", "--no-browser")
    assert code == 2 and "no runs here yet" in err
    port = free_port()
    ui = start(run.parent, "ui", "--no-browser", "--port", port)
    try:
        url = ui.stdout.readline()
        client = mlflow.MlflowClient(f"http://127.0.0.1:{port}")
        experiment = client.get_experiment_by_name("edgetwin").experiment_id
        assert url.startswith(f"http://127.0.0.1:{port}/#/experiments/{experiment}/runs?")
        assert len(client.search_runs([experiment])) == 1
        servers = psutil.Process(ui.pid).children(recursive=True)
        assert {link.laddr.ip for server in servers for link in server.net_connections()} == {"127.0.0.1"}
    finally:
        ui.send_signal(signal.SIGINT)
    finish(ui)
    wait_until(lambda: not alive(servers), 10)
