"""One known drive test, written in many ways. Each reads back the same, or its fault or ambiguity is named."""

import json
import re
import shlex
from datetime import UTC, datetime, timedelta
from pathlib import Path

import numpy as np
import pytest

from edgetwin import api
from tests.twin.files.writers import WRITERS

SCENARIO = api.load_scenario()
STEPS, SENT_DBM, START = 8, 18, datetime(2031, 1, 2, 9, 58, 56, tzinfo=UTC)
CELLS = [(1300, 7), (1300, 9), (6300, 7)]  # One PCI is on two carriers
UNITS = {
    "dBm": lambda dbm: dbm,
    "dBW": lambda dbm: dbm - 30,
    "W": lambda dbm: 10 ** (dbm / 10 - 3),
    "mW": lambda dbm: 10 ** (dbm / 10),
    "\u00b5W": lambda dbm: 10 ** (dbm / 10 + 3),
    "dB\u00b5V": lambda dbm: dbm + 107,
}


def clock(form, start=START):
    return lambda s: (start + timedelta(seconds=s)).strftime(form)


# The heading, the text for a second of the drive, and the flag that settles it if it could be two things.
TIMES = [
    ("time", lambda s: s, None),
    ("time (ms)", lambda s: 1000 * s, None),
    ("timeMillis", lambda s: 1000 * s, None),
    ("Time [\u00b5s]", lambda s: 10**6 * s, None),
    ("time_minutes", lambda s: round(s / 60, 6), None),
    ("time (h)", lambda s: round(s / 3600, 8), None),
    ("timestamp", lambda s: int(START.timestamp() + s) * 1000, None),
    ("timestamp", lambda s: round(47_850.4 + s / 86_400, 9), None),
    ("timestamp", clock("%Y-%m-%dT%H:%M:%SZ"), None),
    ("timestamp", clock("%Y.%m.%d_%H.%M.%S"), None),
    ("timestamp", clock("%Y%m%d%H%M%S250"), None),
    ("timestamp", clock("%Y%m%d%H%M%S.5"), None),
    ("time", clock("%I:%M:%S %p"), None),
    ("time", clock("%M:%S.5"), None),
    ("time (mm:ss)", clock("%M:%S", START.replace(minute=59)), None),
    ("time", clock("%M:%S", START.replace(minute=59)), "--time-format %M:%S"),
    ("timestamp", lambda s: (1234 + s) * 10**9, "--time-unit ns"),
    ("timestamp", lambda s: (1_701_011_200 + s) * 10**6, None),
    ("time", clock("%M:%S", START.replace(minute=3)), "--time-format %M:%S"),
    ("time", lambda s: 1000 * s, "--time-unit ms"),
    ("time", lambda s: round(s / 60, 6), "--time-unit min"),
    ("utc", clock("%H%M%S.00"), "--time-format %H%M%S"),
    ("utc", lambda s: int(clock("%H%M%S")(s)), "--time-format %H%M%S"),
    ("time", clock("%m/%d/%Y %H:%M:%S", START.replace(hour=23, minute=59)), "--time-format %m/%d/%Y"),
    ("time (ticks)", lambda s: 32 * s, "refused"),
]


def wide(level, unit, readings):
    header = [f"{carrier}-{pci} ({unit})" for carrier, pci in CELLS]
    return header, [(where, [level(dbm) for dbm in heard]) for where, heard in readings]


def long(level, unit, readings):
    rows = [(where, [*cell, level(dbm)]) for where, heard in readings for cell, dbm in zip(CELLS, heard, strict=True)]
    return ["earfcn", "pci", f"rsrp [{unit}]"], rows


def by_cell(level, unit, readings):
    header, rows = long(level, unit, readings)
    return header, sorted(rows, key=lambda row: row[1][:2])


def ranked(level, unit, readings):
    header = [f"{rank}{name}" for rank in ("", "N1 ", "N2 ") for name in ("EARFCN", "PCI", f"RSRP ({unit})")]
    rows = []
    for where, heard in readings:
        rows.append((where, [value for m in np.argsort(-heard) for value in (*CELLS[m], level(heard[m]))]))
    return header, rows


def nested(path, header, rows):
    """What follows the time, the device and the position is an item of a list."""
    records = {}
    for row in rows:
        record = {header[0]: row[0], header[1]: row[1], "location": dict(zip(header[2:4], row[2:4], strict=True))}
        item = dict(zip(header[4:], row[4:], strict=True))
        records.setdefault((row[0], row[1]), record | {"cells": []})["cells"].append(item)
    path.write_text("\n".join(map(json.dumps, records.values())))


def units_row(path, header, rows):
    parts = [re.fullmatch(r"(.*?)(?: [\[(](.*)[\])])?", heading).groups() for heading in header]
    WRITERS["csv"](path, [name for name, _ in parts], [[unit for _, unit in parts], *rows])


def no_header(path, header, rows):
    WRITERS["csv"](path, rows[0], rows[1:])
    return f"--header {shlex.quote(','.join(header))}"


FORMS = [WRITERS["csv"], WRITERS["parquet"], WRITERS["jsonl"], WRITERS["pandas"], units_row, no_header]


@pytest.mark.parametrize("seed", range(2 * len(TIMES)))
@pytest.mark.slow
def test_the_suggested_command_gives_the_known_readings_or_the_cause_is_named(edgetwin, seed):
    rng = np.random.default_rng(seed)
    (heading, spell, settles), unit = TIMES[seed % len(TIMES)], rng.choice(list(UNITS), p=[0.19] * 5 + [0.05])
    dbm = rng.uniform(-110, -60, (STEPS, 2, len(CELLS))).round(1)
    readings = [
        ([spell(step), f"phone-{phone}", 50 + step / 1e4, 10 + phone / 1e3], dbm[step, phone])
        for step in range(STEPS)
        for phone in range(2)
    ]
    layout = rng.choice([wide, long, by_cell, ranked])
    header, rows = layout(lambda value: float(UNITS[unit](value)), unit, readings)
    write = rng.choice(FORMS + [nested] * 3 * (layout is long))
    header = [heading, str(rng.choice(["device", "IMEI", "ue_id"])), "lat", "lon", *header]
    flags = write(Path("log"), header, [[*where, *cells] for where, cells in rows]) or ""

    code, _, err = edgetwin(
        "convert", "log", *shlex.split(flags), "--tx-power-dbm", SENT_DBM, "--episodes", "--out", "o.csv"
    )
    commands = re.findall(r"edgetwin (convert .*)", err)
    if unit == "dB\u00b5V" or settles == "refused":
        assert code == 2 and not commands and re.search("its unit is dbuv|the time is in ticks", err)
        return
    assert len(commands) == (2 if settles else 1), err
    (command,) = (command for command in commands if (settles or "") in command)
    code, _, err = edgetwin(*shlex.split(command))
    assert code == 0 and "edgetwin convert" not in err
    steps = list(api.read_links("o.csv", SCENARIO))
    assert steps[0].aps == ("1300-7", "1300-9", "6300-7") or (unit == "dBm" and layout is wide)
    assert [step.time_s for step in steps] == list(range(STEPS))
    np.testing.assert_allclose([step.loss_db for step in steps], SENT_DBM - dbm, atol=1e-9)
    assert steps[1].position_deg.tolist() == [[10, 50.0001], [10.001, 50.0001]]


SERVING = "".join(f"{t},{'ab'[t // 8]},{t // 4 % 2},{-70 - t}\n" for t in range(16))
TWO_OF_EACH = "".join(f"{t},{other},{cell},{-70 - t}\n" for t in range(8) for other in "ab" for cell in (3, 4))
ONE_MAST_A_PLACE = "".join(f"{t},{'ab'[t // 4]},{cell},{-70 - t}\n" for t in range(8) for cell in (3, 4))


@pytest.mark.parametrize(
    ("text", "aps_and_places"),
    [
        (f"t,node,pci,rsrp\n{ONE_MAST_A_PLACE}", [(4, 8), (2, 8)]),
        (f"Zeit,earfcn,pci,rsrp\n{ONE_MAST_A_PLACE}", [(4, 8)]),
    ],
    ids=range(2),
)
def test_a_column_that_could_play_two_parts_gets_a_command_for_each(edgetwin, text, aps_and_places):
    Path("log.csv").write_text(text)
    err = edgetwin("convert", "log.csv", "--tx-power-dbm", SENT_DBM, "--out", "o.csv")[2]
    results = [edgetwin(*shlex.split(command))[2] for command in re.findall(r"If .*, run: edgetwin (.*)", err)]
    counts = [re.search(r"Read (\d+) APs .* at (\d+) places", result).groups() for result in results]
    assert [(int(aps), int(places)) for aps, places in counts] == aps_and_places


@pytest.mark.parametrize(("heading", "rows"), [("Knoten", SERVING), ("Geraet", TWO_OF_EACH)], ids=range(2))
def test_a_column_of_unknown_meaning_that_matters_gets_the_flags_and_no_command(edgetwin, heading, rows):
    Path("log.csv").write_text(f"t,{heading},cell,rsrp\n{rows}")
    err = edgetwin("convert", "log.csv", "--tx-power-dbm", SENT_DBM, "--out", "o.csv")[2]
    assert re.search(f"{heading}.*--run-column.*--cell-column", err) and "edgetwin convert" not in err
