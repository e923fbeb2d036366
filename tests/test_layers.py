"""Imports run one way, and light commands load no heavy library."""

import ast
import subprocess
import sys

import pytest

from tests.helpers import ROOT

LAYERS = ["twin", "solver", "model", "pipeline", "sweeps"]
FOLDERS = ["cluster", "results", "display", "records", "comparison", "episodes", "training", "site", "planning"]
BARRED = {"twin": {"ray", "torch", "mlflow"}, "solver": {"ray", "torch", "mlflow"}, "model": {"ray", "mlflow"}}
# These are not installed as modules of edgetwin.pipeline: three forwarders, and a script that users copy.
OUTSIDE = {"api.py", "cli.py", "mlflow_model.py", "cluster/launcher/submit_edgetwin.py"}


def imported(path):
    for node in ast.walk(ast.parse(path.read_text())):
        if isinstance(node, ast.Import):
            yield from (alias.name.split(".") for alias in node.names)
        elif isinstance(node, ast.ImportFrom):
            yield from ([*node.module.split("."), alias.name] for alias in node.names)


@pytest.mark.parametrize("layer", LAYERS)
def test_a_package_imports_only_from_those_above_it(layer):
    allowed = LAYERS[: LAYERS.index(layer) + 1]
    paths = set((ROOT / layer).rglob("*.py")) - {ROOT / "pipeline" / name for name in OUTSIDE}
    assert len(paths) > 5
    for path in paths:
        for top, *rest in imported(path):
            assert top not in {*LAYERS, *BARRED.get(layer, ())}, path
            assert top != "edgetwin" or rest[0] in allowed, path


@pytest.mark.parametrize("folder", sorted(path.parent.name for path in ROOT.glob("pipeline/*/__init__.py")))
def test_a_folder_of_the_pipeline_imports_only_from_those_above_it(folder):
    allowed = FOLDERS[: FOLDERS.index(folder) + 1]
    for path in (ROOT / "pipeline" / folder).glob("*.py"):
        for name in imported(path):
            assert name[:2] != ["edgetwin", "pipeline"] or name[2] in allowed, (path, name)


@pytest.mark.parametrize(
    ("modules", "absent"),
    [
        ("edgetwin.cli.main", {"numpy", "pydantic"}),
        (
            "edgetwin.api, edgetwin.pipeline.planning.solving, edgetwin.pipeline.training.workers",
            {"torch", "ray", "mlflow"},
        ),
    ],
)
def test_help_and_solve_load_no_heavy_library(modules, absent):
    loaded = subprocess.check_output([sys.executable, "-c", f"import sys, {modules}; print(*sys.modules)"], text=True)
    assert not absent & set(loaded.split())
