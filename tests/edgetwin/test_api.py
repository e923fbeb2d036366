"""The Python interface in the hands of someone who has not read its page."""

from dataclasses import replace

import numpy as np
import pytest

from edgetwin import api
from tests.helpers import EXAMPLES, snapshot_of

SCENARIO = api.load_scenario()
SNAPSHOT = snapshot_of("ud", [[90, 100], [110, 95]])


@pytest.mark.parametrize(
    ("call", "words"),
    [
        (lambda: api.check(SNAPSHOT, None, SCENARIO), "no allocation"),
        (lambda: api.solve(SNAPSHOT, "congested-2ap"), "load_scenario"),
        (lambda: api.solve(SNAPSHOT, SCENARIO, policy="runs/first"), "load_policy"),
        (lambda: api.solve(SNAPSHOT, SCENARIO, "strongest", explore=10), "two counts"),
        (lambda: api.sample(SCENARIO, 1, seed=-1), "seed"),
        (lambda: api.solve(replace(SNAPSHOT, given_ap=np.array([0, 2])), SCENARIO, "given"), "given_ap"),
        (lambda: api.sample(api.load_scenario(EXAMPLES / "measured.toml"), 1, path_loss=max), "would do nothing"),
    ],
)
def test_a_mistaken_argument_raises_input_error(call, words):
    with pytest.raises(api.InputError, match=words):
        call()


def test_an_aps_own_settings_apply_in_any_letter_case():
    scenario = api.load_scenario(overrides={"ap.own.North.subcarriers": 7})
    plan = api.solve(replace(snapshot_of("dd", [100, 100]), aps=("North",)), scenario)
    assert plan.allocation.subcarriers.sum() == pytest.approx(7)


def test_a_path_loss_model_cannot_change_the_distances():
    def in_place(distance_m, rng):
        distance_m /= 1000
        return 128 + 37.6 * np.log10(distance_m)

    (ours,), (theirs,) = api.sample(SCENARIO, 1), api.sample(SCENARIO, 1, path_loss=in_place)
    assert (ours.distance_m == theirs.distance_m).all()
