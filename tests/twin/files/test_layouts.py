"""One set of measurements gives one link table, in every layout, quantity and format."""

import itertools
import re
from pathlib import Path

import numpy as np
import pytest

from edgetwin import api
from edgetwin.pipeline.planning.link_files import write_converted
from edgetwin.twin.files.measurements import read_drive_test
from edgetwin.twin.streams import Stream
from edgetwin.twin.world.sources import open_source
from tests.helpers import scenario_with
from tests.twin.files.writers import WRITERS, pack

PLACES, IDS, SENT_DBM = 6, (7, 41, 300), 18
WHERE = ["time", "longitude", "latitude"]
# For each: the value that a loss gives, and what may be written for a link out of reach.
QUANTITIES = {
    "received_power": (lambda loss: SENT_DBM - loss, [None, -np.inf, -200, -205]),
    "received_watts": (lambda loss: 10 ** ((SENT_DBM - loss - 30) / 10), [None, 0.0, -200]),
    "path_loss": (lambda loss: loss, [None, np.inf, -200, -205]),
    "gain": (lambda loss: 10 ** (-loss / 10), [None, 0.0, -205]),
    "gain_db": (lambda loss: -loss, [None, -np.inf, -200, -205]),
}


def wide(where, loss_db, cell, rng):
    rows = [[*at, *map(cell, losses)] for at, losses in zip(where, loss_db, strict=True)]
    return {"log": ([*WHERE, *(f"ap{id_}" for id_ in IDS)], rows)}, {"columns": "*"}


def long(where, loss_db, cell, rng):
    rows = [
        [*at, IDS[m], cell(losses[m])] for at, losses in zip(where, loss_db, strict=True) for m in rng.permutation(3)
    ]
    return {"log": ([*WHERE, "pci", "level"], rows)}, {"columns": "level", "cell_column": "pci", "place_column": "time"}


def several_logs(where, loss_db, cell, rng):
    files, keys = long(where, loss_db, cell, rng)
    header, rows = files["log"]
    return {"monday": (header, rows[:9]), "tuesday": (header, rows[9:])}, keys


def ranked(where, loss_db, cell, rng):
    rows = []
    for at, losses in zip(where, loss_db, strict=True):
        pairs = [(IDS[m] if np.isfinite(losses[m]) else None, cell(losses[m])) for m in losses.argsort()]
        rows += [[*at, *itertools.chain(*pairs)], [*at, *[None] * 6]]
    header = [*WHERE, *(f"{name}_{rank}" for rank in range(3) for name in ("pci", "level"))]
    return {"log": (header, rows)}, {"columns": "level_*", "cell_column": "pci_*"}


def file_per_ap(where, loss_db, cell, rng):
    files = {}
    for id_, losses in zip(IDS, loss_db.T, strict=True):
        rows = [
            [*at, *map(cell, loss + rng.permutation([0, 4, np.inf]))] for at, loss in zip(where, losses, strict=True)
        ]
        files[f"ap{id_}"] = ([*WHERE, "beam1", "beam2", "beam3"], rows)
    return files, {"columns": "beam?"} | ({"place_column": "time"} if rng.random() < 0.5 else {})


@pytest.mark.parametrize("layout", [wide, long, several_logs, ranked, file_per_ap])
@pytest.mark.parametrize("form", WRITERS)
@pytest.mark.slow
def test_every_layout_quantity_and_format_gives_the_same_links(folder, layout, form):
    rng = np.random.default_rng(list(f"{layout.__name__} {form}".encode()))
    loss_db = rng.uniform(70, 130, (PLACES, 3)).round(2)
    loss_db[[1, 2, 4, 4], rng.integers(3, size=4)] = np.inf
    where = [[1000 + i, 10 + i / 1024, 50 + i / 512] for i in range(PLACES)]
    for quantity, (value_of, absent) in QUANTITIES.items():

        def cell(loss, value_of=value_of, absent=absent):
            return float(value_of(loss)) if np.isfinite(loss) else absent[rng.integers(len(absent))]

        files, keys = layout(where, loss_db, cell, rng)
        for name, (header, rows) in files.items():
            WRITERS[form](Path(f"{name}.dat"), header, rows)
            if rng.random() < 0.3:
                pack(Path(f"{name}.dat"))
        keys |= {"file": [f"{name}.dat" for name in files], "quantity": quantity, "missing": [-200, -205]}
        keys |= {"tx_power_dbm": SENT_DBM} if quantity.startswith("received") else {}
        settings = scenario_with({"measurements": keys, "users.urllc": 1})
        write_converted(settings, Path("links.csv"))
        (links,) = api.read_links("links.csv", settings)
        assert [ap.removeprefix("ap") for ap in links.aps] == ["7", "41", "300"]
        np.testing.assert_allclose(links.loss_db, loss_db, rtol=1e-12)
        assert np.column_stack([np.array(links.measured_at, float), links.position_deg]).tolist() == where

    drawn = open_source(settings).under(users={"delay_tolerant": 1}).draw(rng, Stream.TRAINING)
    assert all(row in links.loss_db[:4].tolist() for row in drawn.loss_db.tolist())


def read(text, **keys):
    """Each place's losses by AP. Several texts are several files."""
    texts = [text] if isinstance(text, str) else text
    for i, content in enumerate(texts):
        Path(f"f{i}.csv").write_text(content)
    keys = {"file": [f"f{i}.csv" for i in range(len(texts))], "columns": "*"} | keys
    keys |= {} if "quantity" in keys else {"tx_power_dbm": keys.get("tx_power_dbm", 0)}
    test = read_drive_test(scenario_with({"measurements": keys}))
    return [
        {ap: loss for ap, loss in zip(test.aps, row, strict=True) if loss < np.inf} for row in test.loss_db.tolist()
    ]


@pytest.mark.parametrize(
    "text",
    [
        "Unnamed: 0,a,b\n0,-80,-90\n1,-81,\n",
        '"","a","b"\n"1",-80,-90\n"2",-81,NA\n',
        '"a","b"\n"1",-80,-90\n"2",-81,NA\n',
        "X,a,b\n1,-80,-90\n2,-81,NA\n",
        ",Unnamed: 0,a,b\n0,0,-80,-90\n1,1,-81,\n",
        ",a,b\nPoint 1,-80,-90\nPoint 2,-81,\nEnd of export,,\n",
        "Survey,,\nOperator,Acme\nDate,2031\n\ntime,a,b\ns,dBm,dBm\n1,-80,-90\n2,-81,\n\nRows,2\n2031-01-01 09:00\n",
        "a;b\n-80,0;-90,0\n-81,0;\n",
        "# a b\n-8.0e+01 -9.0e+01\n-8.1e+01 nan\n",
        "# a,b\n-80,-90\n-81,nan\n# done\n",
        "a,b\n-80,-90\nNA,NA\n-81,NA\n*** EOF ***\n",
        "a,b,Remarks\n-80,-90,checked\n-81,,\n2 rows written\n",
        "t,a,b\n-,-,-\n1,-80,-90\n2,-81,\n",
        "serving cell,speed,a,b\n5,1.5,-80,-90\n5,1.5,-81,\n",
    ],
)
def test_a_star_takes_the_readings_and_nothing_around_them(folder, text):
    assert read(text) == [{"a": 80, "b": 90}, {"a": 81}]


BY_ID = {"columns": "rsrp", "cell_column": "pci", "place_column": "t"}


@pytest.mark.parametrize(
    ("text", "keys", "places"),
    [
        ("-80.5,-90\n-81,-91\n", {}, [{"ap0": 80.5, "ap1": 90}, {"ap0": 81, "ap1": 91}]),
        (",0,1\n0,-80,-90\n", {}, [{"0": 80, "1": 90}]),
        ("gateway,hall\n-80,-90\n", {}, [{"gateway": 80, "hall": 90}]),
        ("rx1,rx2,rx3\n-80,-90,-99\n", {"columns": "rx[12]"}, [{"rx1": 80, "rx2": 90}]),
        ("a (mW),b_w\n1e-8,1e-11\n", {"quantity": "received_watts", "tx_power_dbm": 0}, [{"a_(mw)": 80, "b_w": 80}]),
        ("t,pci,rsrp\n1,0,-80\n2,0,-81\n1,007,-90\n", BY_ID, [{"0": 80, "007": 90}, {"0": 81}]),
        ("t,pci,rsrp\n1,0,-80\n1,-1,-70\n1,2147483647,-70\n1,,-70\n1,5,0\n", BY_ID | {"missing": 0}, [{"0": 80}]),
        ("t,pci,rsrp\n1,5,-80\n1,5.0,-99\n1,5,-82\n", BY_ID, [{"5": 82}]),
        ("t,pci,beam,rsrp\n1,5,0,-99\n1,5,1,-80\n1,5,2,-82\n", BY_ID, [{"5": 80}]),
        ("t,ue,pci,rsrp\n1,a,5,-80\n1,b,5,-90\n", BY_ID | {"run_column": "ue"}, [{"5": 80}, {"5": 90}]),
        ("pci,rsrp,pci,rsrp\n5,-80,6,-90\n", {"columns": "rsrp", "cell_column": "pci"}, [{"5": 80, "6": 90}]),
        ([",r\np,-80\nq,-81\n", ",r\nq,-91\n"], {"place_column": "index"}, [{"f0": 80}, {"f0": 81, "f1": 91}]),
        (["r,s\n,\n-81,\n-82,\n", "r,s\n-90,\n,\n-92,\n"], {}, [{"f0": 81}, {"f0": 82, "f1": 92}, {"f1": 90}]),
        ("a+b,a,b,rsrp\n5,6,7,-80\n", {"columns": "rsrp", "cell_column": "a+b"}, [{"5": 80}]),
        ("f1,p1,r1,f2,p2,r2\n1,7,-80,2,7,-90\n", {"columns": "r?", "cell_column": "f?+p?"}, [{"1-7": 80, "2-7": 90}]),
        ("a (mW) mean,dBW_b\n1e-8,-120\n", {}, [{"a_(mw)_mean": 80, "dbw_b": 90}]),
        ("gate_nw,hall (W)\n-80,-90\n", {}, [{"gate_nw": 80, "hall": 90}]),
        ("Log of 2031\nold,names\n-80,-90\n", {"header": ["a", "b"]}, [{"a": 80, "b": 90}]),
        ("a,service\n-80,urllc\n,\n-,\n", {}, [{"a": 80}]),
    ],
)
def test_neighbours_of_the_usual_layouts(folder, text, keys, places):
    assert read(text, **keys) == [pytest.approx(place) for place in places]


@pytest.mark.parametrize(
    ("text", "keys", "message"),
    [
        ("t,a,b\n1,-80,-90\n2,-8\n3,-80,-90\n", {}, "row 3: 2 cells .*cut-off"),
        ("t,a,b\n1,-80,-90\nRestarted\n3,-80,-90\n", {}, "row 3: 1 cells .*cut-off"),
        ("t,a,b\n1,-80,-90\n2,-8", {}, "row 3: 2 cells .*cut-off"),
        (",a,b\nPoint 1,-80,-90\nPoint 2", {}, "row 3: 1 cells .*cut-off"),
        ("t,a\n1,-80,5\n2,-81,5\n", {"columns": "a"}, "decimal comma"),
        ("t,a,b\n1,-80,-90\nMax,-80,-90\n", {}, "summary"),
        ("a,b\n-80,lost\n-80,-90\n", {}, "'lost' is not a number.*--missing"),
        ("a,b\n-80,-90\n-85,100\n", {}, "row 3, column b: .*--missing 100"),
        ("a,b\n-80,-90\n", {"quantity": "gain"}, "look like dBm"),
        ("a,b\n80,90\n", {"quantity": "gain_db"}, "--quantity path_loss"),
        ("a,b\n1e-9,1e-8\n", {"quantity": "path_loss"}, "--quantity gain"),
        ("a (dBuV/m)\n40\n", {}, "its unit is dbuv/m"),
        ("-80,-90\n", {"header": ["a", "b", "c"]}, "names 3 columns, but the rows have 2"),
        ("t,pci,rsrp\n1,5,-80\n2,6,-8o\n", {"columns": []}, "No command is suggested.*'-8o' is not a number"),
        ("a,b\n-80,inf\n", {}, "row 2, column b: inf gives"),
        ("a,b\n-80,-90\n", {"quantity": "gain_db", "tx_power_dbm": 20}, "takes no transmit power"),
        ("a,b\n-80,100\n100,100\n100,-70\n", {}, "--missing 100"),
        ("rx_id,tx_id,gain\n0,0,1e-8\n0,1,1e-9\n", {"quantity": "gain"}, "--cell-column tx_id --place-column rx_id"),
        ("CellID,PSC,Level,NCell1,NRxLev1\n1,7,-80,8,-90\n2,8,-80,7,-90\n", {"columns": "*Lev*"}, "PSC,NCell1"),
        ("bssid,rssi\naa:01,-80\naa:02,-90\n", {}, "--cell-column bssid"),
        ("PCI,RSRP,N1_PCI,N1_RSRP\n1,-80,2,-90\n2,-80,1,-90\n", {"columns": "*RSRP"}, "--cell-column PCI,N1_PCI"),
        ("PCI,RSRP,N1_PCI,N1_RSRP\n1,-80,3,-90\n2,-80,3,-90\n", {"columns": []}, "--cell-column PCI,N1_PCI"),
        ("pci1,pci2,rsrp\n1,2,-80\n", {"columns": "rsrp", "cell_column": "pci*"}, "pair off in order"),
        (["r\n-80\n-81\n", "r\n-80\n"], {}, "1 rows, but the first file has 2"),
        ([",r\np,-80\nq,-81\n", ",r\nq,-80\np,-81\n"], {}, "'q' here and 'p' in an earlier file"),
        (["x,y,r\n0,0,-80\n", "x,y,r\n9,0,-80\n"], {}, "column x: differs from an earlier file"),
    ],
)
def test_refusals_give_the_mend(folder, text, keys, message):
    with pytest.raises(api.InputError, match=message):
        read(text, **keys)


@pytest.mark.parametrize(
    ("text", "keys", "message"),
    [
        ("a\n" + "".join(f"{-70 - i}\n" for i in range(9)) + "-140\n", {}, "missing one: -140"),
        ("a,b\n1e-9,1e-30\n1e-8,1e-10\n", {"quantity": "gain"}, "missing one: 1e-30"),
        ("a,b\n80,250\n90,100\n", {"quantity": "path_loss"}, "missing one: 250"),
        ("a,b\n1e-3,2e-3\n", {"quantity": "gain"}, "not amplitudes"),
        ("a,b\n-170,-175\n", {}, "best loss is over 170"),
        ("a_rsrp,a_rsrq\n-80,-11\n", {"tx_power_dbm": 18}, "a_rsrq looks like a measure of quality"),
        ("a_rsrp\n-80\n", {"quantity": "gain_db"}, "looks like power"),
        ("path_gain_0\n-80\n", {}, "looks like gain"),
        ("pci,north,south\n1,-80,-90\n2,-90,-80\n", {}, "not read: pci.*--cell-column"),
        ("t,earfcn,pci,rsrp\n1,100,5,-80\n1,6300,5,-70\n", BY_ID, "whatever their earfcn"),
        ("t,device,pci,rsrp\n1,a,5,-80\n1,b,5,-70\n", BY_ID, "whatever their device.*--run-column"),
        ("beam 1,beam 2\n-80,-90\n", {}, "one file for each AP"),
        (["north,south\n-80,-90\n"] * 2, {}, "join the files"),
        ("80,95\n81,94\n", {"quantity": "path_loss"}, "add a header"),
        ("lat,lon,a\n4100200,6400,-80\n", {}, "not kept.*These look like metres"),
        ("pci2,pci1,r1,r2\n5,6,-80,-90\n", {"columns": "r?", "cell_column": "pci?"}, "r1 is paired with pci2"),
    ],
)
def test_what_is_implausible_gets_a_warning(folder, caplog, text, keys, message):
    assert read(text, **keys) and re.search(message, caplog.text)


def test_an_id_may_be_on_one_mast_in_each_log(folder, caplog):
    logs = [f"enb,cell,rsrp\n{mast},1,-80\n{mast},2,-90\n" for mast in (7, 8)]
    assert len(read(logs, columns="rsrp", cell_column="cell")) == 4 and "--cell-column enb+cell" in caplog.text


def test_a_neighbours_id_is_no_part_of_the_serving_cells(folder, caplog):
    places = read("PCI,RSRP,N1_PCI\n1,-80,2\n1,-81,3\n", columns="RSRP", cell_column="PCI")
    assert places == [{"1": 80}, {"1": 81}] and "merged" not in caplog.text


def test_a_place_takes_its_position_from_any_of_its_rows(folder):
    Path("log.csv").write_text("t,lat,lon,pci,rsrp\n1,,,5,-80\n1,50,10,,\n2,0,0,5,-81\n")
    test = read_drive_test(scenario_with({"measurements": BY_ID | {"file": "log.csv", "tx_power_dbm": 0}}))
    np.testing.assert_array_equal(test.position_deg, [[10, 50], [np.nan, np.nan]])
