import os
import shutil
import sys
import tempfile
from contextlib import chdir
from pathlib import Path

import pytest
from hypothesis import settings

from edgetwin.pipeline.cluster.environment import set_defaults

set_defaults()
# Without bytecode on disk, each of the many processes that the tests start would compile the package again.
for name in ("MLFLOW_TRACKING_URI", "RAY_ADDRESS", "PYTHONDONTWRITEBYTECODE"):
    os.environ.pop(name, None)
# What the tests trust must not be trusted in the user's own home.
os.environ["XDG_DATA_HOME"] = (_DATA := tempfile.TemporaryDirectory()).name
settings.register_profile("seeded", derandomize=True, deadline=None, database=None, max_examples=60)
settings.load_profile("seeded")

PARSER_TESTS = Path(__file__).parent / "twin" / "files"
# A test that uses one of these fixtures gets the marker.
MARKED_BY = {"ray": {"nodes"}, "slow": {"empty_store", "public_data"}}


@pytest.hookimpl(tryfirst=True)
def pytest_collection_modifyitems(items):
    for item in items:
        for marker, fixtures in MARKED_BY.items():
            if fixtures.intersection(item.fixturenames):
                item.add_marker(marker)
    # The files that start Ray take longest, so they go first and the rest fill in around them.
    items.sort(key=lambda item: item.path.parent.name not in ("cluster", "docs"))


@pytest.hookimpl(wrapper=True)
def pytest_runtest_protocol(item):
    """Without the marker, Ray starts neither in a test, nor in its fixtures, nor in a process that they start."""
    with pytest.MonkeyPatch.context() as patch:
        if not item.get_closest_marker("ray"):
            # ray.init imports this before it starts anything, and the missing module's name is the error message.
            patch.setenv("RAY_RUNTIME_ENV_HOOK", "a_test_that_starts_ray_needs_the_marker_ray.hook")
        return (yield)


@pytest.fixture(scope="module", autouse=True)
def compiled(request):
    """The solver, so that no test meets the wait for the compiler or its notice. Parsers need none."""
    if request.path.is_relative_to(PARSER_TESTS):
        return
    from edgetwin import api
    from edgetwin.model.warmup import ensure_compiled

    settings = api.load_scenario("uncertain-3ap")
    ensure_compiled(settings, settings.model)


@pytest.fixture
def folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    return tmp_path


def exit_code(patch, *arguments):
    from edgetwin.cli.main import main
    from edgetwin.twin.errors import log

    patch.setattr(sys, "argv", ["edgetwin", *map(str, arguments)])
    patch.setattr(log, "handlers", [])
    patch.setattr(log, "propagate", True)
    with pytest.raises(SystemExit) as ended:
        main()
    return ended.value.code


@pytest.fixture
def edgetwin(folder, monkeypatch, capsys):
    """The command line, in this process: edgetwin("solve", ...) gives (exit code, stdout, stderr)."""
    return lambda *arguments: (exit_code(monkeypatch, *arguments), *capsys.readouterr())


@pytest.fixture(scope="session")
def empty_store(tmp_path_factory):
    from edgetwin.pipeline.records.database import sqlite_uri
    from edgetwin.pipeline.records.store import Store

    Store(sqlite_uri(file := tmp_path_factory.mktemp("store") / "mlflow.db")).client.search_experiments()
    return file


@pytest.fixture
def store(folder, empty_store):
    """An empty MLflow store in the usual place. To create one takes as long as a short training."""
    (folder / "runs").mkdir(exist_ok=True)
    shutil.copy(empty_store, folder / "runs")


@pytest.fixture(scope="session")
def public_data():
    data = Path(__file__).parents[2] / "shared" / "data"
    if not data.is_dir():
        pytest.skip("the EUA and POWDER data are not beside the checkout")
    return data


@pytest.fixture(scope="session")
def run(tmp_path_factory, empty_store):
    """A short finished run of the paper's network, with its MLflow store beside it."""
    from tests.helpers import TRAIN

    folder = tmp_path_factory.mktemp("trained")
    (folder / "runs").mkdir()
    shutil.copy(empty_store, folder / "runs")
    with chdir(folder), pytest.MonkeyPatch.context() as patch:
        assert exit_code(patch, *TRAIN, "--out", "run") == 0
    return folder / "run"
