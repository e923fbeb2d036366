"""Files as people save them give the clean file's result; what is ambiguous is refused."""

import csv
import io
import re
from pathlib import Path

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from edgetwin import api
from edgetwin.twin import limits
from edgetwin.twin.files import links
from edgetwin.twin.files.links import write_links
from edgetwin.twin.files.measurements import read_drive_test
from edgetwin.twin.files.numerals import parse_number
from edgetwin.twin.world.topology import build_topology
from tests.helpers import EXAMPLES, scenario_with

LINKS = (EXAMPLES / "links.csv").read_text().replace("robot-2", "Müller")
SITES = "site_id,latitude,longitude\nnorth,-37.81,144.96\nsüd,-37.812,144.9625\n"
DRIVE = "time,north,süd\n1,-80.5,-101\n2,-70.25,-90.125\n"


def read(kind, path):
    """What a file means, as plain values."""
    if kind == "links":
        fields = ("urllc", "rate_pps", "packet_bits", "loss_db")
        return [
            (s.name, s.aps, s.users, *(getattr(s, f).tolist() for f in fields))
            for s in api.read_links(path, api.load_scenario())
        ]
    if kind == "sites":
        topology = build_topology(scenario_with({"layout.sites": path}).layout, 1)
        return topology.aps, topology.ap_position_m.tolist()
    test = read_drive_test(
        scenario_with(
            {"measurements": {"file": path, "columns": ["north", "süd"], "tx_power_dbm": 20, "missing": -101}}
        )
    )
    return test.aps, test.loss_db.tolist()


STYLES = st.fixed_dictionaries(
    {
        "encoding": st.sampled_from(["utf-8", "utf-8-sig", "utf-16", "utf-16-le", "utf-16-be", "utf-32", "cp1252"]),
        "separator": st.sampled_from(
            [(",", "."), (";", ","), (";", "."), ("\t", "."), ("\t", ","), ("|", "."), (",", ",")]
        ),
        "line_end": st.sampled_from(["\n", "\r\n", "\r"]),
        "header": st.sampled_from([str, str.upper, str.title, lambda text: f" {text.replace('_', ' ')} "]),
        "title": st.sampled_from([[], [["Survey, north side; 2026"]], [["sep=;"], []], [["Export", "v2"], ["user"]]]),
        "quoting": st.sampled_from([csv.QUOTE_MINIMAL, csv.QUOTE_ALL]),
        "index": st.booleans(),
        "extra": st.booleans(),
        "gaps": st.booleans(),
    }
)


def restyled(text, style):
    header, *rows = csv.reader(io.StringIO(text))
    delimiter, mark = style["separator"]
    rows = [
        [style["header"](c) if c in ("urllc", "delay_tolerant") else c.replace(".", mark) for c in row] for row in rows
    ]
    rows.insert(0, list(map(style["header"], header)))
    if style["index"]:
        rows = [[str(i) if i else "", *row] for i, row in enumerate(rows)]
    if style["extra"]:
        rows = [[*row, "a, b; c" if i else "Notes"] for i, row in enumerate(rows)]
    if style["gaps"]:
        rows = [*rows[:2], [], [""] * len(rows[0]), *rows[2:], []]
    out = io.StringIO()
    csv.writer(out, delimiter=delimiter, lineterminator=style["line_end"], quoting=style["quoting"]).writerows(
        style["title"] + rows
    )
    return out.getvalue().encode(style["encoding"])


@pytest.mark.parametrize(("kind", "text"), [("links", LINKS), ("sites", SITES), ("drive", DRIVE)], ids=lambda v: v[:5])
@given(style=STYLES)
def test_any_dialect_reads_as_the_clean_file(tmp_path_factory, kind, text, style):
    clean, saved = (tmp_path_factory.getbasetemp() / name for name in ("clean.csv", "saved.csv"))
    clean.write_text(text, "utf-8")
    saved.write_bytes(restyled(text, style))
    assert read(kind, saved) == read(kind, clean)


@given(st.floats(-1e9, 1e9), st.sampled_from(".,"))
def test_numbers_survive_either_decimal_mark(value, mark):
    assert parse_number(repr(value).replace(".", mark), mark) == value


@pytest.mark.parametrize(
    ("text", "mark"), [("300,000", "."), ("300.000", ","), ("300 000", None), ("300.000,0", ","), ("3E+05", ".")]
)
def test_thousands_are_read_where_the_file_settles_them(text, mark):
    assert parse_number(text, mark, whole=True) == 300_000


@given(position=st.integers(0, len(LINKS) - 1), junk=st.text(max_size=3))
@pytest.mark.slow
def test_a_damaged_table_is_read_or_refused_and_never_crashes(tmp_path_factory, position, junk):
    path = tmp_path_factory.getbasetemp() / "damaged.csv"
    path.write_text(LINKS[:position] + junk + LINKS[position + 1 :], "utf-8")
    try:
        for snapshot in api.read_links(path, api.load_scenario()):
            snapshot.validate()
    except api.InputError as error:
        assert "damaged.csv" in str(error)


@pytest.mark.parametrize(
    ("kind", "text", "message"),
    [
        ("links", LINKS.replace("98.7", "-98.7"), "row 2, column loss_db_north: .*dBm"),
        ("links", LINKS.replace("98.7", "9999"), "row 2, column loss_db_north: .*missing link"),
        ("links", LINKS.replace("7.5", "-7.5"), "row 4, column rate_pps: -7.5"),
        ("links", LINKS.replace("7.5", "fast"), "row 4, column rate_pps: 'fast' is not a number"),
        ("links", LINKS.replace("7.5", '"7,500"'), "row 4, column rate_pps: .*thousands"),
        ("links", LINKS.replace("7.5", "7,5"), "row 4: 8 cells .*decimal comma"),
        ("links", LINKS.replace("500,256,98.7", "9000,256,98.7"), "row 2, column rate_pps: .*per slot"),
        ("links", LINKS.replace("camera-2", "camera-1"), "row 5, column user: .*row 4"),
        (
            "links",
            LINKS.replace("5.2,300000,105.6", "5.2,300000,105"),
            "row 8, column loss_db_north: differs from row 7",
        ),
        ("links", LINKS.replace("urllc", "embb"), "row 2, column service: 'embb'"),
        ("links", LINKS.replace("rate_pps", "speed"), "no column rate_pps"),
        ("links", LINKS.replace("loss_db_south", "Loss dB North"), "same AP"),
        ("links", LINKS[:-15], "row 8: 4 cells"),
        ("links", LINKS.splitlines()[0], "no rows"),
        ("links", "", "no rows"),
        ("links", "PK\x03\x04", "workbook"),
        ("sites", SITES.replace("latitude,longitude", "longitude,latitude"), "row 2, column latitude: .*swapped"),
        ("sites", SITES.replace("süd", "North"), "row 3, column site_id: repeats"),
        ("sites", SITES.replace("-37.81,", ","), "row 2, column latitude: has no value"),
        ("drive", DRIVE.replace("-80.5", "80.5"), "row 2, column north: .*path loss of -60.5"),
        ("links", LINKS.replace("98.7", "1.3e-10"), "row 2, column loss_db_north: .*gain"),
        ("sites", SITES.replace("latitude,longitude", "y,x"), "row 2, column x: .*degrees"),
        ("drive", DRIVE.replace("-70.25", "0"), "row 3, column north: .*--missing 0"),
        ("drive", DRIVE + "Total,-150.75,-191.125\n", "row 4: 'Total' looks like"),
        ("drive", DRIVE.replace("north", "east"), "no column matches 'north'"),
    ],
    ids=lambda value: value[:24],
)
def test_what_is_ambiguous_is_refused_with_its_place(tmp_path, kind, text, message):
    (path := tmp_path / "saved.csv").write_text(text, "utf-8")
    with pytest.raises(api.InputError, match=f"saved.csv.*{message}"):
        read(kind, path)


def test_a_stray_byte_in_utf_8_is_not_taken_for_a_code_page(tmp_path):
    (path := tmp_path / "saved.csv").write_bytes(LINKS.encode().replace(b"camera-1", b"cam\xe9ra"))
    with pytest.raises(api.InputError, match="partly UTF-8"):
        read("links", path)


def test_names_survive_what_spreadsheets_do_to_them(folder):
    Path("sites.csv").write_text("id,x_m,y_m\n12.0,0,0\n")
    Path("drive.csv").write_text("Rx North,other\n-80,1\n")
    measurements = {"file": "drive.csv", "columns": "rx-north", "tx_power_dbm": 0}
    assert read("sites", "sites.csv")[0] == ("12",)
    assert read_drive_test(scenario_with({"measurements": measurements})).aps == ("rx-north",)


def test_new_aps_drop_only_what_came_with_the_old_ones(folder):
    Path("own.toml").write_text("users.region_weights = [1, 2, 3]")
    sites = {"layout.sites": EXAMPLES / "sites.csv"}
    assert api.load_scenario(overrides=sites).users.region_weights is None
    assert api.load_scenario("own.toml", sites).users.region_weights == (1, 2, 3)
    assert api.load_scenario(EXAMPLES / "scenario.toml", {"data.links": "links.csv"}).layout.positions is None


def test_positions_swapped_within_range_are_refused(folder):
    Path("sites.csv").write_text("lat,lon\n48.1,11.5\n48.101,11.5\n")
    Path("users.csv").write_text("lat,lon\n11.5,48.1\n")
    with pytest.raises(api.InputError, match=r"users.csv, row 2.*swapped"):
        build_topology(scenario_with({"layout": {"sites": "sites.csv", "positions": "users.csv"}}).layout, 1)


def test_degrees_become_true_metres(folder):
    Path("sites.csv").write_text("lat,lon\n60,179.999\n60,-179.999\n60.001,179.999\n")
    a, b, c = build_topology(scenario_with({"layout.sites": "sites.csv"}).layout, 1).ap_position_m
    assert (np.hypot(*(b - a)), np.hypot(*(c - a))) == pytest.approx((111.195, 111.195), rel=1e-4)


@pytest.mark.parametrize("ending", ["csv", "parquet"])
@pytest.mark.parametrize("kept_bytes", [0, 10**9])
def test_a_written_table_reads_back_bit_for_bit(tmp_path, ending, kept_bytes, monkeypatch):
    monkeypatch.setattr(links, "_KEPT_BYTES", kept_bytes)
    scenario = scenario_with({"users.dual": 2, "channel.max_loss_db": 125})
    write_links(tmp_path / f"links.{ending}", written := api.sample(scenario, 5))
    for old, new in zip(written, api.read_links(tmp_path / f"links.{ending}", scenario), strict=True):
        for field in (
            "name",
            "aps",
            "users",
            "urllc",
            "rate_pps",
            "packet_bits",
            "loss_db",
            "distance_m",
            "position_m",
        ):
            assert np.array_equal(getattr(old, field), getattr(new, field))


def test_a_table_sorted_by_user_is_regrouped(folder, monkeypatch):
    write_links(Path("links.csv"), api.sample(api.load_scenario(), 3))
    header, *rows = Path("links.csv").read_text().splitlines()
    Path("sorted.csv").write_text("\n".join([header, *(row for k in range(10) for row in rows[k::10])]))
    assert read("links", "sorted.csv") == read("links", "links.csv")
    monkeypatch.setattr(limits, "UNSORTED_ROWS", 10)
    with pytest.raises(api.InputError, match="Sort by snapshot"):
        read("links", "sorted.csv")


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16", "cp1252"])
@pytest.mark.parametrize("line_end", ["\r\n", "\r"])
def test_settings_files_read_in_any_encoding_and_letter_case(folder, encoding, line_end):
    Path("own.toml").write_bytes(
        line_end.join(["# Süd", "[AP]", "Subcarriers =\u00a064", '[ap.own."Süd 1.2"]', "CPU-GHz = 2", ""]).encode(
            encoding
        )
    )
    scenario = api.load_scenario("own.toml")
    assert (scenario.ap.subcarriers, scenario.ap.named("süd_1.2").cpu_ghz, scenario.users.region_weights) == (
        64,
        2,
        (6, 4),
    )


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("[ap]\nsubcariers = 3", "own.toml: unknown key ap.subcariers. Did you mean ap.subcarriers?"),
        ("[urllc]\nrate_pps = -5", "own.toml: urllc.rate_pps = -5: should be greater than 0"),
        ("[ap]\ncpu_ghz = 0,4", "decimal point"),
        ("[ap]\ncpu_ghz = true", "not true or false"),
        ("[ap]\ncpu_ghz = nan", "finite"),
        ("[delay_tolerant]\nrate_pps = [9, 5]", "[lowest, highest]"),
        ("allocator = \u201cpaper\u201d", "straight quotes"),
        ('base = "own.toml"', "back to itself"),
        ("", "the file is empty"),
        ("format = 99", "Upgrade edgetwin"),
        ("[users]\nregion_weights = [1, 2, 3]", "3 region weights for 2 APs"),
        ("[ap.own.ap7]\ncpu_ghz = 1", "ap.own.ap7: there is no such AP"),
        ("[users]\nurllc = 1000000", "Split the network"),
    ],
)
def test_bad_settings_name_the_key_and_the_mend(folder, text, message):
    Path("own.toml").write_text(text, "utf-8")
    with pytest.raises(api.InputError, match=re.escape(message)):
        api.sample(api.load_scenario("own.toml"), 1)
