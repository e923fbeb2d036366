"""Named groups of devices, the server that they may share, and what each flow of a snapshot demands.

The string under a key is its entry in the reference of settings.
"""

from functools import lru_cache
from typing import Annotated, Literal, NamedTuple, Self

from pydantic import AfterValidator, Field, model_validator

from edgetwin.twin import limits
from edgetwin.twin.fields import Area, Count, NonNegative, Number, Positive, PositiveCount, Range, Section
from edgetwin.twin.files.text import key_name
from edgetwin.twin.sections import DelayTolerant, Urllc
from edgetwin.twin.snapshot import Flags, Floats
from edgetwin.twin.units import InOtherUnits

MOST_CORES = 1_000_000
_OF_THE_GROUP = {"service", "count", "positions", "area_m"}
_LONGEST_NAME = 40


class Group(InOtherUnits):
    """Devices of one kind. Its other keys are those of its service, whose values it has unless it states its own."""

    SAME_THING = (("rate_pps", "rate_mbps"), ("max_cycles_per_slot", "max_cpu_ghz"))

    service: Literal["urllc", "delay_tolerant"]
    """The service of its devices."""
    count: Count | None = None
    """How many there are. Unset, there is one at each of `positions`. Fewer are drawn from those places."""
    positions: str | None = None
    """A file with the fixed places of its devices."""
    area_m: Area | None = None
    """Its devices stand anywhere in this area, given as `layout.area_m` is. Unset, they stand where all users do."""
    rate_pps: Range | None = None
    """Packets a second: a number or a range."""
    rate_mbps: Range | None = None
    """The rate in Mbit/s, in place of `rate_pps`."""
    packet_bits: Positive | None = None
    """The size of a packet, in bits."""
    offload: Literal["optional", "required"] | None = None
    """Whether every packet must go to the server."""
    cycles_per_byte: Positive | None = None
    """The cycles that one byte needs."""
    max_cycles_per_slot: NonNegative | None = None
    """The device's clock limit, in cycles a slot."""
    max_cpu_ghz: NonNegative | None = None
    """The same limit in GHz."""
    deadline_ms: Positive | None = None
    """For URLLC, the time in which a packet must be processed, in ms."""
    loss_probability: Annotated[Number, Field(ge=1e-30, le=0.5)] | None = None
    """For URLLC, the largest share of packets that may be late or lost."""
    burst_packets: Annotated[PositiveCount, Field(le=1000)] | None = None
    """For streams, how many packets arrive together. All are planned for the longest bursts of any group."""

    @classmethod
    def replaced_by(cls, key: str) -> set[str]:
        """The keys of earlier layers that give way to this one."""
        return cls.rivals(key) | {"positions": {"area_m"}, "area_m": {"positions"}}.get(key, set())

    @model_validator(mode="after")
    def _whole(self) -> Self:
        known = (Urllc if self.service == "urllc" else DelayTolerant).model_fields
        for key in self.model_dump(exclude_none=True, exclude=_OF_THE_GROUP).keys() - known.keys():
            raise ValueError(f"{key} is no key of the service {self.service}. Drop it, or change the service")
        if self.service == "urllc" and 0 in (self.max_cycles_per_slot, self.max_cpu_ghz):
            raise ValueError('a clock limit for URLLC should be above 0. Set offload = "required" instead')
        if self.count is None and not self.positions:
            raise ValueError("a count or positions must be given")
        if self.positions and self.area_m:
            raise ValueError("positions and area_m each say where its devices stand. Give only one")
        return self

    def over(self, usual: Urllc | DelayTolerant) -> Urllc | DelayTolerant:
        """Its service's settings, with its own on top."""
        return _laid_over(self, usual)


@lru_cache(maxsize=1024)
def _laid_over(group: Group, usual: Urllc | DelayTolerant) -> Urllc | DelayTolerant:
    own = group.model_dump(exclude_none=True, exclude=_OF_THE_GROUP)
    replaced = set().union(*map(group.rivals, own))
    return type(usual).model_validate(usual.model_dump(exclude_none=True, exclude=replaced) | own)


def _well_named(groups: dict[str, Group]) -> dict[str, Group]:
    """A name stands in dotted keys, in tables and in MLflow. Reading a file already lowers its case and joins it."""
    if len(groups) > limits.GROUPS:
        raise ValueError(
            f"{len(groups):,} groups is past the limit of {limits.GROUPS}. Merge those that are alike, or give each "
            "flow its own values in a link table"
        )
    for name in groups:
        if name != key_name(name) or not name[:1].isalpha() or len(name) > _LONGEST_NAME:
            raise ValueError(
                f"the name {name[:60]!r} should start with a letter, and have at most {_LONGEST_NAME} small letters, "
                "digits and underscores"
            )
    if groups and all(group.count == 0 for group in groups.values()):
        raise ValueError("every group's count is 0. Give at least one device")
    return groups


Groups = Annotated[dict[str, Group], AfterValidator(_well_named)]


class Server(Section):
    """One server for all APs, in place of one at each. Every flow must then offload."""

    shared: bool = False
    """Whether there is such a server. `ap.max_load` holds for it too."""
    cores: Annotated[PositiveCount, Field(le=MOST_CORES)] | None = None
    """Its cores. Unset, it has as many as each snapshot needs, and a plan says how many."""
    cpu_ghz: Positive | None = None
    """The speed of each, in GHz. Unset, it is `ap.cpu_ghz`."""


class Demands(NamedTuple):
    """For each flow of a snapshot: what its row says, or else its group, or else its service."""

    deadline_ms: Floats  # Of URLLC, as is the next
    loss_probability: Floats
    cycles_per_bit: Floats
    must_offload: Flags
    max_cycles_per_slot: Floats  # Its device's clock limit for it
