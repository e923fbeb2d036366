"""Settings that may be given in a planner's units in place of the model's."""

from typing import Any, ClassVar, Self

from pydantic import SerializerFunctionWrapHandler, model_serializer, model_validator

from edgetwin.twin.fields import Section

BLOCK_SUBCARRIERS = 12
THERMAL_DBM_PER_HZ = -174.0

# 5G NR's blocks in a channel of so many MHz, at each spacing in kHz: Table 5.3.2-1 of TS 38.101.
_NR_BLOCKS: dict[float, dict[float, int]] = {
    15: {5: 25, 10: 52, 15: 79, 20: 106, 25: 133, 30: 160, 35: 188, 40: 216, 45: 242, 50: 270},
    30: {5: 11, 10: 24, 15: 38, 20: 51, 25: 65, 30: 78, 35: 92, 40: 106, 45: 119, 50: 133, 60: 162, 70: 189, 80: 217}
    | {90: 245, 100: 273},
    60: {10: 11, 15: 18, 20: 24, 25: 31, 30: 38, 35: 44, 40: 51, 45: 58, 50: 65, 60: 79, 70: 93, 80: 107, 90: 121}
    | {100: 135, 200: 264},
    120: {50: 32, 100: 66, 200: 132, 400: 264},
}
# The share of any other channel that is left between its guard bands.
_USABLE_SHARE = 0.9


def blocks_in(bandwidth_mhz: float, subcarrier_khz: float) -> int:
    """A wider channel never has fewer."""
    listed = _NR_BLOCKS.get(subcarrier_khz, {})
    usable = int(min(_USABLE_SHARE * bandwidth_mhz * 1e3 / subcarrier_khz / BLOCK_SUBCARRIERS, 1e9) + 1e-9)
    at_least = max([usable, *(blocks for mhz, blocks in listed.items() if mhz <= bandwidth_mhz)])
    return min([at_least, *(blocks for mhz, blocks in listed.items() if mhz >= bandwidth_mhz)])


def most_blocks(subcarrier_khz: float) -> int:
    """In 5G NR's widest carrier at this spacing."""
    return max(_NR_BLOCKS.get(subcarrier_khz, _NR_BLOCKS[30]).values())


class InOtherUnits(Section):
    """A section in which several keys set one thing. The first of them always holds the value."""

    SAME_THING: ClassVar[tuple[tuple[str, ...], ...]] = ()

    def converted(self) -> dict[str, Any]:
        """The model's keys that follow from a planner's."""
        return {}

    @classmethod
    def rivals(cls, key: str) -> set[str]:
        """The other keys that set the same thing."""
        return {other for keys in cls.SAME_THING if key in keys for other in keys} - {key}

    @model_validator(mode="before")
    @classmethod
    def _one_key_for_each_thing(cls, values: Any) -> Any:
        for keys in cls.SAME_THING if isinstance(values, dict) else ():
            if len(given := [key for key in keys if values.get(key) is not None]) > 1:
                raise ValueError(f"{given[0]} and {given[1]} set the same thing. Give only one")
        return values

    @model_validator(mode="after")
    def _convert(self) -> Self:
        self.__dict__.update({key: value for key, value in self.converted().items() if not self._stated(key)})
        return self

    def _stated(self, key: str) -> bool:
        return key in self.model_fields_set and getattr(self, key) is not None

    @model_serializer(mode="wrap")
    def _as_given(self, dump: SerializerFunctionWrapHandler) -> dict[str, Any]:
        """Each thing once, so that MHz stay MHz when the spacing is changed later."""
        values = dump(self)
        for keys in self.SAME_THING:
            kept = next(filter(self._stated, keys), keys[0])
            values = {key: value for key, value in values.items() if key == kept or key not in keys}
        return values
