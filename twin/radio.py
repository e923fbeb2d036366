"""The sections of a scenario that describe the air: `[radio]`, and `[nr]` for a 5G uplink.

The string under a key is its entry in the reference of settings.
"""

from typing import Annotated, Literal, Self

from pydantic import AfterValidator, Field, model_validator

from edgetwin.twin.fields import Count, NonNegative, Number, Positive, PositiveCount, Section, SectionWithStatedKey

PAPERS_SLOT_MS = 0.125
NR_SPACINGS_KHZ = (15, 30, 60, 120)
_LONGEST_PATTERN = 160


class Radio(SectionWithStatedKey):
    """What all APs and users have in common on the air."""

    STATED_KEY = "slot_ms"

    link: Literal["ideal", "nr"] = "ideal"
    """`ideal` is the paper's link, which sends uplink all the time at Shannon's rate. `nr` is 5G NR, with the keys of
    `[nr]`."""
    slot_ms: Positive = PAPERS_SLOT_MS
    """The length of a slot, in ms. On NR it follows from `ap.subcarrier_khz`. The paper gives a device's speed and
    energy per slot, so if you change it, also set `device.j_per_cycle_at_1ghz` and each service's `max_cpu_ghz`."""
    channels: PositiveCount | None = None
    """How many channels the APs share. Unset, each AP has a band of its own and there is no interference."""
    snr_loss: Annotated[Number, Field(ge=1)] = 1.0
    """Φ, a factor on the SNR that a URLLC packet needs. It is a ratio, not dB."""
    max_bits_per_hz: Annotated[Number, Field(ge=1, le=20)] | None = None
    """The top modulation and coding scheme, in bit/s/Hz. In 5G NR, 64QAM ends at 5.55 and 256QAM at 7.41.
    Unset, the ideal link has no top, and NR has 5.55."""

    @property
    def slot_s(self) -> float:
        return self.slot_ms / 1e3

    def on_nr(self, subcarrier_khz: float) -> Self:
        """With the slot that this spacing has."""
        if subcarrier_khz not in NR_SPACINGS_KHZ:
            raise ValueError(f"ap.subcarrier_khz = {subcarrier_khz:g}, but NR has 15, 30, 60 or 120")
        slot_ms = 15 / subcarrier_khz
        if self._if_stated() not in (None, slot_ms):
            raise ValueError(
                f"radio.slot_ms = {self.slot_ms:g} contradicts ap.subcarrier_khz = {subcarrier_khz:g}, at which an NR "
                f"slot is {slot_ms:g} ms. Drop radio.slot_ms, or set it to that"
            )
        if self.snr_loss != 1:
            raise ValueError("radio.snr_loss belongs to the ideal link. On NR, nr.gap_db takes its place")
        if (self.max_bits_per_hz or 0) > 7.41:
            raise ValueError(f"radio.max_bits_per_hz = {self.max_bits_per_hz:g}, but NR's uplink ends at 7.41")
        radio = self.model_copy()
        radio.__dict__["slot_ms"] = slot_ms
        return radio


def _slot_letters(pattern: str) -> str:
    pattern = pattern.strip().upper()
    if strange := [letter for letter in pattern if letter not in "DSU"]:
        raise ValueError(f"has the letter {strange[0]!r}. A slot is D (downlink), S (special) or U (uplink)")
    if not 1 <= len(pattern) <= _LONGEST_PATTERN:
        raise ValueError(f"should have a letter for each of 1 to {_LONGEST_PATTERN} slots, such as DDDSU")
    return pattern


class Nr(Section):
    """The 5G NR uplink, where `radio.link` is `nr`."""

    tdd: Annotated[str, AfterValidator(_slot_letters)] = "DDDSU"
    """The pattern of downlink (D), special (S) and uplink (U) slots. `U` alone is FDD."""
    special_ul_symbols: Annotated[Count, Field(le=13)] = 2
    """How many of an S slot's 14 symbols go up. Only streams use them."""
    overhead: Annotated[Number, Field(ge=0.07, le=0.9)] = 1 / 7
    """The share of the uplink's elements that carry pilots and control. The default is two symbols of 14."""
    gap_db: Annotated[NonNegative, Field(le=30)] = 4.5
    """How much more SNR a real receiver needs than Shannon's law says, in dB, with what retransmissions cost."""
    processing_ms: Annotated[NonNegative, Field(le=1000)] = 1.0
    """The time that the device and the AP together take to encode and decode a packet, in ms."""
    transport_ms: Annotated[NonNegative, Field(le=1000)] = 0.0
    """The time from the AP to the server, in ms."""
    repetitions: Annotated[PositiveCount, Field(le=16)] = 1
    """Copies of each URLLC block, sent in successive U slots on distant frequencies and combined."""
    reserved_mcs: Annotated[Count, Field(le=28)] | None = None
    """Set, the cells agree on their grants. Each gets the blocks that this MCS needs, in a part of the carrier where
    nothing else in the network sends. Unset, grants hop over the band, and may collide."""

    @model_validator(mode="after")
    def _has_uplink(self) -> Self:
        if "U" not in self.tdd and not ("S" in self.tdd and self.special_ul_symbols):
            raise ValueError(f"the pattern tdd = {self.tdd} has no uplink. Give it a U slot")
        return self
