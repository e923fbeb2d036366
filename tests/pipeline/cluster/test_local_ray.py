"""Whole commands on a Ray of their own: where they connect, how they end, and how they resume."""

import os
import re
import shutil
import signal

import psutil
import pytest

from tests.helpers import SHORT_RUN, alive, as_flags, finish, logged_runs, start, wait_until, write_users_modules

pytestmark = pytest.mark.ray
LONGER_RUN = as_flags(SHORT_RUN | {"train.epochs": 600})
STRACE = ["strace", "-f", "--seccomp-bpf", "-qq", "-e", "trace=connect,bind,sendto", "-s", "0", "-o", "trace"]


@pytest.fixture(scope="module")
def undisturbed(tmp_path_factory):
    """The folder of a default run, with its network calls in `trace` where strace is installed."""
    folder = tmp_path_factory.mktemp("undisturbed")
    finish(start(folder, "train", *LONGER_RUN, "--out", "run", prefix=STRACE if shutil.which("strace") else ()))
    return folder


@pytest.mark.skipif(not shutil.which("strace"), reason="strace is not installed")
def test_a_default_run_talks_to_loopback_only(undisturbed):
    trace = (undisturbed / "trace").read_text()
    addresses = set(re.findall(r'(?:inet_addr\(|inet_pton\(AF_INET6, )"([^"]+)"', trace))
    assert addresses and addresses <= {"127.0.0.1", "::1", "::ffff:127.0.0.1"}


def test_a_run_survives_kill_and_ctrl_c_beside_the_users_own_modules(folder, store, edgetwin, undisturbed):
    write_users_modules(folder)

    def segments():
        return len(list(folder.glob("run/checkpoints/epochs-*")))

    first = start(folder, "train", *LONGER_RUN, "--actors", 0, "--out", "run")
    wait_until(lambda: first.poll() is not None or segments() > 3)
    first.kill()
    finish(first, -signal.SIGKILL)

    before, second = segments(), start(folder, "train", "--resume", "run", "--actors", 1)
    wait_until(lambda: second.poll() is not None or segments() > before + 1)
    started = psutil.Process(second.pid).children(recursive=True)
    os.killpg(second.pid, signal.SIGINT)
    assert "--resume" in finish(second, 130)[1]
    assert len(started) > 5 and not alive(started) and not (folder / "run/summary.json").exists()

    assert edgetwin("train", "--resume", "run", "--actors", 0)[0] == 0
    ((run, steps),) = logged_runs(folder)
    assert run.info.status == "FINISHED" and steps == list(range(10, 601, 10))
    for name in ("run/policy/weights.safetensors", "run/epochs.parquet"):
        assert (folder / name).read_bytes() == (undisturbed / name).read_bytes()
