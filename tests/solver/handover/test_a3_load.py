"""A3 with a filter, load offsets and admission control, on steps made by hand."""

from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest

from edgetwin import api
from edgetwin.pipeline.records.inputs import Inputs
from edgetwin.solver.handover.a3 import A3
from edgetwin.solver.handover.a3_load import A3Load
from edgetwin.solver.problem import Network
from tests.helpers import scenario_with, snapshot_of

PLAIN = {"hysteresis_db": 3.0, "time_to_trigger_s": 0.0, "filter_coefficient": 0.0, "load_offset_db": 0.0}
PLAIN |= {"admission_load": 100.0, "rescue_db": 30.0}
# A server holds three of these users.
NETWORK = Network(scenario_with({"ap.cpu_ghz": 0.28}), ("ap0", "ap1"))


def played(rule, steps, present, step_s=1.0):
    """Each step's association. A step is a row of losses for each user."""
    found = [np.array(present)]
    for step, loss_db in enumerate(steps):
        reports = replace(snapshot_of("d" * len(present), loss_db), given_ap=found[-1], time_s=step * step_s)
        found.append(rule.decide(reports))
    return np.array(found[1:])


def a3_load(**knobs):
    return A3Load(NETWORK, **PLAIN | knobs)


def test_with_its_additions_off_it_is_plain_a3():
    steps = 100 + np.random.default_rng(0).normal(0, 4, (40, 5, 2)).cumsum(axis=0) / 3
    ours, plain = (played(rule, steps, [-1] * 5) for rule in (a3_load(time_to_trigger_s=1.0), A3(3.0, 1.0)))
    assert np.array_equal(ours, plain) and np.diff(plain, axis=0).any()


@pytest.mark.parametrize(("coefficient", "step"), [(0, 1), (4, 2), (8, 4)])
def test_the_filter_delays_a_handover_as_its_weight_says(coefficient, step):
    # The neighbour gains 20 dB and needs 13 of them: 1 - (1 - 2^(-k/4))^n > 0.65.
    found = played(a3_load(filter_coefficient=coefficient), [[[100, 110]]] + [[[100, 90]]] * 6, [0])
    assert found[:, 0].argmax() == step


@pytest.mark.parametrize("step_s", [0.04, 0.25, 2.0])
def test_the_filters_time_constant_does_not_depend_on_the_rate_of_readings(step_s):
    # Half of the gap closes in each second, so 65% of it after log2(1 / 0.35) seconds.
    found = played(a3_load(filter_coefficient=4), [[[100, 110]]] + [[[100, 90]]] * 50, [0], step_s)
    assert found[:, 0].argmax() == np.ceil(np.log2(1 / 0.35) / step_s)


def test_a_stored_tuning_acts_as_it_did(folder):
    Path("old.toml").write_text("format = 2\n[handover]\nfilter_coefficient = 4.0")
    new = api.load_scenario(overrides={"handover.filter_coefficient": 4})
    Inputs(folder).write_settings("new.toml", new, stated_only=True)
    for file, step in (("old.toml", 2), ("new.toml", 7)):
        rule = A3Load(Network(api.load_scenario(file), ("ap0", "ap1")), **PLAIN | {"filter_coefficient": 4})
        assert played(rule, [[[100, 110]]] + [[[100, 90]]] * 9, [0], 0.25)[:, 0].argmax() == step


def test_a_full_ap_admits_the_most_urgent_and_then_only_those_with_no_other_choice():
    losses = [[100, 90], [104, 90], [103, 90], [102, 90], [101, 90]]
    assert played(a3_load(admission_load=1.0), [losses], [0] * 5).tolist() == [[0, 1, 1, 1, 0]]
    losses[0][0] = 130
    assert played(a3_load(admission_load=1.0), [losses], [0, 1, 1, 1, 0]).tolist() == [[1, 1, 1, 1, 0]]


def test_offsets_move_users_off_a_loaded_ap_without_emptying_it():
    found = played(a3_load(load_offset_db=12.0), [[[100, 102]] * 6] * 3, [0] * 6)
    assert found.sum(axis=1).tolist() == [3, 3, 3]
