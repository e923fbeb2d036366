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
    """The column of metres to the east. Unset, it is found by its heading."""
    y_column: str | None = None
    """The column of metres to the north."""
    longitude_column: str | None = None
    """The column of longitudes, in degrees. Unset, it is found by its heading."""
    latitude_column: str | None = None
    """The column of latitudes, in degrees."""

    @model_validator(mode="after")
    def _in_pairs(self) -> Self:
        for east, north in (("x_column", "y_column"), ("longitude_column", "latitude_column")):
            if (getattr(self, east) is None) != (getattr(self, north) is None):
                raise ValueError(f"{east} and {north} go together. Give both")
        return self


class Layout(PositionColumns):
    """Where the APs and the users stand. Column names apply to whichever of the site list and the positions has
    them."""

    aps_m: Annotated[tuple[tuple[Number, Number], ...], Field(min_length=1)] = ((0.0, 0.0), (200.0, 0.0))
    """The APs' places in metres, as `[[x, y], ...]`. They are named `ap0`, `ap1` and so on."""
    region_radius_m: Positive = 100.0
    """Users stand within this many metres of an AP."""
    area_m: Area | None = None
    """Users stand anywhere in this area instead, in metres: `[width, depth]` from (0, 0), two opposite corners, or a
    polygon's corners. An AP's region is then the part nearest to it. `[]` is none."""
    covered_by: PositiveCount | None = None
    """Users stand only where this many masts are within `ap.covers_db`. Unset, one will do."""
    sites: str | None = None
    """A file that lists the APs' sites, or adds sites to a fitted radio map. Also `--sites`."""
    positions: str | None = None
    """A file that lists the places where users may stand. Also `--positions`."""
    walls: str | None = None
    """A table or GeoJSON of walls and racks. Each wall that a link crosses adds its loss to a path-loss model's."""
    site_count: PositiveCount | None = None
    """Use only this many neighbouring sites. Unset, all are used."""
    centre_site: ApName | None = None
    """The name of the site that those surround. Unset, it is the most central."""
    merge_sectors: bool = True
    """Count the sectors of a mast as one site."""
    name_column: str | None = None
    """The column of the sites' names. Unset, it is found by its heading."""


class Measurements(PositionColumns):
    """The description of a drive test: the role of each column, and its unit. Each key is also a flag of convert."""

    file: Annotated[str | tuple[str, ...] | None, BeforeValidator(_one_alone)] = None
    """A file of readings, or a list of files."""
    header: Headings = ()
    """Names for the columns of a file that has no header."""
    columns: Headings = ()
    """The columns of readings. `*` and `?` are wildcards."""
    cell_column: Headings = ()
    """The columns of cell ids, one for each column of readings. `A+B` joins two. Unset, each column is an AP."""
    place_column: Headings = ()
    """Rows with the same value here are one place. Unset, each row is a place."""
    quantity: Literal["received_power", "received_watts", "path_loss", "gain", "gain_db"] = "received_power"
    """What the readings are: dBm, watts, a loss in dB, a ratio of powers, or that ratio in dB."""
    tx_power_dbm: Number | None = None
    """The power that was sent, in dBm, which received powers need. For RSRP it is that of one resource element."""
    offset_db: Number = 0.0
    """Added to every loss, in dB."""
    own_offset_db: dict[ApName, Number] = Field(default_factory=dict)
    """Added to the losses of each named AP, in dB."""
    missing: Annotated[str | Number | tuple[str | Number, ...] | None, BeforeValidator(_one_alone)] = None
    """What marks a missing reading: a value, or a list of values."""
    time_column: Headings = ()
    """The column that says when a reading was taken. Unset, it is found by its heading."""
    time_unit: Literal["ns", "us", "ms", "s", "min", "h", "d"] | None = None
    """The unit of a time that is a count. Unset, it is told from the file."""
    time_format: str | None = None
    """The form of a clock or a date, as for Python's `strptime`. Unset, it is told from the file."""
    run_column: Headings = ()
    """The column that tells runs or devices apart. Unset, there is one device."""
    run_gap_s: Positive | None = None
    """A pause of more seconds than this ends a run. Unset, it is ten times the median spacing of the readings."""
    step_s: Positive | None = None
    """The step of an episode, in seconds. Unset, it is the median spacing of the readings."""
    episode_s: Positive | None = None
    """Cuts runs into pieces of this many seconds. Unset, runs stay whole."""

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
