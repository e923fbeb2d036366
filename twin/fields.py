"""The kinds of value that settings hold, and the base of every section."""

from typing import Annotated, Any, ClassVar

from pydantic import (
    AfterValidator,
    BaseModel,
    BeforeValidator,
    ConfigDict,
    Field,
    SerializerFunctionWrapHandler,
    model_serializer,
)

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


def _from_origin(area: Any) -> Any:
    """[width, depth] is the rectangle from (0, 0)."""
    sides = isinstance(area, list | tuple) and len(area) == 2 and all(isinstance(side, int | float) for side in area)
    if sides and min(area) <= 0:
        raise ValueError("should have a width and a depth above 0")
    if not sides and not (isinstance(area, list | tuple) and all(isinstance(point, list | tuple) for point in area)):
        raise ValueError("should be [width, depth], two opposite corners [[x, y], [x, y]], or a polygon's corners")
    return ((0.0, 0.0), area) if sides else area


def _encloses(corners: tuple[tuple[float, float], ...]) -> tuple[tuple[float, float], ...]:
    edges = zip(corners, corners[1:] + corners[:1], strict=True)
    doubled = sum(x0 * y1 - x1 * y0 for (x0, y0), (x1, y1) in edges)
    if corners and not (all(a != b for a, b in zip(*corners, strict=True)) if len(corners) == 2 else doubled):
        raise ValueError("encloses nothing. Give two opposite corners, or a polygon's corners in order around it")
    return corners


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
Area = Annotated[tuple[tuple[Number, Number], ...], BeforeValidator(_from_origin), AfterValidator(_encloses)]
ApName = Annotated[str, BeforeValidator(lambda value: ap_name(str(value)))]


class Section(BaseModel):
    model_config = ConfigDict(extra="forbid", frozen=True, allow_inf_nan=False, defer_build=True)


class SectionWithStatedKey(Section):
    """One of its keys means more when the user states it, so its default is never stored as if they had."""

    STATED_KEY: ClassVar[str]

    def _if_stated(self) -> float | None:
        return getattr(self, self.STATED_KEY) if self.STATED_KEY in self.model_fields_set else None

    @model_serializer(mode="wrap")
    def _without_unstated_key(self, dump: SerializerFunctionWrapHandler) -> dict[str, Any]:
        values = dump(self)
        if self._if_stated() is None:
            values.pop(self.STATED_KEY, None)
        return values
