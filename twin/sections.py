"""The sections of a scenario. Defaults are Table III of the paper unless docs/explanation/model.md says otherwise.

The string under a key is its entry in the reference of settings.
"""

import math
from typing import Annotated, Any, Literal, Self

from pydantic import Field, model_validator

from edgetwin.twin.fields import (
    ApName,
    Count,
    ErrorDb,
    NonNegative,
    Number,
    Positive,
    PositiveCount,
    Range,
    Section,
    SectionWithStatedKey,
    Share,
    SpeedRange,
    Subcarriers,
    Weights,
)
from edgetwin.twin.files.text import ap_name
from edgetwin.twin.radio import Radio
from edgetwin.twin.units import BLOCK_SUBCARRIERS, THERMAL_DBM_PER_HZ, InOtherUnits, blocks_in

MOST_BLOCKS = 341

_Blocks = Annotated[PositiveCount, Field(le=MOST_BLOCKS)]
_NoiseFigure = Annotated[NonNegative, Field(le=90)]
_Antennas = Annotated[PositiveCount, Field(le=64)]
_Cores = Annotated[PositiveCount, Field(le=100_000)]
_AP_UNITS = (("subcarriers", "resource_blocks", "bandwidth_mhz"), ("noise_dbm_per_hz", "noise_figure_db"))


class OwnAp(InOtherUnits):
    """What one AP has that differs from the rest. Keys that `[ap]` also has mean the same here."""

    SAME_THING = _AP_UNITS

    subcarriers: Subcarriers | None = None
    cpu_ghz: Positive | None = None
    subcarrier_khz: Positive | None = None
    noise_dbm_per_hz: Annotated[Number, Field(ge=-230, le=-80)] | None = None
    whole_subcarriers: bool | None = None
    max_load: Share | None = None
    channel: Count | None = None
    """Fixes this AP's channel. Channels count from 0, or from 1 if you fix an AP to the last of those."""
    resource_blocks: _Blocks | None = None
    bandwidth_mhz: Positive | None = None
    noise_figure_db: _NoiseFigure | None = None
    antennas: _Antennas | None = None
    cores: _Cores | None = None
    covers_db: Positive | None = None
    down: bool | None = None
    """The AP serves no one."""


class Ap(InOtherUnits):
    """Each access point (AP): its band, its receiver and its edge server."""

    SAME_THING = _AP_UNITS

    subcarriers: Subcarriers = 48
    """The subcarriers that an AP divides among its users."""
    cpu_ghz: Positive = 0.4
    """The speed of each of the server's cores, in GHz."""
    subcarrier_khz: Positive = 120.0
    """The width of one subcarrier, in kHz."""
    noise_dbm_per_hz: Annotated[Number, Field(ge=-230, le=-80)] = -174.0
    """The density of the receiver's noise, in dBm/Hz. The default is a noise figure of 0 dB."""
    whole_subcarriers: bool = False
    """Give each flow a whole number of subcarriers. Otherwise it may get a fraction. NR has whole blocks anyway."""
    max_load: Share = 1.0
    """The share of the server's capacity that a plan may use."""
    resource_blocks: _Blocks | None = None
    """The band in blocks of 12 subcarriers, in place of `subcarriers`."""
    bandwidth_mhz: Positive | None = None
    """The band in MHz, in place of `subcarriers`. It holds the blocks that 5G NR gives it at `subcarrier_khz`."""
    noise_figure_db: _NoiseFigure | None = None
    """The receiver's noise figure, in dB above -174 dBm/Hz, in place of `noise_dbm_per_hz`."""
    antennas: _Antennas = 1
    """Receive antennas, whose signals are added by maximum-ratio combining."""
    cores: _Cores = 1
    """The server's cores. Each runs at `cpu_ghz` and takes an even share of the load."""
    covers_db: Positive | None = None
    """Snapshots of a model or a map have users only where the loss to some AP, up or down, is at most this many dB.
    `design` sets it to leave out what no site can serve. Users who walk go everywhere."""
    own: dict[ApName, OwnAp] = Field(default_factory=dict)
    """A table for each AP that differs from the rest, under its name, such as `[ap.own.ap2]`. It takes any key of
    `[ap]`, and also `channel` and `down`."""

    def converted(self) -> dict[str, Any]:
        blocks = self.resource_blocks
        if (
            self.bandwidth_mhz
            and not 1 <= (blocks := blocks_in(self.bandwidth_mhz, self.subcarrier_khz)) <= MOST_BLOCKS
        ):
            raise ValueError(
                f"bandwidth_mhz = {self.bandwidth_mhz:g} holds {blocks:,} blocks at subcarrier_khz = "
                f"{self.subcarrier_khz:g}, and an AP takes 1 to {MOST_BLOCKS}. Change one of the two"
            )
        noise = {} if self.noise_figure_db is None else {"noise_dbm_per_hz": THERMAL_DBM_PER_HZ + self.noise_figure_db}
        return noise | ({"subcarriers": BLOCK_SUBCARRIERS * blocks} if blocks else {})

    @model_validator(mode="after")
    def _each_own_band_holds_blocks(self) -> Self:
        for name in self.own:
            try:
                self.named(name)
            except ValueError as error:
                raise ValueError(f"at {name}, {error}") from None
        return self

    def named(self, name: str) -> "Ap":
        """The settings of one AP: its own where it has them."""
        own = self.own.get(ap_name(name)) if self.own else None
        if not own:
            return self
        values = own.model_dump(exclude_none=True, exclude={"channel", "down"})
        ap = self.model_copy(update=dict.fromkeys(set().union(*map(self.rivals, values))) | values)
        return ap.model_copy(update=ap.converted())

    def coverage_db(self, names: tuple[str, ...]) -> list[float]:
        owns = (self.own.get(ap_name(name)) for name in names)
        return [(own.covers_db if own else None) or self.covers_db or math.inf for own in owns]

    def is_down(self, name: str) -> bool:
        own = self.own.get(ap_name(name)) if self.own else None
        return bool(own and own.down)

    def fixed_channel(self, name: str) -> int | None:
        own = self.own.get(ap_name(name)) if self.own else None
        return own.channel if own else None

    @property
    def subcarrier_hz(self) -> float:
        return self.subcarrier_khz * 1e3

    @property
    def noise_w_per_hz(self) -> float:
        return 10 ** (self.noise_dbm_per_hz / 10 - 3)

    def cycles_per_slot(self, radio: Radio) -> float:
        """Of one core."""
        return self.cpu_ghz * 1e9 * radio.slot_s


class Device(Section):
    """Each user's device."""

    max_power_dbm: Annotated[Number, Field(ge=-60, le=80)] = 23.0
    """The most that a device may radiate, in dBm."""
    energy_coefficient: Positive = 1e-15
    """k₀: the joules that a cycle costs at a clock of one cycle a slot. It grows as the clock squared."""
    j_per_cycle_at_1ghz: Positive | None = None
    """The joules that a cycle costs at 1 GHz, in place of `energy_coefficient`, whose default equals 1.5625e-5. It does
    not depend on the slot."""
    cycles_per_byte: Positive = 330.0
    """The processor cycles that one byte of a packet needs, on the device or on the server."""
    radio_w: Annotated[NonNegative, Field(le=100)] = 0.0
    """What the radio draws while it sends, apart from its amplifier, in W."""
    amplifier_efficiency: Annotated[Number, Field(ge=0.001, le=1)] = 1.0
    """The power that the amplifier radiates over the power that it draws."""

    @property
    def max_power_w(self) -> float:
        return 10 ** (self.max_power_dbm / 10 - 3)

    @property
    def cycles_per_bit(self) -> float:
        return self.cycles_per_byte / 8


class Service(InOtherUnits):
    SAME_THING = (("rate_pps", "rate_mbps"),)

    rate_pps: Range
    packet_bits: Positive
    rate_mbps: Range | None = None
    """The rate in Mbit/s, in place of `rate_pps`: a number or a range. It is divided by `packet_bits`."""
    offload: Literal["optional", "required"] = "optional"
    """`required` says that the device cannot do the work itself, so every packet goes to the server."""

    def converted(self) -> dict[str, Any]:
        return {"rate_pps": tuple(1e6 * mbps / self.packet_bits for mbps in self.rate_mbps)} if self.rate_mbps else {}

    @property
    def must_offload(self) -> bool:
        return self.offload == "required"


class Urllc(Service):
    """Ultra-reliable, low-latency communication: short packets with a deadline, such as a robot's control loop."""

    rate_pps: Range = (500.0, 500.0)
    """Packets a second: a number, or a range `[low, high]` from which each flow draws its own."""
    packet_bits: Positive = 256.0
    """The size of a packet, in bits."""
    deadline_ms: Positive = 1.0
    """The time in which a packet must be processed, in ms. On the ideal link it is rounded down to whole slots."""
    loss_probability: Annotated[Number, Field(ge=1e-30, le=0.5)] = 1e-7
    """ε, the largest share of packets that may be late or lost."""
    cycles_per_byte: Positive | None = None
    """The cycles that one byte of this service needs. Unset, it is `device.cycles_per_byte`."""
    max_cycles_per_slot: Positive | None = None
    """The device's clock limit for URLLC, in cycles a slot. Unset, it is one packet a slot."""
    max_cpu_ghz: Positive | None = None
    """The same limit in GHz, in place of `max_cycles_per_slot`."""


class DelayTolerant(Service):
    """Streams of long packets that need only their mean rate, such as a camera's."""

    rate_pps: Range = (5.0, 10.0)
    """Packets a second: a number, or a range `[low, high]` from which each flow draws its own."""
    packet_bits: Positive = 300_000.0
    """The mean size of a packet, in bits. The default is fitted to the paper's three-AP table."""
    burst_packets: Annotated[PositiveCount, Field(le=1000)] = 1
    """How many packets arrive together. The mean rate stays the same."""
    max_cycles_per_slot: NonNegative = 5000.0
    """The device's clock limit for this service, in cycles a slot. The default is 0.04 GHz."""
    max_cpu_ghz: NonNegative | None = None
    """The same limit in GHz, in place of `max_cycles_per_slot`."""
    cycles_per_byte: Positive | None = None
    """The cycles that one byte of this service needs. Unset, it is `device.cycles_per_byte`."""


class Users(Section):
    """How many users a snapshot has unless there are groups of `devices`, and where they gather."""

    urllc: Count = 5
    """Users with a URLLC flow only."""
    delay_tolerant: Count = 5
    """Users with a delay-tolerant flow only."""
    dual: Count = 0
    """Users with a flow of each service."""
    region_weights: Weights | None = None
    """A weight for each AP: how likely a user is to stand in its region. Unset, all places are equally likely."""

    @property
    def count(self) -> int:
        return self.urllc + self.delay_tolerant + self.dual

    @property
    def flows(self) -> int:
        return self.count + self.dual


class Channel(SectionWithStatedKey):
    """The path loss from a user to an AP, and how well it is known."""

    STATED_KEY = "shadowing_db"

    loss_at_1m_db: Number = 35.3
    """The log-distance model's loss at 1 m, in dB."""
    loss_per_decade_db: NonNegative = 37.6
    """What that model's loss gains over ten times the distance, in dB."""
    shadowing_db: NonNegative = 8.0
    """The standard deviation of shadowing, in dB. If you set it, it also overrides a standard model's."""
    min_distance_m: Positive = 1.0
    """Shorter distances count as this one, in metres."""
    max_loss_db: Positive | None = None
    """Simulated links that lose more than this many dB are out of reach."""
    model: str | None = None
    """A model of 3GPP TR 38.901 (`uma`, `umi`, `inh`, `inf-sl`, `inf-dl`, `inf-sh`, `inf-dh`), or `FILE.py:FUNCTION`
    for your own, whose code is run to draw snapshots. Unset, it is the log-distance model."""
    carrier_ghz: Positive = 3.5
    """The carrier frequency of a standard model, in GHz."""
    ap_height_m: Positive | None = None
    """The APs' height in a standard model, in metres. Unset, it is the model's own."""
    user_height_m: Positive = 1.5
    """The users' height in a standard model, in metres."""
    line_of_sight: bool | Literal["drawn"] = "drawn"
    """Whether links of a standard model have a line of sight. `drawn` follows the model's chance of one."""
    report_error_db: ErrorDb = 0.0
    """The standard deviation of a true loss about the reported one, in dB."""
    radio_map: str | None = None
    """A radio map, which gives the APs and their losses at every place, in place of a model. Also `--radio-map`."""
    measured_only: bool | None = None
    """On a fitted map, an AP is out of reach where it was never heard. Unset, the map's guess holds there."""
    extra_loss_db: Annotated[Number, Field(ge=-100, le=200)] = 0.0
    """Added to every loss of a model or a map, in dB: walls, a body, a margin. A link table is taken as it is."""

    @property
    def stated_shadowing_db(self) -> float | None:
        """The default belongs to the log-distance model. Only a stated value overrides a standard model's."""
        return self._if_stated()


class Outage(Section):
    """What it costs when some AP cannot serve its users."""

    cost_j_per_mbit: Positive = 2.0
    """The cost of an outage, in J/Mbit. No energy counts as more, so set it above any that you expect."""


class Mobility(Section):
    """How users move, and the length of an episode."""

    speed_mps: SpeedRange | None = None
    """Metres a second: a number, or a range from which each user draws its own. Unset, `simulate` takes 2."""
    step_s: Positive = 1.0
    """The time between decisions, in seconds."""
    steps: PositiveCount = 60
    """The steps in an episode."""
    episodes: PositiveCount = 10
    """The episodes in a comparison."""
    trip_m: Positive = 400.0
    """The distance to the farthest waypoint, in metres."""
    correlation_m: Positive | None = None
    """The distance over which shadowing and line of sight stay alike, in metres. Unset, it is 50, or a standard model's
    own."""


FILTER_PERIOD_S = 1.0


class Handover(Section):
    """What it costs to move a user to another AP, and how controllers decide to."""

    cost_j_per_mbit: NonNegative | None = None
    """The price of one handover, in J/Mbit. Unset, it is 0.02 in episodes and nothing in `solve`."""
    delay_steps: Annotated[Count, Field(le=1000)] = 0
    """The age of the reports that a controller sees, in steps."""
    hysteresis_db: NonNegative | None = None
    """How much stronger another AP must be before `a3` or `a3-load` moves a user, in dB. Unset, a comparison tunes
    it."""
    time_to_trigger_s: NonNegative | None = None
    """How long it must stay stronger, in seconds. Unset, a comparison tunes it."""
    filter_coefficient: Annotated[NonNegative, Field(le=19)] | None = None
    """For `a3-load`: the readings of one `filter_period_s` have the weight 2^(-k/4) in the filtered one. Unset, a
    comparison tunes it."""
    filter_period_s: NonNegative | None = None
    """That period, in seconds. Unset, it is 1. With 0, each reading has the weight, however often they come."""
    load_offset_db: NonNegative | None = None
    """For `a3-load`: how much weaker a full AP is made to look, in dB. The offset grows with the square of the
    server's load. Unset, a comparison tunes it."""
    admission_load: Positive | None = None
    """For `a3-load`: an AP refuses a user who would take its server past this share of its load limit. Unset, a
    comparison tunes it."""
    rescue_db: NonNegative | None = None
    """For `a3-load`: a full AP still admits a user whose other choices are so many dB worse. Unset, a comparison tunes
    it."""
    price_share: NonNegative | None = None
    """The share of the price that a controller counts, since a handover gains for more than one step. Unset, a
    comparison tunes it."""

    @model_validator(mode="before")
    @classmethod
    def _period_with_coefficient(cls, values: Any) -> Any:
        tuned = isinstance(values, dict) and values.get("filter_coefficient") is not None
        return {"filter_period_s": FILTER_PERIOD_S} | values if tuned else values

    @property
    def price_j_per_mbit(self) -> float:
        return 0.02 if self.cost_j_per_mbit is None else self.cost_j_per_mbit


class Data(Section):
    """Recorded snapshots, in place of simulated ones."""

    links: str | None = None
    """A link table to draw snapshots from. Also `--links`."""
    unseen_share: Annotated[Number, Field(gt=0, lt=1)] = 0.2
    """The share at the end of a recording that is kept for evaluation."""


class Change(Section):
    """What the real network does from one epoch on."""

    at_epoch: Count
    """The epoch at which the change happens."""
    region_weights: Weights | None = None
    """The new `users.region_weights`."""
    urllc_rate_pps: Range | None = None
    """The new `urllc.rate_pps`. Groups of that service are all scaled alike, until their flows have its mean."""
    delay_tolerant_rate_pps: Range | None = None
    """The new `delay_tolerant.rate_pps`, likewise."""


class Drift(Section):
    """A real network that changes during training, and the monitor that notices it."""

    changes: tuple[Change, ...] = ()
    """Scheduled changes, each a `[[drift.changes]]` table."""
    observed: str | None = None
    """A link table of the real network's snapshots, which is read in order."""
    alarm_sigmas: Positive = 5.5
    """The monitor raises an alarm at a change of this many standard errors."""
    warmup_snapshots: Annotated[Count, Field(ge=10)] = 50
    """The snapshots that the monitor sees before its first estimate or alarm."""
    retrain_epochs: Count = 250
    """The epochs for which the old policy keeps serving after an alarm."""

    @property
    def active(self) -> bool:
        return bool(self.changes or self.observed)
