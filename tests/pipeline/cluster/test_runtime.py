"""What is settled before Ray starts: how many cores there are, whether the address will do, and the platform."""

import os
import signal
import socket
from pathlib import Path

import pytest
import yaml

from edgetwin.pipeline.cluster import cores
from edgetwin.pipeline.cluster.runtime import Resources
from tests.helpers import ROOT, TRAIN

VERSION_1 = "3:cpuset:/\n2:cpu,cpuacct:/docker/abc"


def quota_1(group, quota_us):
    return {f"{group}/cpu.cfs_quota_us": quota_us, f"{group}/cpu.cfs_period_us": 100_000}


@pytest.mark.parametrize(
    ("memberships", "files", "expected"),
    [
        ("0::/", {"cpu.max": "200000 100000"}, 2),
        ("0::/", {"cpu.max": "50000 100000"}, 1),
        ("0::/", {"cpu.max": "max 100000"}, 64),
        ("0::/", {"cpu.max": "12800000 100000"}, 64),
        ("0::/pod/box", {"pod/cpu.max": "350000 100000", "pod/box/cpu.max": "800000 100000"}, 3),
        (VERSION_1, quota_1("cpu,cpuacct", 400_000), 4),
        (VERSION_1, quota_1("cpu,cpuacct", -1) | quota_1("cpu,cpuacct/docker/abc", 500_000), 5),
        ("", {}, 64),
    ],
)
def test_a_local_ray_keeps_to_the_quota_and_the_cap(folder, monkeypatch, memberships, files, expected):
    for name, text in (files | {"memberships": memberships}).items():
        Path(name).parent.mkdir(parents=True, exist_ok=True)
        Path(name).write_text(str(text))
    monkeypatch.setattr(cores, "_GROUPS", folder)
    monkeypatch.setattr(cores, "_MEMBERSHIPS", folder / "memberships")
    monkeypatch.setattr(os, "sched_getaffinity", lambda _: range(64), raising=False)
    assert Resources().local_cpus == expected
    assert Resources(cpus=3).local_cpus == min(3, expected)


def test_more_actors_than_the_cap_are_refused(edgetwin, monkeypatch):
    monkeypatch.setenv("EDGETWIN_CPUS", "2")
    code, _, err = edgetwin("sweep", "budgets", "--actors", 3)
    assert code == 2 and "allows 2" in err and not Path("runs").exists()


def test_a_machine_that_is_not_a_node_is_told_so(edgetwin):
    with socket.create_server(("127.0.0.1", 0)) as head, pytest.MonkeyPatch.context() as patch:
        # As in a new process, whatever other tests have started.
        patch.setattr("ray.is_initialized", lambda: False)
        code, _, err = edgetwin("train", "--address", f"127.0.0.1:{head.getsockname()[1]}")
    assert code == 2 and "not a node" in err and "ray job submit" in err and not Path("runs").exists()


@pytest.mark.slow
def test_commands_that_need_no_ray_run_without_what_windows_lacks(edgetwin, monkeypatch):
    for name in ("SIGHUP", "SIGKILL", "SIGQUIT", "SIGUSR1"):
        monkeypatch.delattr(signal, name)
    for name in ("killpg", "sched_getaffinity", "fork", "setsid"):
        monkeypatch.delattr(os, name, raising=False)
    for command in (["--help"], ["examples"], ["solve", "examples/links.csv"], [*TRAIN, "--set", "train.epochs=10"]):
        code, _, err = edgetwin(*command)
        assert code == 0 and "MLflow" not in err, err


def test_the_launchers_config_is_valid_and_gives_the_head_a_key_for_its_workers():
    from ray.autoscaler._private.util import prepare_config, validate_config

    config = yaml.safe_load((ROOT / "pipeline/cluster/launcher/cluster.yaml").read_text())
    config["provider"] |= {"head_ip": "127.0.0.1", "worker_ips": ["127.0.0.2"]}
    validate_config(config := prepare_config(config))
    assert config["auth"]["ssh_private_key"] and config["max_workers"] == 1
