"""Event A3 of 3GPP TS 38.331: hand over once a neighbour has been better by the hysteresis for the time-to-trigger."""

import numpy as np

from edgetwin.twin.snapshot import NO_AP, Floats, Ints, Snapshot


class A3:
    """For one episode. It sees losses alone, and nothing of the servers."""

    def __init__(self, hysteresis_db: float, time_to_trigger_s: float) -> None:
        self._hysteresis_db, self._time_to_trigger_s = hysteresis_db, time_to_trigger_s
        self._better_since_s: dict[str, Floats] = {}

    def decide(self, reports: Snapshot) -> Ints:
        """`given_ap` holds the present APs. A user with none, or out of its reach, takes the strongest at once."""
        assert reports.given_ap is not None and reports.time_s is not None
        first, now_s = reports.first_flow, reports.time_s
        names, loss_db, present = (
            [reports.users[flow] for flow in first],
            reports.loss_db[first],
            reports.given_ap[first],
        )
        serving_db = np.where(present == NO_AP, np.inf, loss_db[np.arange(len(first)), present])[:, None]
        never = np.full(len(reports.aps), np.inf)
        since_s = np.array([self._better_since_s.get(name, never) for name in names])
        since_s = np.where(loss_db + self._hysteresis_db < serving_db, np.minimum(since_s, now_s), np.inf)
        triggered = (now_s - since_s >= self._time_to_trigger_s - 1e-9) | (np.isinf(serving_db) & np.isfinite(loss_db))
        moves = triggered.any(axis=1)
        since_s[moves] = np.inf
        self._better_since_s = dict(zip(names, since_s, strict=True))
        return np.where(moves, np.where(triggered, loss_db, np.inf).argmin(axis=1), np.maximum(present, 0))
