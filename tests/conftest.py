import os
import sys
from pathlib import Path

import pytest
from hypothesis import settings

from edgetwin.pipeline.cluster.environment import set_defaults

set_defaults()
for name in ("MLFLOW_TRACKING_URI", "RAY_ADDRESS"):
    os.environ.pop(name, None)
settings.register_profile("seeded", derandomize=True, deadline=None, database=None, max_examples=60)
settings.load_profile("seeded")


def pytest_collection_modifyitems(items):
    """The files that start Ray take longest, so they go first and the rest fill in around them."""
    items.sort(key=lambda item: item.path.parent.name not in ("cluster", "docs"))


@pytest.fixture(scope="session", autouse=True)
def compiled():
    from edgetwin import api
    from edgetwin.pipeline.cluster.warmup import ensure_compiled

    settings = api.load_scenario("uncertain-3ap")
    ensure_compiled(settings, settings.model)


@pytest.fixture
def folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    return tmp_path


@pytest.fixture
def edgetwin(folder, monkeypatch, capsys):
    """The command line, in this process: edgetwin("solve", ...) gives (exit code, stdout, stderr)."""
    from edgetwin.cli.main import main
    from edgetwin.twin.errors import log

    def run(*arguments):
        monkeypatch.setattr(sys, "argv", ["edgetwin", *map(str, arguments)])
        monkeypatch.setattr(log, "handlers", [])
        monkeypatch.setattr(log, "propagate", True)
        with pytest.raises(SystemExit) as ended:
            main()
        return ended.value.code, *capsys.readouterr()

    return run


@pytest.fixture(scope="session")
def public_data():
    data = Path(__file__).parents[2] / "shared" / "data"
    if not data.is_dir():
        pytest.skip("the EUA and POWDER data are not beside the checkout")
    return data


@pytest.fixture(scope="session")
def run(tmp_path_factory):
    """A short finished run of the paper's network, with its MLflow store beside it."""
    from tests.helpers import TRAIN, finish, start

    folder = tmp_path_factory.mktemp("trained")
    out, _ = finish(start(folder, *TRAIN, "--out", "run"))
    assert "network + [10,100]" in out and "optimum" in out
    return folder / "run"
