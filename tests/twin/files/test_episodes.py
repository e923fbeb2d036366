"""Link tables with times, and drive tests overlaid into them."""

import random
import tracemalloc
from dataclasses import replace
from itertools import groupby
from pathlib import Path

import numpy as np
import pytest

from edgetwin import api
from edgetwin.twin import limits
from edgetwin.twin.files import links
from edgetwin.twin.files.drive.times import read_times
from edgetwin.twin.files.links import write_links

SCENARIO = api.load_scenario()
FLOW = "user,service,rate_pps,loss_db_a"
STEPS = [("mon", 0, "ab"), ("mon", 0.5, "abc"), ("mon", 10, "c"), ("tue", 0, "ab"), ("tue", 2, "b")]
ROWS = [f"{episode},{time_s},{user},urllc,500,90" for episode, time_s, users in STEPS for user in users]
CONVERT = ("convert", "drive.csv", "--columns", "a,b", "--quantity", "path_loss", "--out", "links.csv")
PAIR = ("--set", "users.urllc=1", "--set", "users.delay_tolerant=1")


def table(header, rows):
    Path("links.csv").write_text("\n".join([header, *rows]))
    return api.read_links("links.csv", SCENARIO)


def steps(snapshots):
    return [(s.episode, s.time_s, "".join(sorted(s.users))) for s in snapshots]


@pytest.mark.parametrize("seed", range(5))
def test_steps_come_by_episode_and_in_rising_time_whatever_the_order_of_the_rows(folder, seed):
    rows = ROWS[:1] + (random.Random(seed).sample(ROWS[1:], len(ROWS) - 1) if seed else ROWS[1:])
    read = table(f"episode,time_s,{FLOW}", rows)
    assert read.timed and steps(read) == STEPS and [s.name for s in read] == [0, 1, 2, 3, 4]


def test_snapshot_names_may_start_again_in_each_episode(folder):
    rows = [f"{step},{episode},{2 * step},u,urllc,500,90" for episode in (7, 8) for step in (0, 1)]
    read = table(f"snapshot,episode,time_s,{FLOW}", rows)
    assert [(s.name, s.episode, s.time_s) for s in read] == [(0, 7, 0), (1, 7, 2), (0, 8, 0), (1, 8, 2)]


def test_faults_in_time_are_named(folder, monkeypatch):
    with pytest.raises(api.InputError, match=r"row 11, column user: .*row 2\. .*episode or time_s"):
        table(f"episode,time_s,{FLOW}", [*ROWS, ROWS[0]])
    with pytest.raises(api.InputError, match="row 4, column time_s: 'soon'"):
        table(f"episode,time_s,{FLOW}", [row.replace("0.5", "soon") for row in ROWS])
    monkeypatch.setattr(limits, "UNSORTED_ROWS", 4)
    assert len(table(f"episode,time_s,{FLOW}", ROWS)) == 5
    with pytest.raises(api.InputError, match="Sort by episode, then time_s"):
        table(f"episode,time_s,{FLOW}", ROWS[::-1])


@pytest.mark.parametrize(
    ("header", "rows", "users"),
    [
        ("snapshot,time_s", ["0,1,a", "0,2,b", "1,3,a"], ["ab", "a"]),
        ("snapshot,time_s", ["0,1,a", "1,1,a"], ["a", "a"]),
        ("snapshot,time_s", ["0,,a", "1,noon,a"], ["a", "a"]),
        ("time_s", ["2,a", "1,b"], ["ab"]),
    ],
)
def test_a_time_that_makes_no_steps_is_an_extra_column(folder, caplog, header, rows, users):
    read = table(f"{header},{FLOW}", [f"{row},urllc,500,90" for row in rows])
    assert not read.timed and steps(read) == [(0, None, names) for names in users]
    assert "time_s is not read" in caplog.text


@pytest.mark.parametrize("name", ["links.csv", "links.parquet"])
def test_times_are_written_and_read_back(folder, name):
    drawn = api.sample(SCENARIO, 4)
    written = [replace(s, episode=f"day-{i // 2}", time_s=0.1 * i) for i, s in enumerate(drawn)]
    write_links(Path(name), written)
    assert steps(api.read_links(name, SCENARIO)) == steps(written)
    with pytest.raises(api.InputError, match="only some"):
        write_links(Path(name), [written[0], drawn[1]])


def test_a_long_timed_table_streams(folder, monkeypatch):
    monkeypatch.setattr(links, "_KEPT_BYTES", 0)
    peaks = []
    for count in (60, 180):  # Both files are longer than the buffers of reading
        rows = (f"{t},u{u},urllc,500,90,{'x' * 9000}\n" for t in range(count) for u in range(4))
        Path("links.csv").write_text(f"time_s,{FLOW},note\n{''.join(rows)}")
        tracemalloc.start()
        assert sum(1 for _ in api.read_links("links.csv", SCENARIO)) == count
        peaks.append(tracemalloc.get_traced_memory()[1])
        tracemalloc.stop()
    assert peaks[1] < 1.2 * peaks[0]


@pytest.mark.parametrize(
    ("texts", "unit"),
    [
        (["7.5", "69.5"], ""),
        (["7,5", "69,5"], ""),
        (["0", "62000"], "ms"),
        (["1900000000000", "1900000062000"], ""),
        (["1900000000000000000", "1900000062000000000"], ""),
        (["23:59:00", "00:00:02"], ""),
        (["11:59:00 AM", "12:00:02 PM"], ""),
        (["2031-01-31 23:59:00", "2031-02-01T01:00:02+01:00"], ""),
        (["2031.01.01_09.00.00", "2031.01.01_09.01.02"], ""),
        (["01.02.2031 23:59:00,5", "02.02.2031 00:00:02,5"], ""),
        (["1/31/2031 23:59", "2/1/2031 0:00:02"], ""),
        (["01/02/2031 09:00:00", "01/02/2031 09:01:02"], ""),
        (["31-Jan-2031 23:59:00", "1 February 2031 00:00:02"], ""),
        (["47974.375", "47974.37571759"], ""),
        (["20310101090000", "20310101090102"], ""),
    ],
)
def test_times_read_in_the_forms_that_loggers_write(texts, unit):
    assert np.diff(read_times(texts, unit)[0].time_s) == pytest.approx([62])


@pytest.mark.parametrize(("heading", "step"), [("ms_since_boot", 2000), ("secondOfDay", 2), ("time_of_day", 2)])
def test_a_unit_may_stand_anywhere_in_a_heading(edgetwin, heading, step):
    Path("drive.csv").write_text(f"{heading},a,b\n0,80,90\n{step},80,90\n")
    edgetwin(*CONVERT, "--episodes", "--time-column", heading)
    assert [s.time_s for s in api.read_links("links.csv", SCENARIO)] == [0, 2]


def test_runs_between_gaps_become_users_who_move_at_once(edgetwin):
    times_s = [500, 502, 504, 100, 102, 104.5, 106, 900, 902]
    Path("drive.csv").write_text("time,a,b\n" + "".join(f"{t},{80 + i},100\n" for i, t in enumerate(times_s)))
    assert edgetwin(*CONVERT, *PAIR, "--episodes")[0] == 0
    read = list(api.read_links("links.csv", SCENARIO))
    assert [(s.episode, s.time_s, dict(zip(s.users, s.loss_db[:, 0], strict=True))) for s in read] == [
        (0, 0, {"run-1": 80, "run-2": 83}),
        (0, 2, {"run-1": 81, "run-2": 84}),
        (0, 4, {"run-1": 82, "run-2": 85}),
        (0, 6, {"run-2": 86}),
        (1, 0, {"run-3": 87}),
        (1, 2, {"run-3": 88}),
    ]
    assert read[0].urllc.tolist() == [True, False] and len({s.rate_pps[-1] for s in read[:4]}) == 1

    assert edgetwin(*CONVERT, *PAIR)[0] == 0
    plain = api.read_links("links.csv", SCENARIO)
    assert not plain.timed and next(iter(plain)).measured_at == ("500", "502")


def test_devices_that_log_at_the_same_time_need_their_column(edgetwin):
    rows = [f"{t},{phone},{80 + t},100\n" for t in range(9) for phone in ("red", "blue")]
    Path("drive.csv").write_text("time,phone,a,b\n" + "".join(rows))
    code, _, err = edgetwin(*CONVERT, "--episodes")
    assert code == 2 and "row-2 and row-3 have the same time" in err and "--run-column" in err
    edgetwin(*CONVERT, *PAIR, "--episodes", "--run-column", "phone", "--step-s", 2, "--episode-s", 4)
    assert [
        (s.episode, s.time_s, s.users, s.loss_db[:, 0].tolist()) for s in api.read_links("links.csv", SCENARIO)
    ] == [
        (episode, time_s, (f"{phone}-part-1", f"{phone}-part-2"), [80 + time_s, 84 + time_s])
        for episode, phone in enumerate(("red", "blue"))
        for time_s in (0, 2)
    ]


def test_powder_gives_episodes_of_one_size(edgetwin, public_data):
    flags = ("--columns", "cbrssdr1-*", "--tx-power-dbm", 30, "--missing", -101, "--episodes", "--episode-s", 120)
    assert edgetwin("convert", public_data / "powder/single_tx_full.csv", *flags, "--out", "links.csv")[0] == 0
    episodes = [list(own) for _, own in groupby(api.read_links("links.csv", SCENARIO), lambda s: s.episode)]
    assert len(episodes) >= 10
    for episode in episodes:
        assert [s.time_s for s in episode] == list(range(0, 120, 4))
        assert len({s.users for s in episode}) == 1 and len(episode[0].users) == 10
