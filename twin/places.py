"""The settings that say where APs and users are: coordinates, site lists and measurements."""

from typing import Annotated, Literal

from pydantic import BeforeValidator, Field

from edgetwin.twin.fields import ApName, Number, Positive, PositiveCount, Section

Headings = Annotated[tuple[str, ...], BeforeValidator(lambda value: (value,) if isinstance(value, str) else value)]


class Layout(Section):
    aps_m: Annotated[tuple[tuple[Number, Number], ...], Field(min_length=1)] = ((0.0, 0.0), (200.0, 0.0))
    region_radius_m: Positive = 100.0
    sites: str | None = None
    positions: str | None = None
    site_count: PositiveCount | None = None
    centre_site: ApName | None = None


class Measurements(Section):
    file: str | None = None
    columns: Headings = ()
    quantity: Literal["received_power", "path_loss"] = "received_power"
    tx_power_dbm: Number | None = None
    offset_db: Number = 0.0
    own_offset_db: dict[ApName, Number] = Field(default_factory=dict)
    missing: str | Number | None = None
    time_column: Headings = ()
    run_column: Headings = ()
    run_gap_s: Positive | None = None
    step_s: Positive | None = None
    episode_s: Positive | None = None
