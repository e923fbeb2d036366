"""Timing and memory, for functions and for whole commands."""

import subprocess
import sys
import time
from contextlib import suppress
from pathlib import Path
from typing import NamedTuple

import psutil

EDGETWIN = str(Path(sys.executable).with_name("edgetwin"))


def seconds_each(function, cases, repeats=3):
    """The best of a few passes, after one call to load whatever is compiled."""
    function(*cases[0])
    passes = []
    for _ in range(repeats):
        started = time.perf_counter()
        for case in cases:
            function(*case)
        passes.append(time.perf_counter() - started)
    return min(passes) / len(cases)


class Usage(NamedTuple):
    """Memory is the peak resident set: of the command's own process, and summed over all that it started."""

    seconds: float
    driver_mb: float
    total_mb: float
    cpu_seconds: float


def usage_of(command):
    """Of a process that has just started, until it ends."""
    started, driver, total, cpu = time.perf_counter(), 0, 0, {}
    while command.poll() is None:
        with suppress(psutil.Error):
            processes = [own := psutil.Process(command.pid), *own.children(recursive=True)]
            sizes = [process.memory_info().rss for process in processes]
            driver, total = max(driver, sizes[0]), max(total, sum(sizes))
            cpu |= {process.pid: sum(process.cpu_times()[:2]) for process in processes}
        with suppress(subprocess.TimeoutExpired):
            command.wait(0.25)
    return Usage(time.perf_counter() - started, driver / 1e6, total / 1e6, sum(cpu.values()))


def run_command(folder, *arguments, check=True, env=None):
    quiet = {"stdout": subprocess.DEVNULL, "stderr": subprocess.DEVNULL}
    usage = usage_of(command := subprocess.Popen([EDGETWIN, *map(str, arguments)], cwd=folder, env=env, **quiet))
    if command.returncode and check:
        raise RuntimeError(f"edgetwin {arguments} failed")
    return usage
