"""Each tutorial's `bash` blocks run in a shell, in order, from an empty folder."""

import os
import shlex
import subprocess
import sys
from functools import cache

import pyarrow.parquet as pq
import pytest

from edgetwin.sweeps.paper import claims, data
from tests.docs.pages import DOCS, blocks
from tests.helpers import ROOT

pytestmark = pytest.mark.ray
TUTORIALS = sorted(page.name for page in (DOCS / "tutorials").glob("*.md"))


@pytest.fixture(scope="module")
def followed(tmp_path_factory):
    """The folder that a tutorial leaves."""

    @cache
    def follow(name):
        folder, python = tmp_path_factory.mktemp("tutorial"), shlex.quote(sys.executable)
        shims = [f'python() {{ {python} "$@"; }}', 'edgetwin() { python -m tests.docs.small "$@"; }']
        script = "\n".join([*shims, *blocks(f"tutorials/{name}", "bash")])
        env = os.environ | {"PYTHONPATH": str(ROOT)}
        shell = subprocess.run(["bash", "-euc", script], cwd=folder, env=env, capture_output=True, text=True)
        assert shell.returncode == 0, shell.stderr
        return folder

    return follow


@pytest.mark.parametrize("name", TUTORIALS)
def test_a_tutorial_runs_and_draws_a_picture(followed, name):
    assert any(followed(name).rglob("*.png"))


def test_the_networks_end_in_a_table_and_the_dataset_has_its_labels(followed):
    folder = followed("train-my-network.md") / "examples/networks"
    assert (folder / "networks.tex").read_text().count(r"attention.py:Attention rule=droo.py:order\_preserving &") == 2
    assert (folder / "compared/figures/model.network.pdf").is_file()
    assert set(pq.read_table(folder / "dataset.parquet")["ap"].to_pylist()) == {"ap0", "ap1", "ap2"}


def test_the_reproductions_verdicts_follow_its_data(followed):
    paper = followed("reproduce-the-paper.md") / "paper"
    report = (paper / "report.html").read_text()
    assert report.count("data:image/png") == len(list(paper.glob("figures/*.pdf"))) == 7 and "http" not in report
    tables = {path.stem: data.Data(pq.read_table(path).to_pylist()) for path in (paper / "data").iterdir()}
    one_ap = tables["1-single-ap"].where(scenario="single-ap")
    proposed, local = (
        sum(row["energy_j_per_mbit"] for row in one_ap.where(method=m).rows) for m in ("paper", "all_local")
    )
    assert tables["claims"].rows[0]["ours"] == pytest.approx(1 - proposed / local)
    assert [row["verdict"] for row in tables["claims"].rows] == [claim.verdict for claim in claims.judge(tables)]
