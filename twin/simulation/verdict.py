"""What a simulation showed of a plan."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import Any, NamedTuple

import numpy as np

from edgetwin.twin.snapshot import NO_AP, Allocation, Flags, Floats, Snapshot

CONFIDENCE = 0.99
# Energy and delay-tolerant rates are promised with no slack at all, so no finite run could pass them without some.
TOLERANCE = 0.02
FEWEST_RUNS = 10


class Estimate(NamedTuple):
    """A value for each flow, with its interval."""

    value: Floats
    low: Floats
    high: Floats

    @classmethod
    def of(cls, runs: Sequence[Floats], flows: int, most: float) -> "Estimate":
        """Student's interval over independent runs. Too few of them say only that it lies between 0 and `most`."""
        from scipy.special import stdtrit

        mean = np.mean(runs, axis=0) if runs else np.full(flows, np.nan)
        if len(runs) < FEWEST_RUNS:
            return cls(mean, np.zeros(flows), np.full(flows, most))
        half = stdtrit(len(runs) - 1, (1 + CONFIDENCE) / 2) * np.std(runs, axis=0, ddof=1) / math.sqrt(len(runs))
        return cls(mean, np.maximum(mean - half, 0), np.minimum(mean + half, most))

    def named(self, name: str, flow: int) -> dict[str, float | None]:
        values = (float(part[flow]) for part in self)
        return {
            name + end: v if math.isfinite(v) else None for end, v in zip(("", "_low", "_high"), values, strict=True)
        }


class Delivery(NamedTuple):
    """For each flow. A delay runs from a packet's arrival at the device to the server's door."""

    goodput_mbps: Estimate
    mean_delay_ms: Floats
    longest_delay_ms: Floats

    def of_flow(self, flow: int) -> dict[str, float | None]:
        delays = {name: float(getattr(self, name)[flow]) for name in ("mean_delay_ms", "longest_delay_ms")}
        return self.goodput_mbps.named("goodput_mbps", flow) | {
            k: None if math.isnan(v) else v for k, v in delays.items()
        }


@dataclass(frozen=True, eq=False)
class Verification:
    """A simulation's verdict. An estimate has a `value`, and `low` and `high` at 99%, each of shape (flows,)."""

    snapshot: Snapshot = field(repr=False)
    allocation: Allocation = field(repr=False)
    energy_j_per_mbit: Estimate = field(repr=False)
    """What each flow spent, in J/Mbit."""
    late_share: Estimate = field(repr=False)
    """The share of URLLC packets that were late or lost. It is 0 for the other service."""
    server_late_share: Estimate = field(repr=False)
    """The share of the URLLC packets reaching the server that were late there. A plan allows it half of the target."""
    unserved_share: Estimate = field(repr=False)
    """The share of delay-tolerant traffic that is more than its link or server carries."""
    late_target: float
    """The largest `late_share` that passes, for the flow with the loosest target."""
    slots: int
    """The slots that were simulated on each link."""
    faults: list[str]
    """The limits that the plan breaks before any packet is sent."""
    delivery: Delivery | None = field(default=None, repr=False)
    """On NR, each flow's `goodput_mbps`, and its `mean_delay_ms` and `longest_delay_ms` up to the server."""
    late_targets: Floats | None = field(default=None, repr=False)
    """That of each flow."""

    def _promises(self) -> dict[str, tuple[Estimate, Floats | float]]:
        return {
            "energy": (self.energy_j_per_mbit, self.allocation.energy_j_per_mbit * (1 + TOLERANCE)),
            "late": (self.late_share, self.late_target if self.late_targets is None else self.late_targets),
            "unserved": (self.unserved_share, TOLERANCE),
        }

    @property
    def broken(self) -> dict[str, Flags]:
        """For each promise, the flows whose whole interval lies beyond it."""
        return {name: estimate.low > limit for name, (estimate, limit) in self._promises().items()}

    @property
    def unproved(self) -> dict[str, Flags]:
        """For each promise, the flows whose interval straddles it."""
        return {name: (e.low <= limit) & ~(e.high <= limit) for name, (e, limit) in self._promises().items()}

    @property
    def verdicts(self) -> list[bool | None]:
        failed, open_ = (np.any(list(flags.values()), axis=0) for flags in (self.broken, self.unproved))
        return [False if fails else None if unsure else True for fails, unsure in zip(failed, open_, strict=True)]

    @property
    def passed(self) -> bool | None:
        """Whether every promise holds. None where nothing failed, but the run was too short to show that."""
        verdicts = self.verdicts
        return False if self.faults or False in verdicts else None if None in verdicts else True

    def as_dict(self) -> dict[str, Any]:
        """What `edgetwin verify --json` prints."""
        snapshot, plan, users = self.snapshot, self.allocation, []
        for flow, (service, passed) in enumerate(zip(snapshot.services, self.verdicts, strict=True)):
            user = {
                "user": snapshot.users[flow],
                "service": service,
                "ap": None if plan.ap[flow] == NO_AP else snapshot.aps[plan.ap[flow]],
                "passed": passed,
                "promised_energy_j_per_mbit": float(plan.energy_j_per_mbit[flow]),
                **self.energy_j_per_mbit.named("energy_j_per_mbit", flow),
            }
            for name in ("late_share", "server_late_share", "unserved_share"):
                figures = getattr(self, name).named(name, flow)
                user |= figures if snapshot.urllc[flow] != (name == "unserved_share") else dict.fromkeys(figures)
            users.append(user | (self.delivery.of_flow(flow) if self.delivery else {}))
        summary = {"late_target": self.late_target, "confidence": CONFIDENCE, "slots": self.slots}
        return {"snapshot": snapshot.name, "passed": self.passed, "faults": self.faults, **summary, "users": users}
