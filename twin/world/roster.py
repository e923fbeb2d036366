"""Who is in a drawn snapshot, and the traffic of each."""

from dataclasses import dataclass
from functools import cached_property, lru_cache
from typing import Any, NamedTuple

import numpy as np

from edgetwin.twin.scenario import Scenario
from edgetwin.twin.snapshot import Flags, Ints

# For each count of [users], which of a user's flows are URLLC.
_SERVICES = {"urllc": (True,), "delay_tolerant": (False,), "dual": (True, False)}


class _Kind(NamedTuple):
    name: str
    users: int
    urllc: tuple[bool, ...]
    has_own_places: bool = False


@dataclass(frozen=True, eq=False)
class Roster:
    """Users come group by group. Without groups, URLLC users come first, then delay-tolerant ones, then dual ones."""

    users: tuple[str, ...]  # For each flow, as are the next three
    owner: Ints
    urllc: Flags
    group: tuple[str, ...] | None
    # The users of each group that has positions or an area, and under "" all others.
    by_places: dict[str, Ints]

    @cached_property
    def count(self) -> int:
        """Of users."""
        return int(self.owner[-1]) + 1


@lru_cache(maxsize=1024)
def _roster(kinds: tuple[_Kind, ...], grouped: bool) -> Roster:
    users = [(kind, number) for kind in kinds for number in range(kind.users)]
    flows = [(user, kind, number, urllc) for user, (kind, number) in enumerate(users) for urllc in kind.urllc]
    places = [kind.name if kind.has_own_places else "" for kind, _ in users]
    return Roster(
        users=tuple(f"{kind.name}-{number}" for _, kind, number, _ in flows),
        owner=np.array([user for user, *_ in flows]),
        urllc=np.array([urllc for *_, urllc in flows]),
        group=tuple(kind.name for _, kind, *_ in flows) if grouped else None,
        by_places={name: np.flatnonzero(np.array(places) == name) for name in dict.fromkeys(places)},
    )


def roster_of(scenario: Scenario, counts: dict[str, int]) -> Roster:
    if not scenario.devices:
        return _roster(tuple(_Kind(name.replace("_", "-"), counts[name], _SERVICES[name]) for name in counts), False)
    kinds = (
        _Kind(name, counts[name], _SERVICES[group.service], bool(group.positions or group.area_m))
        for name, group in scenario.devices.items()
    )
    return _roster(tuple(kinds), True)


def draw_traffic(
    scenario: Scenario, urllc: Flags, group: tuple[str, ...] | None, rng: np.random.Generator
) -> dict[str, Any]:
    """The fields of a snapshot that say what each flow sends."""
    services, which = [scenario.delay_tolerant, scenario.urllc], urllc.astype(np.int64)
    if group is not None:
        number = {name: index for index, name in enumerate(scenario.devices, len(services))}
        services, which = [*services, *scenario.groups.values()], np.array(list(map(number.get, group, which)))
    low, high, packet_bits = np.array([(*service.rate_pps, service.packet_bits) for service in services])[which].T
    rate_pps = low + (high - low) * rng.random(len(urllc))
    return {"urllc": urllc, "group": group, "rate_pps": rate_pps, "packet_bits": packet_bits.copy()}
