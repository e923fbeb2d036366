"""A researcher's own network and rule, without Ray."""

import re
import shutil
from contextlib import chdir
from pathlib import Path

import mlflow
import numpy as np
import pandas as pd
import pytest

from edgetwin import api
from edgetwin.model.own.features import FEATURES, link_features
from edgetwin.model.own.rule import scores_by_ap
from edgetwin.pipeline.training.run_folder import RunFolder
from edgetwin.solver.objective.serving import Serving
from edgetwin.solver.problem import strongest
from edgetwin.twin.files.plugins import load_function
from tests.conftest import exit_code
from tests.helpers import ROOT, SHORT_RUN, as_flags, lines, problem_of, snapshot_of, trained
from tests.model.own_code import NETWORK, OWN_RUN, write_own_code

pytestmark = pytest.mark.slow
TRAIN = "train", "--actors", 0, *as_flags(OWN_RUN)
PAPERS_RULE = """
import numpy as np

def paper(scores, rng, one_step=10, at_random=100):
    proposal, reach = scores.argmax(axis=1), np.isfinite(scores)
    users, aps = np.nonzero(reach & (np.arange(scores.shape[1]) != proposal[:, None]))
    chosen = np.sort(rng.choice(len(users), one_step, replace=False)) if one_step < len(users) else slice(None)
    near = np.where(np.arange(len(scores)) == users[chosen, None], aps[chosen, None], proposal)
    draws = (rng.random((at_random, len(scores))) * reach.sum(axis=1)).astype(int)
    return np.vstack([near, np.argsort(~reach, axis=1, kind="stable")[np.arange(len(scores)), draws]])
"""


@pytest.fixture(scope="module")
def own_run(tmp_path_factory, empty_store):
    """A finished run, whose original code is gone."""
    write_own_code(folder := tmp_path_factory.mktemp("own"))
    (folder / "runs").mkdir()
    shutil.copy(empty_store, folder / "runs")
    with chdir(folder), pytest.MonkeyPatch.context() as patch:
        assert exit_code(patch, *TRAIN, "--out", "run") == 0
    shutil.rmtree(folder / "code")
    return folder / "run"


def test_the_result_is_a_policy_like_ours_at_any_size(own_run, edgetwin, monkeypatch):
    stored = {row["method"]: row for row in RunFolder(own_run).summary["methods"]}
    code, out, err = edgetwin("evaluate", own_run, "--only", "policy,policy_explored", "--json")
    assert code == 0 and [row["cost_j_per_mbit"] for row in lines(out)] == [
        stored[name]["cost_j_per_mbit"] for name in ("policy", "policy_explored")
    ], err
    assert stored["policy_explored"]["evaluations"] == 1 + 5
    assert "network + sampled" in edgetwin("evaluate", own_run, "--only", "policy_explored")[1]
    episodes = as_flags({"mobility.episodes": 1, "mobility.steps": 2})
    assert len(lines(edgetwin("simulate", "--policy", own_run, "--method", "policy", *episodes, "--json")[1])) == 2

    edgetwin("sample", "--set", "users.urllc=2", "--set", "users.dual=1", "--count", 3, "--out", "links.csv")
    assert edgetwin("solve", "links.csv", "--policy", own_run, "--method", "policy", "--out", "plans.csv")[0] == 0
    monkeypatch.setenv("XDG_DATA_HOME", "another-machine")
    model = mlflow.pyfunc.load_model(str(next(own_run.parent.glob("runs/artifacts/*/artifacts/policy"))))
    assert list(model.predict(pd.read_csv("links.csv"))["ap"]) == list(pd.read_csv("plans.csv")["ap"])


def test_someone_elses_run_executes_nothing_until_it_is_trusted_once(own_run, edgetwin, store, monkeypatch):
    shutil.copytree(own_run, "theirs")
    for file in Path("theirs").rglob("mine.py"):
        file.write_text(f"open({str(ran := Path('ran').absolute())!r}, 'w').close()\n{NETWORK}")
    shutil.copytree("theirs", "unfinished")
    for name in ("summary.json", "checkpoints/latest.safetensors"):
        Path("unfinished", name).unlink()
    edgetwin("sample", "--out", "links.csv")
    Path("spec.toml").write_text('policies = ["theirs"]\nmethods = ["policy"]\nset.evaluate.snapshots = 2')
    commands = [
        ("solve", "links.csv", "--policy", "theirs/policy"),
        ("evaluate", "theirs", "--only", "policy"),
        ("simulate", "--policy", "theirs", "--method", "policy", "--set", "mobility.steps=1"),
        ("sweep", "spec.toml", "--actors", 0),
        ("train", "--resume", "unfinished", "--actors", 0),
    ]
    for number, command in enumerate(commands):
        monkeypatch.setenv("XDG_DATA_HOME", f"{Path.cwd()}/home-{number}")
        code, _, err = edgetwin(*command)
        assert code == 2 and "--trust-code" in err and not ran.exists(), command
        assert edgetwin(*command, "--trust-code")[0] == 0 and api.load_policy("theirs")
        ran.unlink()

    np.save("theirs/policy/network/projection.npy", np.zeros((99, 8), np.float32))
    with pytest.raises(api.InputError, match="trust_code=True"):
        api.load_policy("theirs")
    assert not ran.exists() and api.load_policy("theirs", trust_code=True) and ran.exists()


@pytest.mark.parametrize(
    ("preset", "more"),
    [
        ("congested-2ap", {"train.mixed_share": 0.7, "users.dual": 1}),
        ("moving-2ap", {"train.draws": 4, "mobility.steps": 5}),
        ("uncertain-3ap", {"train.draws": 2, "radio.channels": 2, "users.urllc": 1, "users.delay_tolerant": 2}),
        (
            "congested-2ap",
            {"drift.changes": [{"at_epoch": 15, "region_weights": [0, 1]}], "drift.warmup_snapshots": 10},
        ),
    ],
    ids=["sizes", "moving", "errors and interference", "drift"],
)
def test_it_trains_under_every_effect_and_a_checkpoint_changes_nothing(folder, preset, more):
    write_own_code()
    values = OWN_RUN | {"train.epochs": 40, "train.checkpoint_epochs": 20, "train.validation_snapshots": 2} | more
    first, whole = trained(values, preset)[1]
    (rest,) = trained(values, preset, first.checkpoint)[1]
    assert all(
        value.tobytes() == rest.checkpoint.state[name].tobytes() for name, value in whole.checkpoint.state.items()
    )
    moved = {
        name for name, value in whole.checkpoint.weights.items() if (value != first.checkpoint.weights[name]).any()
    }
    assert "module.layers.0.weight" in moved and "module.fixed" not in moved


def test_the_papers_exploration_as_a_users_rule_gives_the_same_weights(folder):
    Path("rule.py").write_text(PAPERS_RULE)
    values = SHORT_RUN | {"train.epochs": 30, "users.dual": 1}
    ours, theirs = (trained(values | more, "congested-3ap")[1][0] for more in ({}, {"explore.rule": "rule.py:paper"}))
    assert all((value == theirs.checkpoint.weights[name]).all() for name, value in ours.checkpoint.weights.items())


def test_a_rule_gets_scores_in_the_snapshots_order():
    scores = scores_by_ap(np.array([[1, -1], [1, 0], [1, 0]]), np.array([1, 0, -1]), np.array([[1, 2], [3, 4], [5, 6]]))
    assert scores.tolist() == [[4, 3], [-np.inf, 1]]


@pytest.mark.parametrize(
    ("old", "new", "words"),
    [
        ("[..., 0]", "", r"forward should return .* \[2, 10, 2\], not torch.float32 of shape \[2, 10, 2, 1\]"),
        ("[..., 0]", "[..., 0] / 0", "NaN or infinity"),
        ("block(Width)", "block(None)", r"parts/blocks.py, line 5: TypeError"),
        ("+ self.noise", "+ self.nose", r"mine.py:Mine, line 18: AttributeError"),
        ("import functools", "import functools (", r"mine.py:Mine, line 2: failed to load: SyntaxError"),
        ("    def forward", "    def loss(self, scores, best): return scores\n    def forward", "one number"),
        (
            "    def forward",
            "    def loss(self, s, b): return (0 * s).sqrt().sum()\n    def forward",
            "gradient is NaN",
        ),
        (".argmax(axis=2)", ".argmax(axis=1)", r"here \[n, 10\], not int64 of shape \[5, 2\]"),
        (".argmax(axis=2)", ".argmax(axis=2) - 1", "gave -1, which is no AP"),
        (".argmax(axis=2)", ".argmin(axis=2)", "put user 0 on AP 1, which is out of its reach"),
    ],
)
def test_a_fault_is_one_clear_line_before_anything_is_written(edgetwin, old, new, words):
    write_own_code()
    Path("code/mine.py").write_text(NETWORK.replace(old, new))
    code, _, err = edgetwin(*TRAIN, "--set", "ap.own.ap1.down=true", "--out", "run")
    assert code == 2 and re.search(words, err) and not Path("run").exists(), err


@pytest.mark.parametrize(
    ("values", "words"),
    [
        ({"model.kind": "graph", "explore.rule": "rule.py:paper"}, "the graph network does not give"),
        ({"model.options.width": 3}, "arguments of model.network"),
        ({"model.network": "rule.py"}, "FILE.py:NAME"),
    ],
)
def test_keys_that_do_not_go_together_are_refused(edgetwin, values, words):
    Path("rule.py").write_text(PAPERS_RULE)
    code, _, err = edgetwin("train", *as_flags(values), "--actors", 0)
    assert code == 2 and words in err


def test_a_late_nan_loses_no_checkpoint(own_run, edgetwin, store, monkeypatch):
    write_own_code()
    late = "        self.calls = getattr(self, 'calls', 0) + 1\n        x = links / (self.calls < 50)"
    Path("code/mine.py").write_text(NETWORK.replace("        x = links", late))
    code, _, err = edgetwin(*TRAIN, "--out", "run")
    assert code == 2 and "NaN" in err and "--resume" in err and RunFolder(Path("run")).checkpoint().epoch == 30
    next(Path("run").rglob("mine.py")).write_text(NETWORK)
    assert edgetwin("train", "--resume", "run", "--actors", 0, "--trust-code")[0] == 0
    assert Path("run/policy/weights.safetensors").read_bytes() == (own_run / "policy/weights.safetensors").read_bytes()


def test_a_training_without_a_feasible_candidate_says_that_it_learned_nothing(edgetwin, store):
    hopeless = SHORT_RUN | {"train.epochs": 2, "evaluate.snapshots": 2, "ap.cpu_ghz": 0.01}
    code, _, err = edgetwin("train", "--actors", 0, *as_flags(hopeless))
    assert code == 0 and "learned nothing" in err, err


def test_a_table_says_what_else_differs_between_networks_and_which_one_searches(own_run, edgetwin):
    out = edgetwin("evaluate", "--policy", own_run, "--policy", "pretrained", "--only", "policy")[1]
    assert re.search(r"Not like for like: policy:pretrained trained with .*learning_rate=0.0", out)
    assert 'For policy:pretrained, "network alone" includes a search' in out
    assert "rule=mine.py:sampled K=5" in out and "rule=unset K=unset" in out
    assert (
        "like for like" not in (out := edgetwin("evaluate", own_run, "--only", "policy")[1]) and "a search" not in out
    )


def test_each_networks_row_names_the_rule_that_explored_for_it(own_run, run, edgetwin):
    out = edgetwin("evaluate", "--policy", own_run, "--policy", run, "--only", "policy_explored")[1]
    assert f"policy:{own_run} + sampled" in out and f"policy:{run} + sampled" in out


@pytest.mark.parametrize("preset", ["congested-2ap", "uncertain-3ap", "factory", "warehouse", "plant"])
def test_features_are_documented_scaled_and_follow_the_users(preset):
    scenario = api.load_scenario(preset)
    problem = problem_of(api.sample(scenario, 1)[0], scenario)
    features, in_reach = link_features(problem)
    assert (
        features.shape == (*problem.loss_db.shape, len(FEATURES)) and (in_reach == np.isfinite(problem.loss_db)).all()
    )
    assert (np.abs(features[np.arange(len(features)), strongest(problem)]) < 3).mean() > 0.93
    order = np.random.default_rng(0).permutation(len(features))
    shuffled = link_features(problem.part(order, np.arange(len(problem.aps))))[0]
    assert shuffled == pytest.approx(features[order], abs=1e-5)
    page = (ROOT / "docs/reference/own-network.md").read_text()
    assert re.findall(r"^\| (\d+) \| `(\w+)`", page, re.MULTILINE) == [
        (str(i), name) for i, name in enumerate(FEATURES)
    ]


def test_features_are_what_the_page_says():
    scenario, snapshot = api.load_scenario(), snapshot_of("dd", [[100, 110], [115, np.inf]])
    features, _ = link_features(problem_of(snapshot, scenario), Serving(np.array([1, -1]), 0.5))
    named = dict(zip(FEATURES, np.moveaxis(features, 2, 0), strict=True))
    alone = [api.solve(snapshot_of("d", [loss_db]), scenario).energy_j_per_mbit for loss_db in (100, 115)]
    assert named["energy_alone"][:, 0] == pytest.approx([np.log10(alone[0] / alone[1]) / 2, 0], abs=1e-3)
    share = 7.5 * 3e5 * scenario.device.cycles_per_bit / (1e9 * scenario.ap.cpu_ghz)
    assert named["server_share"][0] == pytest.approx(share) and named["ap_load"][0] == pytest.approx([2 * share, 0])
    assert named["extra_loss"][0].tolist() == [0, 0.5] and named["present"].tolist() == [[0, 1], [0, 0]]
    assert named["handover_cost"][0] == pytest.approx([np.log10(1 + 0.5 / alone[1]), 0], abs=1e-3)
    assert not features[1, 1].any()


def test_the_shipped_rule_gives_the_candidates_that_droos_steps_give():
    relaxed = np.array([0.2, 0.4, 0.7, 0.9])
    scores = np.column_stack([np.zeros(4), np.log(relaxed / (1 - relaxed))])
    rule = load_function(f"{ROOT}/model/examples/droo.py:order_preserving")
    # DROO's thresholds are these four values, and a value on its threshold goes to the other side.
    assert rule(scores, None).tolist() == [[0, 0, 0, 0], [0, 0, 0, 1], [0, 1, 1, 1], [1, 1, 1, 1]]
    assert rule(np.array([[1.0, -np.inf, -np.inf], [0, 1, 2]]), None).tolist() == [[0, 0], [0, 1]]
