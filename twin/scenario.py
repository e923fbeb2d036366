"""The settings that describe a network, and what must hold between them. sections.py has the keys."""

import math
from dataclasses import replace
from functools import cache
from typing import Any, ClassVar, Literal, Self

import numpy as np
from pydantic import Field, model_validator

from edgetwin.twin import limits
from edgetwin.twin.devices import MOST_CORES, Demands, Group, Groups, Server
from edgetwin.twin.errors import InputError, log
from edgetwin.twin.fields import (
    Section,
)
from edgetwin.twin.method_sections import Balancing, Hedging, Matching
from edgetwin.twin.physics.ts38214 import schemes_up_to
from edgetwin.twin.places import Layout, Measurements
from edgetwin.twin.radio import PAPERS_SLOT_MS, Nr, Radio
from edgetwin.twin.sections import (
    Ap,
    Channel,
    Data,
    DelayTolerant,
    Device,
    Drift,
    Handover,
    Mobility,
    Outage,
    Urllc,
    Users,
)
from edgetwin.twin.snapshot import OWN_DEMANDS, Floats, Ints, Snapshot
from edgetwin.twin.units import BLOCK_SUBCARRIERS, InOtherUnits

# Constants that count cycles a slot, and the keys that give them in hertz and joules instead.
_PER_SLOT_KEYS = (
    ("device", "energy_coefficient", "j_per_cycle_at_1ghz"),
    ("delay_tolerant", "max_cycles_per_slot", "max_cpu_ghz"),
    ("urllc", "max_cycles_per_slot", "max_cpu_ghz"),
)
_IN_OTHER_UNITS: dict[str, type[InOtherUnits]] = {"ap": Ap, "urllc": Urllc, "delay_tolerant": DelayTolerant}


@cache
def _warn_of_slot(slot_ms: float, keys: str) -> None:
    log.warning(
        f"radio.slot_ms = {slot_ms:g} also changes the devices, whose default speed and energy are given per slot of "
        f"{PAPERS_SLOT_MS:g} ms. Set {keys}, which do not depend on it. The paper's device has "
        "j_per_cycle_at_1ghz = 1.5625e-5 and max_cpu_ghz = 0.04."
    )


@cache
def _warn_of_idle_nr(keys: str) -> None:
    log.warning(f"The ideal link does not read {keys}. Set radio.link=nr.")


class Scenario(Section):
    """A network: its APs, devices, traffic and path losses."""

    # Keys that name a file. A settings file's own folder is their base, and * is any group.
    FILE_KEYS: ClassVar[tuple[str, ...]] = (
        "layout.sites",
        "layout.positions",
        "layout.walls",
        "devices.*.positions",
        "channel.model",
        "channel.radio_map",
        "measurements.file",
        "data.links",
        "drift.observed",
    )

    allocator: Literal["exact", "paper"] = "exact"
    """How an AP divides its resources. `exact` finds the optimum, and `paper` follows the paper's Table II."""
    radio: Radio = Field(default_factory=Radio)
    nr: Nr = Field(default_factory=Nr)
    ap: Ap = Field(default_factory=Ap)
    device: Device = Field(default_factory=Device)
    urllc: Urllc = Field(default_factory=Urllc)
    delay_tolerant: DelayTolerant = Field(default_factory=DelayTolerant)
    users: Users = Field(default_factory=Users)
    devices: Groups = Field(default_factory=dict)
    """A table for each group of devices, such as `[devices.cameras]`. Groups replace the counts of `[users]`."""
    server: Server = Field(default_factory=Server)
    channel: Channel = Field(default_factory=Channel)
    outage: Outage = Field(default_factory=Outage)
    hedging: Hedging = Field(default_factory=Hedging)
    matching: Matching = Field(default_factory=Matching)
    balancing: Balancing = Field(default_factory=Balancing)
    mobility: Mobility = Field(default_factory=Mobility)
    handover: Handover = Field(default_factory=Handover)
    layout: Layout = Field(default_factory=Layout)
    measurements: Measurements = Field(default_factory=Measurements)
    data: Data = Field(default_factory=Data)
    drift: Drift = Field(default_factory=Drift)

    @classmethod
    def migrated(cls, values: dict[str, Any], version: int) -> dict[str, Any]:
        """Dotted keys as this release reads them, from a file that states that format version."""
        # Up to release 0.3, the filter weighed each reading alike. Since then, a stored tuning states its period.
        if "handover.filter_coefficient" in values:
            values = {"handover.filter_period_s": 0.0} | values
        # Format 1 wrote every default, and this one would now override a standard model's shadowing.
        unstated = version == 1 and values.get("channel.shadowing_db") == Channel.model_fields["shadowing_db"].default
        return {key: value for key, value in values.items() if not (unstated and key == "channel.shadowing_db")}

    @staticmethod
    def replaced_by(key: str) -> set[str]:
        """The dotted keys of earlier layers that give way to this one, since they set the same thing in other units."""
        table, _, name = key.rpartition(".")
        if key.startswith("devices."):
            return {f"{table}.{rival}" for rival in Group.replaced_by(name)}
        section = _IN_OTHER_UNITS.get(key.partition(".")[0])
        return {f"{table}.{rival}" for rival in section.rivals(name)} if section else set()

    @property
    def has_required_flows(self) -> bool:
        """Whether some flow must offload."""
        return any(keys.must_offload for keys in (*self.groups.values(), self.urllc, self.delay_tolerant))

    @property
    def groups(self) -> dict[str, Urllc | DelayTolerant]:
        """Each group's settings."""
        return {name: group.over(getattr(self, group.service)) for name, group in self.devices.items()}

    @property
    def roaming_users(self) -> int:
        """How many have neither positions nor an area of their own."""
        roaming = (group.count or 0 for group in self.devices.values() if not (group.positions or group.area_m))
        return sum(roaming) if self.devices else self.users.count

    def area_of(self, group: str) -> tuple[tuple[float, float], ...]:
        """A group's own, or else that of all users. It is empty if there is none."""
        return (self.devices[group].area_m if group else None) or self.layout.area_m or ()

    @property
    def must_offload(self) -> bool:
        """Whether any service or group must."""
        usual = self.urllc.must_offload or self.delay_tolerant.must_offload
        return usual or any(group.offload == "required" for group in self.devices.values())

    @property
    def burst_packets(self) -> int:
        """Every stream is taken to have the longest bursts of any group."""
        usual = self.delay_tolerant.burst_packets
        return max((g.burst_packets or usual for g in self.devices.values() if g.service != "urllc"), default=usual)

    def demands_of(self, service: Urllc | DelayTolerant) -> tuple[float, float, float, bool, float]:
        """One flow's row of `Demands`."""
        target = service if isinstance(service, Urllc) else self.urllc
        work = self.device.cycles_per_bit if service.cycles_per_byte is None else service.cycles_per_byte / 8
        clock = math.inf if service.max_cycles_per_slot is None else service.max_cycles_per_slot
        if service.max_cpu_ghz is not None:
            clock = service.max_cpu_ghz * 1e9 * self.radio.slot_s
        must = service.must_offload
        return target.deadline_ms, target.loss_probability, work, must, 0.0 if must else clock

    def demands(self, snapshot: Snapshot) -> Demands:
        groups, names = self.groups if snapshot.group else {}, snapshot.group or ("",) * len(snapshot.users)
        keys, rows = list(zip(names, snapshot.urllc.tolist(), strict=True)), {}
        for name, urllc in set(keys):
            if isinstance(service := groups.get(name) or self.service(urllc), Urllc) != urllc:
                raise InputError(f"Group {name} has a flow of another service than devices.{name}.service says.")
            rows[name, urllc] = self.demands_of(service)
        places = {key: place for place, key in enumerate(rows)}
        kind = np.array(list(map(places.__getitem__, keys)))
        columns = [np.array(column)[kind] for column in zip(*rows.values(), strict=True)]
        for place, (name, scale) in enumerate(zip(OWN_DEMANDS, (1, 1, 8), strict=True)):
            if (own := getattr(snapshot, name)) is not None:
                columns[place] = np.where(np.isnan(own), columns[place], own / scale)
        if snapshot.deadline_ms is not None and not all(map(self.fits_slots, columns[0][snapshot.urllc])):
            raise InputError("Snapshot.deadline_ms should span 1 to 1000 slots of radio.slot_ms.")
        return Demands(*columns)

    def fits_slots(self, deadline_ms: float) -> bool:
        return 1 <= deadline_ms / self.radio.slot_ms + 1e-9 < 1001

    def warn_of_ideal_uplink(self) -> None:
        """Today's hardware suggests a real network, which carries far less."""
        aps = [self.ap, *map(self.ap.named, self.ap.own)]
        hardware = self.must_offload or self.radio.max_bits_per_hz or self.device.radio_w
        if self.radio.link == "ideal" and (hardware or any(ap.antennas > 1 for ap in aps)):
            log.warning("The band is taken as all uplink, at Shannon's rate. For a real 5G uplink, set radio.link=nr.")

    def with_server(self, name: str) -> Ap:
        """The settings of one AP, with those of the shared server where there is one. Its cores may be unknown."""
        ap, server = self.ap.named(name), self.server
        if not server.shared:
            return ap
        shared = {"cpu_ghz": server.cpu_ghz or self.ap.cpu_ghz, "cores": server.cores or MOST_CORES}
        return ap.model_copy(update=shared | {"max_load": self.ap.max_load})

    def as_heard(self, snapshot: Snapshot) -> Snapshot:
        """With every AP that is down out of reach."""
        down = [self.ap.is_down(name) for name in snapshot.aps] if self.ap.own else []
        return replace(snapshot, loss_db=np.where(down, np.inf, snapshot.loss_db)) if any(down) else snapshot

    def service(self, urllc: bool) -> Urllc | DelayTolerant:
        return self.urllc if urllc else self.delay_tolerant

    def cycles_per_bit(self, urllc: bool) -> float:
        """k1 of one service."""
        return self.demands_of(self.service(urllc))[2]

    @property
    def deadline_slots(self) -> int:
        """Whole slots within the URLLC deadline."""
        return int(self.urllc.deadline_ms / self.radio.slot_ms + 1e-9)

    def whole_slots(self, deadline_ms: Floats) -> Ints:
        return (deadline_ms / self.radio.slot_ms + 1e-9).astype(np.int64)

    @property
    def max_urllc_rate_pps(self) -> float:
        return 1 / self.radio.slot_s

    @property
    def uncertain(self) -> bool:
        """Whether the reports are wrong."""
        return bool(self.channel.report_error_db)

    @property
    def moving(self) -> bool:
        """Whether training is for users who move. `simulate` needs no telling."""
        return bool(self.mobility.speed_mps or self.handover.cost_j_per_mbit is not None or self.handover.delay_steps)

    @property
    def may_share_channels(self) -> bool:
        """Whether they do depends on the number of APs."""
        return bool(self.radio.channels) or any(own.channel is not None for own in self.ap.own.values())

    def with_own_bands(self) -> Self:
        """For other APs than its own, which its channels say nothing about."""
        if not self.may_share_channels:
            return self
        own = {name: ap.model_copy(update={"channel": None}) for name, ap in self.ap.own.items()}
        radio, ap = self.radio.model_copy(update={"channels": None}), self.ap.model_copy(update={"own": own})
        return self.model_copy(update={"radio": radio, "ap": ap})

    @property
    def energy_coefficient(self) -> float:
        """k0: joules a cycle, at a clock of one cycle a slot."""
        joules = self.device.j_per_cycle_at_1ghz
        return self.device.energy_coefficient if joules is None else joules / (1e9 * self.radio.slot_s) ** 2

    def max_cycles_per_slot(self, urllc: bool) -> float:
        """A device's clock limit for one service."""
        return self.demands_of(self.service(urllc))[4]

    @model_validator(mode="after")
    def _fits_the_link(self) -> Self:
        if self.radio.link == "ideal":
            if changed := self.nr.model_dump(exclude_defaults=True):
                _warn_of_idle_nr(" or ".join(f"nr.{key}" for key in changed))
            return self
        self.__dict__["radio"] = self.radio.on_nr(self.ap.subcarrier_khz)
        schemes = schemes_up_to(self.radio.max_bits_per_hz or 5.55)
        if self.nr.reserved_mcs not in (None, *(mcs.number for mcs in schemes)):
            raise ValueError(f"nr.reserved_mcs should be {schemes[0].number} to {schemes[-1].number} on this link")
        if self.allocator == "paper":
            raise ValueError("the paper's allocator has no rule for NR. Use allocator=exact, or radio.link=ideal")
        for key, ap in {"ap": self.ap, **{f"ap.own.{name}": self.ap.named(name) for name in self.ap.own}}.items():
            if ap.subcarrier_khz != self.ap.subcarrier_khz:
                raise ValueError(f"{key}.subcarrier_khz contradicts ap.subcarrier_khz: on NR all APs share one frame")
            if ap.subcarriers % BLOCK_SUBCARRIERS:
                raise ValueError(
                    f"{key}.subcarriers = {ap.subcarriers}, but NR has whole blocks of {BLOCK_SUBCARRIERS}. "
                    f"Set {key}.resource_blocks or {key}.bandwidth_mhz"
                )
        return self

    @model_validator(mode="after")
    def _one_unit_for_each_constant(self) -> Self:
        per_slot = []
        computes = {"urllc": not self.urllc.must_offload, "delay_tolerant": not self.delay_tolerant.must_offload}
        computes["device"] = any(computes.values())
        for section, old, new in _PER_SLOT_KEYS:
            keys = getattr(self, section)
            value, default = getattr(keys, old), type(keys).model_fields[old].default
            if getattr(keys, new) is not None and value != default:
                raise ValueError(f"{section}.{old} and {section}.{new} set the same thing. Give only one")
            if getattr(keys, new) is None and value == default and default is not None and computes[section]:
                per_slot.append(f"{section}.{new}")
        if per_slot and self.radio.slot_ms != PAPERS_SLOT_MS:
            _warn_of_slot(self.radio.slot_ms, " and ".join(per_slot))
        return self

    @model_validator(mode="after")
    def _groups_fit_the_slot(self) -> Self:
        for name, service in self.groups.items():
            if not isinstance(service, Urllc):
                continue
            if not self.fits_slots(service.deadline_ms):
                raise ValueError(f"devices.{name}.deadline_ms should span 1 to 1000 slots of radio.slot_ms")
            if service.rate_pps[1] > (most := self.max_urllc_rate_pps):
                key, most = ("rate_mbps", most * service.packet_bits / 1e6) if service.rate_mbps else ("rate_pps", most)
                raise ValueError(f"devices.{name}.{key} should be at most one packet per slot, {most:g}")
        return self

    @model_validator(mode="after")
    def _consistent(self) -> Self:
        if not self.server.shared and (self.server.cores or self.server.cpu_ghz):
            raise ValueError("server.cores and server.cpu_ghz need server.shared = true. Each AP's own are under [ap]")
        if not (self.users.count or self.devices):
            raise ValueError("users.urllc, users.delay_tolerant and users.dual are all 0. Give at least one user")
        if not self.fits_slots(self.urllc.deadline_ms):
            raise ValueError("urllc.deadline_ms should span 1 to 1000 slots of radio.slot_ms")
        rates = [self.urllc.rate_pps, *(c.urllc_rate_pps for c in self.drift.changes if c.urllc_rate_pps)]
        if max(highest for _, highest in rates) > self.max_urllc_rate_pps:
            key, most = "rate_pps", self.max_urllc_rate_pps
            if self.urllc.rate_mbps and self.urllc.rate_pps[1] > most:
                key, most = "rate_mbps", most * self.urllc.packet_bits / 1e6
            raise ValueError(f"urllc.{key} should be at most one packet per slot, {most:g}")
        if sum(map(bool, (self.layout.sites, self.measurements.file, self.data.links))) > 1:
            raise ValueError("layout.sites, measurements.file and data.links each define the APs. Give only one")
        if self.channel.radio_map and (self.measurements.file or self.data.links):
            raise ValueError("channel.radio_map and a recording each give the losses. Give only one")
        if self.layout.positions and not (self.layout.sites or self.channel.radio_map):
            raise ValueError("layout.positions needs a site list. Add --sites FILE")
        for key in ("site_count", "centre_site"):
            if getattr(self.layout, key) and self.channel.radio_map:
                raise ValueError(f"layout.{key} picks from a site list, but a radio map has its own APs. Drop it")
            if getattr(self.layout, key) and not self.layout.sites:
                raise ValueError(f"layout.{key} needs a site list. Add --sites FILE")
        if not self.ap.covers_db and (self.layout.covered_by or any(own.covers_db for own in self.ap.own.values())):
            raise ValueError("layout.covered_by and an AP's own covers_db need ap.covers_db. Set it")
        if self.layout.area_m and (self.layout.positions or self.measurements.file or self.data.links):
            raise ValueError("layout.area_m and a file each say where users stand. Drop one: layout.area_m=[] is none")
        limits.check_count(self.mobility.steps * self.mobility.episodes, "mobility.steps times mobility.episodes")
        if self.drift.changes and self.drift.observed:
            raise ValueError("drift.changes and drift.observed each define the real network. Give only one")
        return self
