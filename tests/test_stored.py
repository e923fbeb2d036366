"""What users stored with a release opens in this one. The folders under stored/ are never regenerated."""

import json
import shutil
from pathlib import Path

import numpy as np
import pyarrow.parquet as pq
import pytest

from tests.helpers import ROOT


@pytest.fixture(params=sorted(path.name for path in (ROOT / "tests/stored").glob("format-*")))
def stored(request, folder, store):
    shutil.copytree(ROOT / "tests/stored" / request.param, folder, dirs_exist_ok=True)


@pytest.mark.parametrize("run", ["mlp", "graph"])
def test_policies_give_the_answers_that_they_gave(stored, edgetwin, run):
    assert edgetwin("solve", "links.parquet", "--method", "policy", "--policy", run, "--out", "now.parquet")[0] == 0
    then, now = (pq.read_table(name).to_pydict() for name in (f"{run}-plan.parquet", "now.parquet"))
    energies = [np.array(plan["energy_j_per_mbit"], float) for plan in (now, then)]
    assert now["ap"] == then["ap"] and np.allclose(*energies, rtol=1e-5, atol=0, equal_nan=True)


def test_interrupted_runs_end_as_their_whole_ones_did(stored, edgetwin):
    for whole, cut_short in (("mlp", "interrupted"), ("graph", "graph-interrupted")):
        if whole == "mlp" or Path(cut_short).is_dir():
            assert edgetwin("train", "--resume", cut_short, "--actors", 0)[0] == 0
            then, now = (pq.read_table(f"{run}/epochs.parquet")["loss"].to_pylist() for run in (whole, cut_short))
            # The graph network's targets may change between releases, so only its stored epochs must agree.
            same = len(then) if whole == "mlp" else 5
            assert len(now) == len(then) and now[:same] == pytest.approx(then[:same], rel=1e-3)
            assert np.mean(now[-10:]) == pytest.approx(np.mean(then[-10:]), rel=0.5)


def test_a_sweep_gives_its_table_again(stored, edgetwin):
    then = pq.read_table("sweep/trials.parquet").to_pylist()
    Path("sweep/trials.parquet").unlink()
    assert edgetwin("sweep", "--resume", "sweep")[0] == 0
    now = pq.read_table("sweep/trials.parquet").to_pylist()
    assert all(old.items() <= new.items() for old, new in zip(then, now, strict=True))


def test_a_newer_or_damaged_policy_is_refused(stored, edgetwin):
    Path("mlp/policy/weights.safetensors").write_bytes(b"cut short")
    path = Path("graph/policy/policy.json")
    path.write_text(json.dumps(json.loads(path.read_text()) | {"format": 99}))
    for run, words in (("mlp", "damaged"), ("graph", "Upgrade edgetwin")):
        code, _, err = edgetwin("solve", "links.parquet", "--policy", run)
        assert code == 2 and words in err
