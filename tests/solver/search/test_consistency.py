"""A plan never contradicts itself, under drawn mixes of effects and of today's hardware.

`python -m tests.solver.search.test_consistency 5000` runs the same properties over more cases.
"""

import itertools
import math
import sys
from dataclasses import replace

import numpy as np
import pytest

from edgetwin import api
from edgetwin.solver.objective.objective import Objective
from edgetwin.solver.plan import report_aps, worst_user
from edgetwin.solver.problem import seated
from edgetwin.twin.errors import quietly
from edgetwin.twin.files.loading import override
from tests.helpers import checked, problem_of, snapshot_of
from tests.solver.search.test_every_mix import mixed_case

pytestmark = pytest.mark.slow
# What docs/explanation/hardware.md allows a plan above its optimum.
TOLERANCE = 5e-4
WAREHOUSE = api.load_scenario("warehouse", {"channel.report_error_db": 0})


def hardware_case(seed):
    """A tiny network of the warehouse's devices, from idle to infeasible."""
    rng = np.random.default_rng([seed, 2])
    aps, dual, whole = int(rng.integers(1, 4)), rng.random() < 0.1, rng.random() < 0.15
    kinds = rng.choice(list("udb" if dual else "udd"), rng.integers(1, 3 if dual else 5 if aps > 1 else 8))
    loss_db = rng.uniform(75, 110) + rng.uniform(0, 25, (len(kinds), aps))
    loss_db[rng.random(loss_db.shape) < 0.05] = np.inf
    urllc = snapshot_of(kinds, loss_db).urllc
    rate_pps = np.where(urllc, rng.choice([100, 500], len(urllc)), np.exp(rng.uniform(0, 4.2, len(urllc))))
    keys = {
        "radio.channels": int(rng.integers(1, aps + 1)),
        "radio.max_bits_per_hz": float(rng.choice([1, 2.73, 5.55])),
        "ap.bandwidth_mhz": 5 if whole else int(rng.choice([5, 10, 20])),
        "ap.antennas": int(rng.choice([2, 4, 8])),
        "ap.cores": int(rng.choice([1, 4, 16])),
        "ap.whole_subcarriers": bool(whole),
        "device.radio_w": float(rng.choice([0, 0.05, 1, 1])),
        "device.j_per_cycle_at_1ghz": float(rng.choice([1e-9, 9.8e-7, 1.6e-5])),
        "delay_tolerant.max_cpu_ghz": float(rng.choice([0.01, 0.04, 2])),
        "delay_tolerant.burst_packets": int(rng.integers(1, 3)),
        "delay_tolerant.offload": str(rng.choice(["required", "optional"])),
        "urllc.offload": str(rng.choice(["required", "optional"])),
    }
    return snapshot_of(kinds, loss_db, rate_pps, np.where(urllc, 512, 3e5)), override(WAREHOUSE, keys)


def case(seed):
    if seed % 4:
        return hardware_case(seed)
    snapshot, scenario, _ = mixed_case(seed)
    return snapshot, override(scenario, {"channel.report_error_db": 0})


def optimum(snapshot, scenario):
    return checked(snapshot, scenario, "exhaustive", polish=False).energy_j_per_mbit


def spends_what_the_objective_said_and_names_its_worst_user(snapshot, scenario, seed):
    method = ("strongest", "guarded", "exhaustive")[seed % 3]
    plan, problem = checked(snapshot, scenario, method, polish=False), problem_of(snapshot, scenario)
    association = seated(problem, plan._ap[snapshot.first_flow])
    said = Objective(problem).evaluate(association).energy_j_per_mbit
    assert plan.energy_j_per_mbit == pytest.approx(said, rel=TOLERANCE)
    if plan.feasible:
        named, _ = worst_user(plan, reports := report_aps(plan, problem))
        spent = plan.allocation.energy_j_per_mbit[np.array(snapshot.users) == named].max()
        assert spent >= plan.energy_j_per_mbit * (1 - TOLERANCE)
        assert sum(report.users for report in reports) == np.sum(plan._ap[snapshot.first_flow] >= 0)


def an_ap_that_is_down_changes_nothing(snapshot, scenario, seed):
    place = seed % (len(snapshot.aps) + 1)
    more = replace(
        snapshot,
        aps=(*snapshot.aps[:place], "down", *snapshot.aps[place:]),
        loss_db=np.insert(snapshot.loss_db, place, 70, axis=1),
        distance_m=None,
        given_ap=None,
    )
    odd = {"down": True, "antennas": 32, "cpu_ghz": 0.001, "noise_figure_db": 30, "subcarriers": 12}
    with_it = override(scenario, {"ap.own.down": odd})
    assert optimum(more, with_it) == pytest.approx(optimum(snapshot, scenario), rel=TOLERANCE)


def freedoms(snapshot, scenario):
    """Changes of settings that take no choice away."""
    found = [{"ap.cores": 2 * scenario.ap.cores}, {"delay_tolerant.offload": "optional"}]
    found += [{"ap.whole_subcarriers": False}, {"device.max_power_dbm": scenario.device.max_power_dbm + 3}]
    found += [{"radio.channels": scenario.radio.channels + 1}] if scenario.radio.channels else []
    found += [{"radio.max_bits_per_hz": 7.41}] if scenario.radio.max_bits_per_hz else []
    # Optional URLLC keeps the processor clocked, which a dual-service user's other flow pays for.
    found += [{"urllc.offload": "optional"}] if len(snapshot.first_flow) == len(snapshot.users) else []
    return [keys for keys in found if override(scenario, keys) != scenario]


def more_freedom_is_never_worse(snapshot, scenario, seed):
    before = optimum(snapshot, scenario)
    for keys in freedoms(snapshot, scenario) if before < math.inf else ():
        assert optimum(snapshot, override(scenario, keys)) <= before * (1 + TOLERANCE), keys


PROPERTIES = (
    spends_what_the_objective_said_and_names_its_worst_user,
    an_ap_that_is_down_changes_nothing,
    more_freedom_is_never_worse,
)


@pytest.mark.slow
@pytest.mark.parametrize("holds", PROPERTIES)
def test_under_any_mix(holds):
    for seed in range(60):
        holds(*case(seed), seed)


def test_whole_subcarriers_on_a_shared_channel_cost_little_though_the_radio_draws_power():
    snapshot, scenario = case(1231)
    assert scenario.ap.whole_subcarriers and scenario.radio.channels == 1 and scenario.device.radio_w
    more_freedom_is_never_worse(snapshot, scenario, 0)
    fractional = optimum(snapshot, override(scenario, {"ap.whole_subcarriers": False}))
    assert optimum(snapshot, scenario) == pytest.approx(fractional, rel=TOLERANCE)


@pytest.mark.parametrize("seed", [1940, 2104, 2132])
def test_more_power_is_no_worse_on_the_edge_of_an_avalanche_of_noise(seed):
    more_freedom_is_never_worse(*case(seed), seed)


def test_more_power_is_no_worse_for_dual_service_users_on_full_servers():
    more_freedom_is_never_worse(*case(3144), 0)


def count_exceptions(drawn, properties, cases):
    exceptions = 0
    for seed, holds in itertools.product(range(cases), properties):
        try:
            with quietly():
                holds(*drawn(seed), seed)
        except Exception as error:
            exceptions += 1
            print(f"seed {seed}, {holds.__name__}: {error!r}", flush=True)
    print(f"{exceptions} exceptions in {cases} cases")


if __name__ == "__main__":
    count_exceptions(case, PROPERTIES, int(sys.argv[1]))
