"""The sections of a scenario. Defaults are Table III of the paper unless docs/model.md says otherwise."""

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
from edgetwin.twin.units import BLOCK_SUBCARRIERS, THERMAL_DBM_PER_HZ, InOtherUnits, blocks_in

PAPERS_SLOT_MS = 0.125
MOST_BLOCKS = 341

_Blocks = Annotated[PositiveCount, Field(le=MOST_BLOCKS)]
_NoiseFigure = Annotated[NonNegative, Field(le=90)]
_Antennas = Annotated[PositiveCount, Field(le=64)]
_Cores = Annotated[PositiveCount, Field(le=100_000)]
_AP_UNITS = (("subcarriers", "resource_blocks", "bandwidth_mhz"), ("noise_dbm_per_hz", "noise_figure_db"))


class Radio(Section):
    slot_ms: Positive = PAPERS_SLOT_MS
    channels: PositiveCount | None = None
    snr_loss: Annotated[Number, Field(ge=1)] = 1.0
    max_bits_per_hz: Annotated[Number, Field(ge=1, le=20)] | None = None

    @property
    def slot_s(self) -> float:
        return self.slot_ms / 1e3


class OwnAp(InOtherUnits):
    """What one AP has that differs from the rest."""

    SAME_THING = _AP_UNITS

    subcarriers: Subcarriers | None = None
    cpu_ghz: Positive | None = None
    subcarrier_khz: Positive | None = None
    noise_dbm_per_hz: Annotated[Number, Field(ge=-230, le=-80)] | None = None
    whole_subcarriers: bool | None = None
    max_load: Share | None = None
    channel: Count | None = None
    resource_blocks: _Blocks | None = None
    bandwidth_mhz: Positive | None = None
    noise_figure_db: _NoiseFigure | None = None
    antennas: _Antennas | None = None
    cores: _Cores | None = None
    down: bool | None = None


class Ap(InOtherUnits):
    SAME_THING = _AP_UNITS

    subcarriers: Subcarriers = 48
    cpu_ghz: Positive = 0.4
    subcarrier_khz: Positive = 120.0
    noise_dbm_per_hz: Annotated[Number, Field(ge=-230, le=-80)] = -174.0
    whole_subcarriers: bool = False
    max_load: Share = 1.0
    resource_blocks: _Blocks | None = None
    bandwidth_mhz: Positive | None = None
    noise_figure_db: _NoiseFigure | None = None
    antennas: _Antennas = 1
    cores: _Cores = 1
    own: dict[ApName, OwnAp] = Field(default_factory=dict)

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
    max_power_dbm: Annotated[Number, Field(ge=-60, le=80)] = 23.0
    energy_coefficient: Positive = 1e-15
    j_per_cycle_at_1ghz: Positive | None = None
    cycles_per_byte: Positive = 330.0
    radio_w: Annotated[NonNegative, Field(le=100)] = 0.0
    amplifier_efficiency: Annotated[Number, Field(ge=0.001, le=1)] = 1.0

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
    offload: Literal["optional", "required"] = "optional"

    def converted(self) -> dict[str, Any]:
        return {"rate_pps": tuple(1e6 * mbps / self.packet_bits for mbps in self.rate_mbps)} if self.rate_mbps else {}

    @property
    def must_offload(self) -> bool:
        return self.offload == "required"


class Urllc(Service):
    rate_pps: Range = (500.0, 500.0)
    packet_bits: Positive = 256.0
    deadline_ms: Positive = 1.0
    loss_probability: Annotated[Number, Field(ge=1e-30, le=0.5)] = 1e-7
    max_cycles_per_slot: Positive | None = None
    max_cpu_ghz: Positive | None = None


class DelayTolerant(Service):
    rate_pps: Range = (5.0, 10.0)
    packet_bits: Positive = 300_000.0
    burst_packets: Annotated[PositiveCount, Field(le=1000)] = 1
    max_cycles_per_slot: NonNegative = 5000.0
    max_cpu_ghz: NonNegative | None = None
    cycles_per_byte: Positive | None = None


class Users(Section):
    urllc: Count = 5
    delay_tolerant: Count = 5
    dual: Count = 0
    region_weights: Weights | None = None

    @property
    def count(self) -> int:
        return self.urllc + self.delay_tolerant + self.dual

    @property
    def flows(self) -> int:
        return self.count + self.dual


class Channel(SectionWithStatedKey):
    STATED_KEY = "shadowing_db"

    loss_at_1m_db: Number = 35.3
    loss_per_decade_db: NonNegative = 37.6
    shadowing_db: NonNegative = 8.0
    min_distance_m: Positive = 1.0
    max_loss_db: Positive | None = None
    model: str | None = None
    carrier_ghz: Positive = 3.5
    ap_height_m: Positive | None = None
    user_height_m: Positive = 1.5
    line_of_sight: bool | Literal["drawn"] = "drawn"
    report_error_db: ErrorDb = 0.0
    radio_map: str | None = None
    extra_loss_db: Annotated[Number, Field(ge=-100, le=200)] = 0.0

    @property
    def stated_shadowing_db(self) -> float | None:
        """The default belongs to the log-distance model. Only a stated value overrides a standard model's."""
        return self._if_stated()


class Outage(Section):
    cost_j_per_mbit: Positive = 2.0


class Hedging(Section):
    draws: Annotated[Count, Field(ge=2, le=4096)] = 128
    pretrained_start: bool = True


class Mobility(Section):
    speed_mps: SpeedRange | None = None
    step_s: Positive = 1.0
    steps: PositiveCount = 60
    episodes: PositiveCount = 10
    trip_m: Positive = 400.0
    correlation_m: Positive | None = None


class Handover(Section):
    cost_j_per_mbit: NonNegative | None = None
    delay_steps: Annotated[Count, Field(le=1000)] = 0
    hysteresis_db: NonNegative | None = None
    time_to_trigger_s: NonNegative | None = None
    price_share: NonNegative | None = None

    @property
    def price_j_per_mbit(self) -> float:
        return 0.02 if self.cost_j_per_mbit is None else self.cost_j_per_mbit


class Data(Section):
    links: str | None = None
    unseen_share: Annotated[Number, Field(gt=0, lt=1)] = 0.2


class Change(Section):
    """What the real network does from one epoch on."""

    at_epoch: Count
    region_weights: Weights | None = None
    urllc_rate_pps: Range | None = None
    delay_tolerant_rate_pps: Range | None = None


class Drift(Section):
    changes: tuple[Change, ...] = ()
    observed: str | None = None
    alarm_sigmas: Positive = 5.5
    warmup_snapshots: Annotated[Count, Field(ge=10)] = 50
    retrain_epochs: Count = 250

    @property
    def active(self) -> bool:
        return bool(self.changes or self.observed)
