"""`edgetwin convert`."""

from pathlib import Path

import numpy as np
import pandas as pd
import pytest

from edgetwin import api
from tests.helpers import EXAMPLES, TRAIN


def test_a_drive_test_with_positions_gives_a_map_and_a_plan_with_its_proof(edgetwin):
    Path("drive.csv").write_text("x_m,y_m,a,b\n10,20,-70,-90\n150,-30,-95,-75\n")
    Path("sites.csv").write_text("name,x_m,y_m\na,0,0\nb,200,0\n")
    edgetwin("convert", "drive.csv", "--columns", "a", "--columns", "b", "--tx-power-dbm", 23, "--out", "links.csv")
    (snapshot,) = api.read_links("links.csv", api.load_scenario())
    assert snapshot.aps == ("a", "b") and snapshot.position_m.tolist() == [[10, 20], [150, -30]]
    edgetwin("solve", "links.csv", "--method", "exact", "--sites", "sites.csv", "--map", "map.png", "--out", "plan.csv")
    plan = pd.read_csv("plan.csv")
    assert Path("map.png").exists()
    assert plan["lower_bound_j_per_mbit"].tolist() == pytest.approx([plan["energy_j_per_mbit"].max()] * 2, rel=1e-5)


def test_convert_applies_power_offsets_and_the_missing_marker(edgetwin):
    Path("drive.csv").write_text("t,rx-a,rx-b,speed\n1,-80,-101,3\n2,-101,-101,3\n3,-60,-70,3\n")
    offsets = ("--offset-db", 2, "--offset-db", "rx-b=-5")
    assert (
        edgetwin(
            "convert",
            "drive.csv",
            "--columns",
            "rx-*",
            "--tx-power-dbm",
            30,
            *offsets,
            "--missing",
            -101,
            "--out",
            "links.csv",
        )[0]
        == 0
    )
    (snapshot,) = api.read_links("links.csv", api.load_scenario())
    assert (snapshot.aps, snapshot.users) == (("rx-a", "rx-b"), ("row-2", "row-4"))
    assert snapshot.loss_db.tolist() == [[112, np.inf], [92, 97]]


def test_converted_snapshots_are_all_full_and_hold_every_row(edgetwin):
    edgetwin("convert", "--scenario", EXAMPLES / "measured.toml", "--set", "users.urllc=2", "--out", "links.csv")
    snapshots = list(api.read_links("links.csv", api.load_scenario()))
    assert {len(s.users) for s in snapshots} == {7} and len({user for s in snapshots for user in s.users}) >= 299


def test_a_file_for_each_ap_trains_and_keeps_its_name_in_the_run(edgetwin, store):
    for name in ("north", "south"):
        np.save(f"{name}.npy", np.random.default_rng(len(name)).uniform(80, 110, (150, 4)))
    Path("own.toml").write_text('[measurements]\nfile = ["north.npy", "south.npy"]\nquantity = "path_loss"')
    assert edgetwin(*TRAIN, "--scenario", "own.toml", "--set", "train.epochs=10", "--out", "run")[0] == 0
    Path("north.npy").unlink()
    assert api.sample(api.load_scenario("run/config.toml"), 1)[0].aps == ("north", "south")


def test_the_map_puts_a_sector_at_its_mast(edgetwin):
    Path("log.csv").write_text("x_m,y_m,pci,rsrp\n10,20,30,-70\n-40,5,31,-75\n")
    Path("cells.csv").write_text("site,pci,x_m,y_m\na,30,0,0\na,31,0,0\n")
    edgetwin("convert", "log.csv", "--columns=rsrp", "--cell-column=pci", "--tx-power-dbm=18", "--out=links.csv")
    assert edgetwin("solve", "links.csv", "--sites", "cells.csv", "--map", "map.png")[0] == 0
