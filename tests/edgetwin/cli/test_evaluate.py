"""`edgetwin evaluate`."""

import json
import shutil
from pathlib import Path

from tests.helpers import lines


def test_evaluate_repeats_a_moved_runs_table_and_judges_a_users_method(edgetwin, run):
    shutil.copytree(run, "moved")
    Path("mine.py").write_text("def loudest(snapshot, scenario):\n    return snapshot.loss_db.argmin(axis=1)\n")
    table = {
        row["method"]: row for row in lines(edgetwin("evaluate", "moved", "--with", "mine.py:loudest", "--json")[1])
    }
    for row in json.loads((run / "summary.json").read_text())["methods"]:
        assert table[row["method"]]["energy_j_per_mbit"] == row["energy_j_per_mbit"]
    assert table["loudest"]["energy_j_per_mbit"] == table["strongest"]["energy_j_per_mbit"]
