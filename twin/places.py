"""The settings that say where APs and users are: coordinates, site lists and measurements."""

from typing import Annotated, Any, Literal, Self

from pydantic import BeforeValidator, Field, model_validator

from edgetwin.twin.fields import ApName, Area, Number, Positive, PositiveCount, Section

SENT_POWER_NEEDED = ("received_power", "received_watts")


def _as_several(value: Any) -> Any:
    """One heading may stand for a list, and a heading may be a cell's number."""
    values = (value,) if isinstance(value, str | int) else value
    return [str(item) if type(item) is int else item for item in values] if isinstance(values, list | tuple) else values


def _one_alone(value: Any) -> Any:
    return value[0] if isinstance(value, list | tuple) and len(value) == 1 else value


Headings = Annotated[tuple[str, ...], BeforeValidator(_as_several)]


class PositionColumns(Section):
    """The headings of a position, where they are not the usual ones."""

    x_column: str | None = None
    y_column: str | None = None
    longitude_column: str | None = None
    latitude_column: str | None = None

    @model_validator(mode="after")
    def _in_pairs(self) -> Self:
        for east, north in (("x_column", "y_column"), ("longitude_column", "latitude_column")):
            if (getattr(self, east) is None) != (getattr(self, north) is None):
                raise ValueError(f"{east} and {north} go together. Give both")
        return self


class Layout(PositionColumns):
    aps_m: Annotated[tuple[tuple[Number, Number], ...], Field(min_length=1)] = ((0.0, 0.0), (200.0, 0.0))
    region_radius_m: Positive = 100.0
    area_m: Area | None = None
    sites: str | None = None
    positions: str | None = None
    site_count: PositiveCount | None = None
    centre_site: ApName | None = None
    merge_sectors: bool = True
    name_column: str | None = None


class Measurements(PositionColumns):
    """The description of a drive test: the role of each column, and its unit. Each key is also a flag of convert."""

    file: Annotated[str | tuple[str, ...] | None, BeforeValidator(_one_alone)] = None
    header: Headings = ()
    columns: Headings = ()
    cell_column: Headings = ()
    place_column: Headings = ()
    quantity: Literal["received_power", "received_watts", "path_loss", "gain", "gain_db"] = "received_power"
    tx_power_dbm: Number | None = None
    offset_db: Number = 0.0
    own_offset_db: dict[ApName, Number] = Field(default_factory=dict)
    missing: Annotated[str | Number | tuple[str | Number, ...] | None, BeforeValidator(_one_alone)] = None
    time_column: Headings = ()
    time_unit: Literal["ns", "us", "ms", "s", "min", "h", "d"] | None = None
    time_format: str | None = None
    run_column: Headings = ()
    run_gap_s: Positive | None = None
    step_s: Positive | None = None
    episode_s: Positive | None = None

    @model_validator(mode="after")
    def _one_reading_of_time(self) -> Self:
        if self.time_unit and self.time_format:
            raise ValueError("time_unit is for a count and time_format for a clock. Give only one")
        return self

    @property
    def files(self) -> tuple[str, ...]:
        return (self.file,) if isinstance(self.file, str) else self.file or ()

    @property
    def source(self) -> str:
        """The files, for a message."""
        return self.files[0] + (f" and {len(self.files) - 1} more" if len(self.files) > 1 else "")

    @property
    def file_per_ap(self) -> bool:
        """Several files with cell ids are logs of their own. Without ids, each is one AP."""
        return len(self.files) > 1 and not self.cell_column

    @property
    def markers(self) -> tuple[str | float, ...]:
        if self.missing is None:
            return ()
        return self.missing if isinstance(self.missing, tuple) else (self.missing,)
