"""Ask a cluster for CPUs, and wait for them aloud and within a limit.

Every CPU is asked for as a placement group. A pending one is what makes an autoscaler add nodes, and the command is
starved exactly when it holds none.
"""

import time
from typing import Any

import ray
from ray.util import placement_group_table

from edgetwin.pipeline.cluster.interrupts import stop_if_asked
from edgetwin.pipeline.cluster.runtime import CapacityError
from edgetwin.twin.errors import log

POLL_S = 0.5
# Even a cluster with room takes a moment to grant a CPU, or to notice that one was released.
_GRACE_S = 3.0
_REMINDER_S = 60.0


def cluster_cpus() -> int:
    return int(ray.cluster_resources().get("CPU", 0))


def free_cpus(wanted: int, patience_s: float = _GRACE_S) -> int:
    """Up to `wanted`."""
    deadline = time.monotonic() + patience_s
    while (free := int(ray.available_resources().get("CPU", 0))) < min(wanted, cluster_cpus()):
        if time.monotonic() > deadline:
            break
        time.sleep(0.1)
    return min(free, wanted)


def is_granted(group: Any) -> bool:
    """Not while it is pending, nor after it has lost a node."""
    return bool(placement_group_table(group)["state"] == "CREATED")


def _holds_cpus() -> bool:
    # A group's id ends with that of its job.
    job = ray.get_runtime_context().get_job_id()
    return any(key.endswith(job) and group["state"] == "CREATED" for key, group in placement_group_table().items())


class Patience:
    """Call `check` again and again while work is pending. It counts the time since the command last held a CPU."""

    def __init__(self, cpus: int, purpose: str, wait_s: int) -> None:
        self._cpus, self._wait_s = cpus, wait_s
        self._awaited = f"{cpus} free CPU{'s' * (cpus > 1)} for {purpose}"
        self._checked_at = time.monotonic()
        self.reset()

    def reset(self) -> None:
        self._starved_since: float | None = None
        self._remind_after_s = _GRACE_S

    def check(self) -> None:
        stop_if_asked()
        if (now := time.monotonic()) - self._checked_at < POLL_S:
            return
        self._checked_at = now
        if _holds_cpus():
            self.reset()
        elif self._starved_since is None:
            self._starved_since = now
        elif (waited_s := now - self._starved_since) >= _GRACE_S:
            self._report(waited_s)

    def _report(self, waited_s: float) -> None:
        supply = f"the cluster has {free_cpus(self._cpus, 0)} free of {cluster_cpus()}"
        if waited_s >= self._wait_s:
            mends = "Add nodes, ask for fewer --actors," if self._cpus > 1 else "Add nodes"
            raise CapacityError(f"waited {waited_s:.0f} s for {self._awaited}, and {supply}. {mends} or raise --wait.")
        if waited_s >= self._remind_after_s:
            self._remind_after_s += _REMINDER_S
            log.warning(f"Waiting for {self._awaited}: {supply}. Giving up in {self._wait_s - waited_s:.0f} s.")
