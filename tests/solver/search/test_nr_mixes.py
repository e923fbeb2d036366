"""NR with every method and effect."""

import math
from dataclasses import replace

import numpy as np
import pytest

from edgetwin import api
from edgetwin.solver.catalogue import METHODS
from edgetwin.twin.files.loading import override
from tests.helpers import checked
from tests.solver.cell.test_nr import warehouse
from tests.solver.search import test_consistency as consistency


def nr_case(seed):
    rng, (snapshot, scenario) = np.random.default_rng([seed, 3]), consistency.hardware_case(seed)
    keys = {
        "radio.link": "nr",
        "nr.tdd": str(rng.choice(["DDDSU", "DDSUU", "U"])),
        "nr.repetitions": int(rng.integers(1, 3)),
        "urllc.deadline_ms": float(rng.choice([3, 10, 20])),
        "urllc.loss_probability": 1e-4,
    }
    return replace(snapshot, rate_pps=snapshot.rate_pps / np.where(snapshot.urllc, 2, 5)), override(scenario, keys)


@pytest.mark.slow
@pytest.mark.parametrize("holds", consistency.PROPERTIES[:2])
def test_a_plan_agrees_with_itself(holds):
    for seed in range(40):
        holds(*nr_case(seed), seed)


@pytest.mark.slow
def test_exact_finds_the_optimum_and_its_bound_is_never_above_it():
    optima = []
    for seed in range(60):
        snapshot, scenario = nr_case(seed)
        optima.append(best := consistency.optimum(snapshot, scenario))
        plan = checked(snapshot, scenario, "exact", polish=False)
        assert plan.lower_bound_j_per_mbit <= best * (1 + 1e-6)
        assert plan.energy_j_per_mbit == pytest.approx(best, rel=consistency.TOLERANCE)
    assert 20 < sum(best < math.inf for best in optima) < 60


@pytest.mark.slow
@pytest.mark.parametrize("method", METHODS)
def test_every_method_plans_with_wrong_reports_shared_channels_and_handovers(method):
    keys = {"channel.report_error_db": 2, "urllc.deadline_ms": 10, "nr.tdd": "DDSUU", "nr.repetitions": 2}
    keys |= {"layout.aps_m": [[20, 30], [60, 30], [100, 30]], "radio.channels": 2, "hedging.draws": 4}
    (snapshot,) = api.sample(scenario := warehouse(keys | {"users.urllc": 2, "users.delay_tolerant": 2}), 1)
    present = replace(snapshot, given_ap=snapshot.loss_db.argmin(axis=1))
    policy = api.load_policy("pretrained") if method == "policy" else None
    plan = checked(present, scenario, method, policy=policy, max_handovers=1, polish=False)
    assert plan.feasible and len(plan.moves) <= 1 and plan.allocation.grant_period_ms[0] > 0


if __name__ == "__main__":
    import sys

    consistency.count_exceptions(nr_case, consistency.PROPERTIES[:2], int(sys.argv[1]))
