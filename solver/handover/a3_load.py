"""A3 as an operator runs it: on filtered readings, with cell offsets that follow the load, and admission control."""

from dataclasses import dataclass, replace

import numpy as np

from edgetwin.solver.handover.a3 import A3
from edgetwin.solver.problem import Network
from edgetwin.solver.servers import Servers
from edgetwin.twin.sections import FILTER_PERIOD_S
from edgetwin.twin.snapshot import NO_AP, Floats, Ints, Snapshot

# The range of a cell's individual offset in 3GPP TS 38.331.
_MOST_OFFSET_DB = 24.0


@dataclass
class A3Load:
    """For one episode. The numbers are the keys of [handover]."""

    network: Network
    hysteresis_db: float
    time_to_trigger_s: float
    filter_coefficient: float
    load_offset_db: float
    admission_load: float
    rescue_db: float

    def __post_init__(self) -> None:
        self._event = A3(self.hysteresis_db, self.time_to_trigger_s)
        self._filtered_db: dict[str, Floats] = {}
        self._filtered_s = 0.0

    def _weight(self, elapsed_s: float) -> float:
        """Of a new reading. TS 38.331 keeps the time constant whatever the rate of readings."""
        period_s, weight = self.network.scenario.handover.filter_period_s, 2 ** (-self.filter_coefficient / 4)
        periods = 1.0 if period_s == 0 else elapsed_s / (period_s or FILTER_PERIOD_S)
        # Old reports may come twice, and then there is nothing new.
        return weight if periods == 1 or weight == 1 else 1 - (1 - weight) ** max(periods, 0)

    def _filter(self, reports: Snapshot) -> Floats:
        """The layer-3 filter of TS 38.331. It starts afresh on a link that was out of reach."""
        names, new_db = [reports.users[flow] for flow in reports.first_flow], reports.loss_db[reports.first_flow]
        old_db = np.array([self._filtered_db.get(name, row) for name, row in zip(names, new_db, strict=True)])
        known, filtered_db = np.isfinite(old_db + new_db), new_db.copy()
        assert reports.time_s is not None
        weight, self._filtered_s = self._weight(reports.time_s - self._filtered_s), reports.time_s
        filtered_db[known] = old_db[known] + weight * (new_db[known] - old_db[known])
        self._filtered_db = dict(zip(names, filtered_db, strict=True))
        return filtered_db

    def _offsets_db(self, fullness: Floats) -> Floats:
        """Only differences count, so they run from 0 for an idle server to twice the standard's limit."""
        return np.minimum(self.load_offset_db * fullness**2, 2 * _MOST_OFFSET_DB)

    def decide(self, reports: Snapshot) -> Ints:
        """`given_ap` holds the present APs. Requests are answered one by one, the most urgent first."""
        assert reports.given_ap is not None
        problem = self.network.problem(reports)
        loss_db, servers, ap = self._filter(reports), Servers.of(problem), reports.given_ap[reports.first_flow]

        def seated(but: int = -1) -> tuple[Floats, Floats]:
            users = np.flatnonzero((ap != NO_AP) & (np.arange(len(ap)) != but))
            return servers.at(users, ap[users])

        biased_db = loss_db + self._offsets_db(np.divide(*seated()))
        asking = self._event.decide(replace(reports, loss_db=biased_db[reports.owner])) != ap
        heard = np.isfinite(loss_db.min(axis=1))
        # Those who have least choice, or whose link is worst, go first. URLLC goes before all, as it sets the limits.
        urgency_db = np.where(ap == NO_AP, np.sort(loss_db)[:, :2].max(axis=1), loss_db[np.arange(len(ap)), ap])
        for k in np.lexsort((-urgency_db, problem.users["short_bits"] == 0)):
            if asking[k] and heard[k]:
                load, limit = seated(but=k)
                fullness = (load + servers.load[k]) / np.minimum(limit, servers.limit[k])
                # A full AP refuses a user, unless the user's other choices are worse by `rescue_db`.
                refusing = (fullness > self.admission_load) & (np.arange(len(load)) != ap[k])
                score_db = loss_db[k] + self._offsets_db(fullness) + self.rescue_db * refusing
                score_db[ap[k]] -= self.hysteresis_db * (ap[k] != NO_AP)
                ap[k] = score_db.argmin()
        return np.maximum(ap, 0)
