"""Programs written against release 0.3, and what it stored. stored/release-0.3 is never regenerated.

That release, commit 3630c50, calls itself 0.2.0. project.tar.xz is a user's folder, less most of its pictures. The
other files are what the release answered there. These tests use the public interface only, and allow it to grow.
"""

import inspect
import json
import pkgutil
import runpy
import shlex
import tarfile
from pathlib import Path

import mlflow
import pandas as pd
import pytest

import edgetwin as package
from tests.helpers import ROOT, finish, lines, start

STORED = ROOT / "tests/stored/release-0.3"
ANSWERS, INTERFACE = (json.loads((STORED / name).read_text()) for name in ("answers.json", "interface.json"))
# These say how hard a method worked, so only their names must stay.
WORK = {"evaluations", "training_evaluations", "designs_judged", "gap", "time_ms", "time_s"}
# That release seeded the true losses behind wrong reports with the reports' bits, which differ between processors. And
# its `fit` trusted a map where nothing was measured. The map that it stored must still predict as it did.
OTHER_FIGURES = ("evaluate runs/graph", "fit")


@pytest.fixture
def project(folder):
    with tarfile.open(STORED / "project.tar.xz") as archive:
        archive.extractall(folder, filter="data")


def assert_holds(now, then, where="the answer", figures=True):
    """Later releases may add keys, and rows for further methods. Without `figures`, a fraction may be any other."""
    if isinstance(then, dict):
        for key, value in then.items():
            assert key in now, f"{where} has lost {key}"
            if key.rpartition(".")[2] not in WORK:
                assert_holds(now[key], value, f"{where}[{key}]", figures)
    elif isinstance(then, list):
        if methods := {row["method"] for row in then if isinstance(row, dict) and "method" in row}:
            now = [row for row in now if row["method"] in methods]
        assert len(now) == len(then), where
        for number, pair in enumerate(zip(now, then, strict=True)):
            assert_holds(*pair, f"{where}[{number}]", figures)
    elif isinstance(then, float) and not figures:
        assert isinstance(now, float), where
    else:
        assert now == (pytest.approx(then, rel=1e-3, abs=1e-9, nan_ok=True) if isinstance(then, float) else then), where


def rows(path):
    table = pd.read_csv(path) if Path(path).suffix == ".csv" else pd.read_parquet(path)
    return table.astype(object).where(table.notna(), None).to_dict("records")


def summary(run):
    return json.loads(Path(run, "summary.json").read_text())


def logged():
    """The store's runs, by the name of their folder."""
    client = mlflow.MlflowClient(f"sqlite:///{Path.cwd()}/runs/mlflow.db")
    runs = client.search_runs([client.get_experiment_by_name("edgetwin").experiment_id])
    assert len(runs) == 13
    return client, {Path(run.data.tags["edgetwin.folder"]).name: run for run in runs}


@pytest.mark.parametrize("command", INTERFACE["flags"])
def test_its_commands_take_the_flags_that_they_took(edgetwin, command):
    words = [word for flag, valued in INTERFACE["flags"][command].items() for word in [flag, "1"][: 1 + valued]]
    code, _, err = edgetwin(command, *words, "--help")
    assert code == 0, err


def test_its_names_take_the_arguments_that_they_took():
    assert set(INTERFACE["names"]) <= set(package.__all__)
    for name, then in INTERFACE["signatures"].items():
        signature = inspect.signature(pkgutil.resolve_name(name))
        by_position = {argument: argument for argument, keyword_only, _ in then if not keyword_only}
        assert signature.bind_partial(*by_position).arguments == by_position, name
        signature.bind(**{argument: None for argument, _, _ in then})
        signature.bind(**{argument: None for argument, _, default in then if default is None})
        for argument, _, default in then:
            assert default in (None, repr(signature.parameters[argument].default)), (name, argument)


@pytest.mark.slow
@pytest.mark.parametrize("command", ANSWERS)
def test_its_commands_print_and_write_what_they_did(project, edgetwin, command):
    code, out, err = edgetwin(*(words := shlex.split(command)))
    assert code == 0, err
    if "--json" in words:
        assert_holds(lines(out), ANSWERS[command], figures=not command.startswith(OTHER_FIGURES))
    if words[-1].endswith((".csv", ".parquet")):
        assert_holds(rows(words[-1]), rows(STORED / "tables" / words[-1]), words[-1])


@pytest.mark.slow
def test_its_python_program_gets_the_results_that_it_got(project):
    made = runpy.run_path(str(STORED / "examples.py"))
    assert_holds(json.loads(json.dumps(made["results"])), json.loads((STORED / "examples.json").read_text()))
    for name, members in INTERFACE["members"].items():
        assert [member for member in members if not hasattr(made[name], member)] == [], name


@pytest.mark.slow
@pytest.mark.parametrize(("kind", "links"), [("mlp", "links.csv"), ("graph", "links.parquet")])
def test_its_runs_resume_and_their_mlflow_models_give_the_answers_that_they_gave(project, edgetwin, kind, links):
    whole, cut_short = f"runs/{kind}", f"runs/{kind}-interrupted"
    then, losses = summary(whole), [row["loss"] for row in rows(f"{whole}/epochs.parquet")]
    for run in (whole, cut_short):
        code, _, err = edgetwin("train", "--resume", run, "--actors", 0)
        assert code == 0, err
        assert_holds([row["loss"] for row in rows(f"{run}/epochs.parquet")], losses, run)
        assert_holds(summary(run)["methods"], then["methods"], run, figures=kind == "mlp")
    client, runs = logged()
    assert runs[f"{kind}-interrupted"].info.status == "FINISHED"
    (output,) = runs[kind].outputs.model_outputs
    model = mlflow.pyfunc.load_model(client.get_logged_model(output.model_id).artifact_location)
    model.predict(pd.DataFrame(rows(links))).to_parquet("answers.parquet")
    assert_holds(rows("answers.parquet"), rows(STORED / f"tables/mlflow-{kind}.parquet"))


@pytest.mark.parametrize(
    ("sweep", "tables"),
    [
        pytest.param("trainings", ("trials", "ranking"), marks=pytest.mark.ray),
        pytest.param("methods", ("trials", "curves", "snapshots"), marks=pytest.mark.slow),
    ],
)
def test_its_sweeps_give_their_tables_again_whether_finished_or_interrupted(project, folder, edgetwin, sweep, tables):
    Path("mine.py").unlink()
    then = {table: rows(f"runs/{sweep}/{table}.parquet") for table in tables}
    for table in tables:
        Path(f"runs/{sweep}/{table}.parquet").unlink()
    assert edgetwin("sweep", "--resume", f"runs/{sweep}")[0] == 0
    finish(start(folder, "sweep", "--resume", f"runs/{sweep}-interrupted", "--cpus", 1, "--actors", 0))
    for name in (sweep, f"{sweep}-interrupted"):
        assert_holds({table: rows(f"runs/{name}/{table}.parquet") for table in tables}, then, name)
        assert logged()[1][name].info.status == "FINISHED"
