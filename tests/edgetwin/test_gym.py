"""What libraries of reinforcement learning ask of the Gymnasium environment."""

import pickle
from pathlib import Path

import gymnasium
import numpy as np
import pytest
from gymnasium.utils.env_checker import check_env

from edgetwin.gym import HandoverEnv
from tests.helpers import as_flags

SMALL = {"users.urllc": 2, "users.delay_tolerant": 2, "mobility.steps": 5, "mobility.speed_mps": 12}
ACTIONS = np.random.default_rng(0).integers(2, size=(5, 4))


def made(**overrides):
    env = gymnasium.make("edgetwin/Handover-v0", scenario="moving-2ap", overrides=SMALL | overrides, hindsight=False)
    env.reset(seed=1)
    return env


def played(env, actions):
    return [(seen.tolist(), *rest) for seen, *rest in map(env.step, actions)]


@pytest.mark.parametrize(
    "source", [{}, {"channel.model": "umi"}, {"channel.model": "own.py:loss"}, {"data.links": "l.csv"}]
)
def test_a_copy_pickled_in_mid_episode_plays_on_alike(edgetwin, source):
    Path("own.py").write_text("def loss(distance_m, rng):\n    return 80 + distance_m / 9 + rng.normal(size=2)\n")
    edgetwin("sample", *as_flags(SMALL), "--count", 30, "--out", "l.csv")
    env = made(**source)
    played(env, ACTIONS[:2])
    copy = pickle.loads(pickle.dumps(env))
    rest = played(env, ACTIONS[2:])
    assert played(copy, ACTIONS[2:]) == rest and [step[3] for step in rest] == [False, False, True]
    assert np.array_equal(np.array(rest[-1][0])[:, 2:4].argmax(axis=1), ACTIONS[-1])
    assert np.array_equal(pickle.loads(pickle.dumps(copy)).reset()[0], env.reset()[0])


def test_the_observation_at_truncation_is_the_one_that_a_longer_episode_goes_on_from():
    short, longer = played(made(), ACTIONS), played(made(**{"mobility.steps": 6}), ACTIONS)
    assert short[-1][0] == longer[-1][0] != longer[-2][0] and short[-1][3] and not longer[-1][3]


def test_one_dictionary_gives_the_flat_form():
    flat = HandoverEnv({"scenario": "moving-2ap", "overrides": SMALL, "hindsight": False, "flat": True})
    check_env(flat, skip_render_check=True)
    assert flat.reset(seed=1)[0].tolist() == made().reset(seed=1)[0].ravel().tolist()
