"""The smooth distance to an outage, against the exact fixed point and a closed form."""

import numpy as np
import pytest

from edgetwin import api
from edgetwin.solver.interference.neighbours import channels_apart
from edgetwin.solver.interference.risk import Risks, relax, seat, shift, undo
from edgetwin.solver.objective.objective import Objective
from edgetwin.solver.problem import strongest
from edgetwin.solver.search.moves import choices_of
from edgetwin.twin.snapshot import NO_AP
from tests.helpers import checked, problem_of, random_network, scenario_with, snapshot_of
from tests.pipeline.site.test_plant import small

pytestmark = pytest.mark.slow


def seated(problem, association, order=16):
    risks = Risks.of(problem, choices_of(problem, len(problem.aps)), channels_apart(problem), order)
    seat(risks, association)
    return risks


def test_two_cells_far_above_the_noise_have_the_radius_of_their_loop():
    """Each robot needs its AP to hear it so many times above the noise, and the other AP hears it 15 dB weaker."""
    scenario = api.load_scenario("warehouse", {"radio.channels": 1, "ap.antennas": 4, "channel.report_error_db": 0})
    snapshot = snapshot_of("uu", [[40, 55], [55, 40]], [500] * 2, [512] * 2)
    power_w = checked(snapshot_of("uu", [[60, 200], [200, 60]], [500] * 2, [512] * 2), scenario).allocation.tx_power_w
    # It sends in a quarter of the slots, which counts as the fourth root of that.
    needed = power_w[0] * 1e-6 * 0.25**0.25 / (612 * 30e3 * scenario.ap.noise_w_per_hz)
    radius = (seated(problem_of(snapshot, scenario), np.arange(2)).risk[0] / 2) ** (1 / 16)
    assert radius == pytest.approx(needed * 10**-1.5, rel=0.15)


@pytest.mark.parametrize("scenario", [small(), api.load_scenario("warehouse", {"ap.antennas": 4})], ids=["NR", "ideal"])
def test_it_tells_which_associations_have_a_fixed_point(scenario):
    rng, roots, fits = np.random.default_rng(0), [], []
    for snapshot in api.sample(scenario, 30):
        problem = problem_of(snapshot, scenario).with_error(0.0)
        association = (problem.loss_db + rng.normal(0, rng.uniform(0, 5), problem.loss_db.shape)).argmin(axis=1)
        roots.append(seated(problem, association).risk.max() ** (1 / 16))
        fits.append(Objective(problem).evaluate(association, channels_apart(problem)).energy_j_per_mbit < np.inf)
    roots, fits = np.array(roots), np.array(fits)
    assert 3 <= fits.sum() <= 27 and fits[roots < 0.9].all() and not fits[roots > 1.3].any()


def test_a_move_costs_what_seating_afresh_gives_and_can_be_undone():
    problem = problem_of(api.sample(scenario := small(), 1)[0], scenario)
    risks = seated(problem, association := strongest(problem), 4)
    before = risks.risk.copy()
    for k in np.flatnonzero(problem.users["long_bits_per_slot"])[:8]:
        shift(risks, k, second := risks.choices[k, 1], NO_AP, NO_AP)
        afresh = seated(problem, np.where(np.arange(len(association)) == k, second, association), 4).risk[0]
        assert risks.risk[0] >= 0.98 * afresh
        undo(risks, k, association[k], NO_AP, NO_AP)
        assert np.array_equal(risks.risk, before) and np.array_equal(risks.ap, association)
    shift(risks, k, second, NO_AP, NO_AP)
    relax(risks, 20)
    assert risks.risk[0] == pytest.approx(afresh, rel=0.05)


def test_balancing_answers_any_network_within_reach():
    for seed in range(40):
        snapshot, keys = random_network(seed, aps=1 + seed % 5, dual=seed % 3 == 0)
        keys |= {"radio.channels": 1} if seed % 2 and seed % 3 else {}
        checked(snapshot, scenario_with(keys), "balancing")


def test_balancing_keeps_a_stream_off_a_full_server():
    snapshot = snapshot_of("ddd", [[70, 100]] * 3, [25] * 3)
    scenario = api.load_scenario("warehouse", {"ap.cores": 3, "channel.report_error_db": 0})
    assert not checked(snapshot, scenario).feasible and checked(snapshot, scenario, "balancing").feasible
