"""The kinds of value that settings hold, and the base of every section."""

from typing import Annotated, Any

from pydantic import AfterValidator, BaseModel, BeforeValidator, ConfigDict, Field

from edgetwin.twin import limits
from edgetwin.twin.files.text import ap_name


def _not_a_flag(value: Any) -> Any:
    if isinstance(value, bool):
        raise ValueError("should be a number, not true or false")
    return value


def ordered(bounds: tuple[float, float]) -> tuple[float, float]:
    if bounds[0] > bounds[1]:
        raise ValueError("should be [lowest, highest]")
    return bounds


def _some_weight(weights: tuple[float, ...]) -> tuple[float, ...]:
    if not any(weights):
        raise ValueError("should have a weight above zero")
    return weights


Number = Annotated[float, BeforeValidator(_not_a_flag)]
Positive = Annotated[Number, Field(gt=0)]
NonNegative = Annotated[Number, Field(ge=0)]
Share = Annotated[Positive, Field(le=1)]
Count = Annotated[int, BeforeValidator(_not_a_flag), Field(ge=0)]
PositiveCount = Annotated[Count, Field(ge=1, le=limits.COUNT)]
ErrorDb = Annotated[NonNegative, Field(le=30)]
Subcarriers = Annotated[PositiveCount, Field(le=4096)]
_ONE_OR_TWO = BeforeValidator(lambda value: value if isinstance(value, list | tuple) else (value, value))
Range = Annotated[tuple[Positive, Positive], _ONE_OR_TWO, AfterValidator(ordered)]
_Speed = Annotated[NonNegative, Field(le=1000)]
SpeedRange = Annotated[tuple[_Speed, _Speed], _ONE_OR_TWO, AfterValidator(ordered)]
Weights = Annotated[tuple[NonNegative, ...], AfterValidator(_some_weight)]
ApName = Annotated[str, BeforeValidator(lambda value: ap_name(str(value)))]


class Section(BaseModel):
    model_config = ConfigDict(extra="forbid", frozen=True, allow_inf_nan=False, defer_build=True)
