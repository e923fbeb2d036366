"""The sections of a scenario. Defaults are Table III of the paper unless docs/model.md says otherwise."""

from typing import Annotated, Any, Literal

from pydantic import Field, SerializerFunctionWrapHandler, model_serializer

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
    Share,
    SpeedRange,
    Subcarriers,
    Weights,
)
from edgetwin.twin.files.text import ap_name

PAPERS_SLOT_MS = 0.125


class Radio(Section):
    slot_ms: Positive = PAPERS_SLOT_MS
    channels: PositiveCount | None = None
    snr_loss: Annotated[Number, Field(ge=1)] = 1.0

    @property
    def slot_s(self) -> float:
        return self.slot_ms / 1e3


class OwnAp(Section):
    """What one AP has that differs from the rest."""

    subcarriers: Subcarriers | None = None
    cpu_ghz: Positive | None = None
    subcarrier_khz: Positive | None = None
    noise_dbm_per_hz: Annotated[Number, Field(ge=-230, le=-80)] | None = None
    whole_subcarriers: bool | None = None
    max_load: Share | None = None
    channel: Count | None = None


class Ap(Section):
    subcarriers: Subcarriers = 48
    cpu_ghz: Positive = 0.4
    subcarrier_khz: Positive = 120.0
    noise_dbm_per_hz: Annotated[Number, Field(ge=-230, le=-80)] = -174.0
    whole_subcarriers: bool = False
    max_load: Share = 1.0
    own: dict[ApName, OwnAp] = Field(default_factory=dict)

    def named(self, name: str) -> "Ap":
        """The settings of one AP: its own where it has them."""
        own = self.own.get(ap_name(name)) if self.own else None
        return self.model_copy(update=own.model_dump(exclude_none=True, exclude={"channel"})) if own else self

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
        return self.cpu_ghz * 1e9 * radio.slot_s


class Device(Section):
    max_power_dbm: Annotated[Number, Field(ge=-60, le=80)] = 23.0
    energy_coefficient: Positive = 1e-15
    j_per_cycle_at_1ghz: Positive | None = None
    cycles_per_byte: Positive = 330.0

    @property
    def max_power_w(self) -> float:
        return 10 ** (self.max_power_dbm / 10 - 3)

    @property
    def cycles_per_bit(self) -> float:
        return self.cycles_per_byte / 8


class Urllc(Section):
    rate_pps: Range = (500.0, 500.0)
    packet_bits: Positive = 256.0
    deadline_ms: Positive = 1.0
    loss_probability: Annotated[Number, Field(ge=1e-30, le=0.5)] = 1e-7
    max_cycles_per_slot: Positive | None = None
    max_cpu_ghz: Positive | None = None


class DelayTolerant(Section):
    rate_pps: Range = (5.0, 10.0)
    packet_bits: Positive = 300_000.0
    burst_packets: Annotated[PositiveCount, Field(le=1000)] = 1
    max_cycles_per_slot: NonNegative = 5000.0
    max_cpu_ghz: NonNegative | None = None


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


class Channel(Section):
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

    @property
    def stated_shadowing_db(self) -> float | None:
        """The default belongs to the log-distance model. Only a stated value overrides a standard model's."""
        return self.shadowing_db if "shadowing_db" in self.model_fields_set else None

    @model_serializer(mode="wrap")
    def _without_unstated_shadowing(self, dump: SerializerFunctionWrapHandler) -> dict[str, Any]:
        values = dump(self)
        if self.stated_shadowing_db is None:
            values.pop("shadowing_db", None)
        return values


class Outage(Section):
    cost_j_per_mbit: Positive = 2.0


class Hedging(Section):
    draws: Annotated[Count, Field(ge=2, le=4096)] = 128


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
