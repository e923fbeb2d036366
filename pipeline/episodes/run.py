"""One episode as it unfolds: a controller sees old reports, and the APs allocate on the true losses."""

import math
from dataclasses import replace
from itertools import compress
from typing import NamedTuple

import numpy as np

from edgetwin.solver.objective.objective import Objective
from edgetwin.solver.objective.serving import Serving
from edgetwin.solver.problem import Network, Problem
from edgetwin.solver.solution import Solution
from edgetwin.twin.scenario import Scenario
from edgetwin.twin.snapshot import NO_AP, Ints, Snapshot
from edgetwin.twin.world.staleness import Reporter

# A return this soon is a ping-pong. So is one at the very next step, however long that is.
_PING_PONG_S = 1.0
# Until old reports show their error, it is taken to be about that of the POWDER data. Trusting them costs an outage.
_FIRST_ERROR_DB = 6.0


class Step(NamedTuple):
    truth: Snapshot
    problem: Problem
    found: Solution  # The association, and its true energy
    serving: Serving  # What came before it
    handovers: int
    ping_pongs: int
    user_minutes: float  # Since the last step
    cost_j_per_mbit: float  # The energy, or the cost of an outage, and the price of the handovers
    decision_s: float = 0.0
    bound_only: bool = False  # The cost is a lower bound, and no run need reach it


class _Left(NamedTuple):
    ap: int
    time_s: float
    step: int


class Run:
    def __init__(self, network: Network) -> None:
        self._network, self._handover = network, network.scenario.handover
        self._reporter = Reporter(self._handover.delay_steps)
        self._present: dict[str, int] = {}
        self._left: dict[str, _Left] = {}
        self._steps, self._time_s = 0, math.nan

    @property
    def scenario(self) -> Scenario:
        return self._network.scenario

    def error_db(self, guessing: bool = True) -> float:
        """As the scenario states it, or else as the reports so far show it."""
        shown_db = _FIRST_ERROR_DB if guessing and self._reporter.too_early else self._reporter.error_db
        return self.scenario.channel.report_error_db or shown_db

    def _present_aps(self, truth: Snapshot) -> Ints:
        return np.array([self._present.get(user, NO_AP) for user in truth.users])

    def see(self, truth: Snapshot) -> Snapshot:
        """The reports for a step, with each flow's present AP as `given_ap`."""
        return replace(self.scenario.as_heard(self._reporter.report(truth)), given_ap=self._present_aps(truth))

    def _count_ping_pongs(self, names: list[str], serving: Serving, association: Ints, now_s: float) -> int:
        count = 0
        for k in serving.moved(association).tolist():
            if (left := self._left.get(names[k])) and left.ap == association[k]:
                count += now_s - left.time_s <= _PING_PONG_S + 1e-9 or left.step == self._steps - 1
            self._left[names[k]] = _Left(int(serving.ap[k]), now_s, self._steps)
        return count

    def act(self, truth: Snapshot, association: Ints, channel: Ints | None = None, own_bands: bool = False) -> Step:
        """Without channels, the APs choose them for the true losses."""
        assert truth.time_s is not None
        problem = self._network.problem(truth).with_error(0.0)
        problem = problem.with_own_bands() if own_bands else problem
        found = Objective(problem).evaluate(association, channel)
        names = [truth.users[flow] for flow in truth.first_flow]
        serving = Serving(self._present_aps(truth)[truth.first_flow], self._handover.price_j_per_mbit)
        ping_pongs = self._count_ping_pongs(names, serving, association, truth.time_s)
        user_minutes = np.sum(serving.ap != NO_AP) * (truth.time_s - self._time_s) / 60 if self._steps else 0.0
        # A user that hears no AP has left the network, and joins it again freely.
        heard = np.isfinite(problem.loss_db.min(axis=1))
        self._present = dict(compress(zip(names, association.tolist(), strict=True), heard))
        self._left = {name: left for name, left in self._left.items() if name in self._present}
        self._steps, self._time_s = self._steps + 1, truth.time_s
        cost = min(found.energy_j_per_mbit, problem.outage_j_per_mbit) + float(serving.costs_j_per_mbit(association))
        return Step(
            truth, problem, found, serving, len(serving.moved(association)), ping_pongs, float(user_minutes), cost
        )
