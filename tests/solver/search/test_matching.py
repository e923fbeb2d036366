"""The matching rule, against brute force on the cost that it states."""

import itertools

import numpy as np
import pytest

from edgetwin import api
from edgetwin.solver.search.matching import matching
from edgetwin.solver.servers import Servers
from tests.helpers import checked, problem_of, scenario_with, snapshot_of


def stated_cost(problem, association):
    """Five URLLC users come first, and every AP of congested-3ap is alike."""
    servers, urllc = Servers.of(problem), np.arange(5)
    load, limit = servers.at(urllc, association[:5])
    room, cost = (limit - load) / servers.load[5:].mean(axis=0), 0.0
    for k in range(5, 10):
        past = np.sum(association[5 : k + 1] == association[k]) - room[association[k]]
        cost += 10 ** (0.06 * (problem.loss_db[k, association[k]] - 124))
        cost += max(past, 0) ** 2 if past < 1 else 4 ** (past - 1)
    return cost


def test_no_association_has_a_lower_stated_cost():
    scenario = api.load_scenario("congested-3ap")
    for snapshot in api.sample(scenario, 6):
        found = matching(problem := problem_of(snapshot, scenario), 124.0, 1.0, 0.0)
        assert np.array_equal(found[:5], problem.loss_db[:5].argmin(axis=1))
        others = (np.append(found[:5], rest) for rest in itertools.product(range(3), repeat=5))
        least = min(stated_cost(problem, other) for other in others)
        assert stated_cost(problem, found) == pytest.approx(least, abs=1e-4)


def test_a_servers_shares_are_those_of_the_papers_equations():
    servers = Servers.of(problem_of(snapshot_of("ud", [100, 100]), scenario_with({"ap.cpu_ghz": 0.4, "ap.cores": 2})))
    assert servers.load[:, 0] == pytest.approx(np.array([500 * 32, 7.5 * 37_500]) * 330 / 0.8e9)
    # Equation (13): seven slots of 50,000 cycles, for a packet of 10,560.
    assert servers.limit[:, 0] == pytest.approx([5e-8 ** (10_560 / (350_000 - 10_560)), 1.0])


@pytest.mark.parametrize(("gather_db", "aps"), [(0, [0, 0, 1]), (4, [0, 0, 1]), (6, [0, 0, 0])])
def test_urllc_is_gathered_only_within_the_stated_loss(gather_db, aps):
    snapshot = snapshot_of("uuu", [[90, 120], [90, 120], [105, 100]])
    plan = checked(snapshot, scenario_with({"matching.gather_db": gather_db}), "matching")
    assert plan._ap.tolist() == aps


@pytest.mark.parametrize(("own", "on_first"), [({}, 3), ({"cores": 4}, 6), ({"down": True}, 0)])
def test_it_fills_each_server_by_its_own_size(own, on_first):
    scenario = scenario_with(
        {"ap.own.ap0": own, "ap.own.ap1.cores": 4, "ap.cpu_ghz": 0.28} if own else {"ap.cpu_ghz": 0.28}
    )
    found = matching(problem_of(snapshot_of("d" * 6, [[100, 105]] * 6), scenario), 124.0, 1.0, 0.0)
    assert np.sum(found == 0) == on_first
