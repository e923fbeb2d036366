"""Refuse the options that a method would ignore or cannot honour."""

import math
from numbers import Integral

import numpy as np

from edgetwin.solver.association.exploration import Budget
from edgetwin.solver.methods import EXPLORING, METHODS, OwnMethod
from edgetwin.solver.stay import Stay
from edgetwin.twin import limits
from edgetwin.twin.errors import InputError, suggest
from edgetwin.twin.physics.interference import Channels
from edgetwin.twin.scenario import Scenario
from edgetwin.twin.snapshot import Snapshot


def check_time_limit(time_limit_s: float | None) -> None:
    if time_limit_s is not None and not 0 <= time_limit_s < math.inf:
        raise InputError(f"--time-limit {time_limit_s}: give a number of seconds, 0 or more.")


def check_method(method: str | OwnMethod, budget: Budget, time_limit_s: float | None, with_policy: bool) -> None:
    """Refuse an option that the method would ignore."""
    check_time_limit(time_limit_s)
    if np.shape(budget) != (2,) or not all(0 <= count <= limits.EXPLORED_CANDIDATES for count in budget):
        raise InputError(f"--explore: give two counts from 0 to {limits.EXPLORED_CANDIDATES:,}, such as 10,100.")
    if not isinstance(method, str):
        return
    if method not in METHODS:
        raise InputError(f"--method {method}: no such method. {suggest(method, METHODS)}")
    if any(budget) and method not in EXPLORING:
        raise InputError(f"--explore does nothing with --method {method}. Use it with {', '.join(EXPLORING)}.")
    if method == "policy" and not with_policy:
        raise InputError("--method policy needs a policy. Add --policy RUN_DIR.")
    if with_policy and method not in ("policy", "guarded", "hedged"):
        raise InputError(f"--policy does nothing with --method {method}. Use it with policy, guarded or hedged.")


def stay_within(most: int | None, method: str | OwnMethod, snapshot: Snapshot, scenario: Scenario) -> Stay | None:
    """For --max-handovers. A handover is free unless the scenario states its price."""
    if most is None:
        return None
    if not isinstance(most, Integral) or most < 0:
        raise InputError(f"--max-handovers {most}: give a whole number, 0 or more.")
    if method not in ("guarded", "hedged"):
        raise InputError("--max-handovers works with --method guarded or hedged. Use one of those.")
    if snapshot.given_ap is None:
        raise InputError("--max-handovers improves the association in the column ap. Add that column.")
    if Channels.of(scenario, snapshot.aps).shared:
        raise InputError("--max-handovers cannot count interference. Drop it, or give each AP a channel of its own.")
    return Stay.of(snapshot, scenario.handover.cost_j_per_mbit or 0.0, most)
