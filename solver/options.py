"""Refuse the options that a method would ignore or cannot honour."""

import math
from numbers import Integral

import numpy as np

from edgetwin.solver.catalogue import METHODS, names
from edgetwin.solver.methods import OwnMethod
from edgetwin.solver.objective.serving import Serving
from edgetwin.solver.search.exploration import Exploration
from edgetwin.twin import limits
from edgetwin.twin.errors import InputError, log, suggest
from edgetwin.twin.scenario import Scenario
from edgetwin.twin.snapshot import Snapshot


def check_time_limit(time_limit_s: float | None) -> None:
    if time_limit_s is not None and not 0 <= time_limit_s < math.inf:
        raise InputError(f"--time-limit {time_limit_s}: give a number of seconds, 0 or more.")


def check_method(
    method: str | OwnMethod, exploration: Exploration, time_limit_s: float | None, with_policy: bool
) -> None:
    """Refuse an option that the method would ignore."""
    check_time_limit(time_limit_s)
    if np.shape(exploration) != (2,) or not all(0 <= count <= limits.EXPLORED_CANDIDATES for count in exploration):
        raise InputError(f"--explore: give two counts from 0 to {limits.EXPLORED_CANDIDATES:,}, such as 10,100.")
    if not isinstance(method, str):
        return
    if method not in METHODS:
        raise InputError(f"--method {method}: no such method. {suggest(method, METHODS)}")
    if any(exploration) and not METHODS[method].explores:
        raise InputError(f"--explore does nothing with --method {method}. Use it with {names('explores')}.")
    if method == "policy" and not with_policy:
        raise InputError("--method policy needs a policy. Add --policy RUN_DIR.")
    if with_policy and not METHODS[method].takes_policy:
        raise InputError(f"--policy does nothing with --method {method}. Use it with {names('takes_policy')}.")


def warn_of_idle_price(most: int | None, scenario: Scenario, just_set: bool = False) -> None:
    # Where flows must offload, a scenario states the price anyway, since the default is on another scale.
    if most is None and scenario.handover.cost_j_per_mbit is not None and (just_set or not scenario.must_offload):
        log.warning("handover.cost_j_per_mbit counts only with --max-handovers, which starts from the column ap.")


def serving_within(most: int | None, snapshot: Snapshot, scenario: Scenario) -> Serving | None:
    """For --max-handovers. A handover is free unless the scenario states its price."""
    if most is None:
        return None
    if not isinstance(most, Integral) or most < 0:
        raise InputError(f"--max-handovers {most}: give a whole number, 0 or more.")
    if snapshot.given_ap is None:
        raise InputError("--max-handovers improves the association in the column ap. Add that column.")
    return Serving.of(snapshot, scenario.handover.cost_j_per_mbit or 0.0, most)
