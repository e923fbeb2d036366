"""What every command shares: help, warnings and the refusal of bad input."""

import subprocess
import sys
from importlib.metadata import version
from pathlib import Path

import pytest

from edgetwin.cli.main import COMMANDS
from tests.helpers import EXAMPLES, TRAIN


@pytest.mark.parametrize(
    ("arguments", "words"),
    [
        (["solve", "odd.csv"], "not read: snapshot_id, packet_bytes, los_db_b."),
        (["solve", EXAMPLES / "links.csv", "--method", "game", "--time-limit", 1], "--time-limit does nothing"),
        (["solve", EXAMPLES / "links.csv", "--sites", "sites.csv"], "--sites only"),
        (["sample", "--sites", "sites.csv", "--out", "links.csv"], "not read: cpu_ghz."),
        (["sample", "--sites", "sites.csv", "--out", "links.csv"], "8,409 km (row 4)"),
        ([*TRAIN, "--set", "drift.changes=[{at_epoch=500, region_weights=[9,1]}]"], "before the change at 500"),
    ],
)
def test_what_has_no_effect_or_looks_mistaken_gets_a_warning(edgetwin, store, arguments, words):
    Path("odd.csv").write_text(
        "snapshot_id,user,service,rate_pps,packet_bytes,loss_db_a,los_db_b,note\n0,u,urllc,500,32,99,90,fine\n"
    )
    Path("sites.csv").write_text("lat,lon,cpu_ghz\n-37.81,144.96,1\n-37.812,144.961,1\n37.811,144.962,2\n")
    code, _, err = edgetwin(*arguments)
    assert code == 0 and words in err


@pytest.mark.parametrize(
    ("arguments", "words"),
    [
        (["train", "--set", "train.epoch=5"], "Did you mean train.epochs?"),
        (["train", "--scenario", "congested-4ap"], "not a preset"),
        (["train", "--out", "."], "already holds"),
        (["train", "--positions", "good.csv"], "--sites"),
        (["train", "--resume", "."], "not a run folder"),
        (["train", "--resume", ".", "--seed", 0], "seed cannot change"),
        (["train", "--links", "good.csv"], "leave none for training"),
        (["train", "--address", "nowhere"], "HOST:PORT"),
        (["solve", "late.csv", "--json", "--out", "plan.csv"], "late.csv, row 9, column rate_pps"),
        (["solve", "good.csv", "--out", "good.csv"], "also an input"),
        (["solve", "good.csv", "--out", "plan.xlsx"], ".csv or .parquet"),
        (["solve", "good.csv", "--method", "nearest"], "distance_m_"),
        (["solve", "good.csv", "--method", "policy"], "--policy"),
        (["solve", "good.csv", "--explore", "10,100"], "does nothing"),
        (["solve", "good.csv", "--map", "map.png"], "x_m"),
        (["solve", "wide.csv", "--method", "exhaustive"], "--method exact"),
        (["solve", "absent.csv"], "no such file"),
        (["convert", "good.csv", "--out", "links.csv"], "--columns"),
        (["sweep", "huge.toml"], "past the limit"),
        (["sweep", "bad.toml"], "model.hidden_layers = 0"),
        (["evaluate", "--count", 2, "--with", "own.py:boom"], "own.py:boom, line 2: ZeroDivisionError"),
        (["train", "--with", "own.py:boom"], "own.py:boom, line 2: ZeroDivisionError"),
        (["sweep", "load", "--with", "own.py:boom"], "own.py:boom, line 2: ZeroDivisionError"),
        (["evaluate", "--figure", "bars.jpg"], ".png or .pdf"),
        (["evaluate", "--links", "good.csv", "--out", "good.csv"], "also an input"),
        (["evaluate", "--only", "strongst"], "Did you mean strongest?"),
        (["evaluate", "--with", "own.py:boom", "--with", "./own.py:boom"], "one name"),
        (["train", "--set", "channel.report_error_db=-1"], "greater than or equal to 0"),
        (["train", "--set", "train.error_range_db=[0,8]"], "model.kind=graph"),
        (["train", "--scenario", "uncertain-3ap", "--set", "model.readout=links"], "cannot be told"),
        (["ui"], "no runs here"),
    ],
    ids=lambda value: " ".join(map(str, value)) if isinstance(value, list) else "",
)
def test_bad_input_gets_one_message_and_leaves_nothing(edgetwin, folder, arguments, words):
    good = (EXAMPLES / "links.csv").read_text()
    files = {
        "good.csv": good,
        "late.csv": good + "1,last,urllc,-1,256,90,90\n",
        "wide.csv": "user,service,rate_pps,loss_db_a,loss_db_b\n" + "".join(f"u{i},urllc,5,90,90\n" for i in range(40)),
        "huge.toml": f'[grid]\n"ap.subcarriers" = {list(range(1, 100))}\n"train.epochs" = {list(range(1, 100))}',
        "own.py": "def boom(snapshot, scenario):\n    return 1 / 0",
        "bad.toml": "[grid]\nmodel.hidden_layers = [2, 0]",
    }
    for name, text in files.items():
        Path(name).write_text(text)
    code, out, err = edgetwin(*arguments)
    assert (code, out, err.count("\n")) == (2, "", 1) and words in err
    assert {path.name: path.read_text() for path in folder.iterdir()} == files


@pytest.mark.parametrize("columns", [50, 80])
def test_help_gives_every_summary_whole(edgetwin, monkeypatch, columns):
    monkeypatch.setenv("COLUMNS", str(columns))
    shown = " ".join(edgetwin("--help")[1].split())
    assert all(f"{command.__name__} {command.__doc__}" in shown for command in COMMANDS)


def test_the_version_is_the_installed_one():
    printed = subprocess.check_output([sys.executable, "-m", "edgetwin", "--version"], text=True)
    assert printed == f"edgetwin {version('edgetwin')}\n"
