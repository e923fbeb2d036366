"""How soon each oversized input is refused, in a process that may map 2 GB."""

import resource
import subprocess
import sys
import tempfile
import time
from pathlib import Path

from tests.twin.files.oversized import OVERSIZED, arguments


def cap():
    resource.setrlimit(resource.RLIMIT_AS, (2 * 10**9,) * 2)


if __name__ == "__main__":
    for name in OVERSIZED:
        with tempfile.TemporaryDirectory() as folder:
            command = [sys.executable, "-m", "edgetwin", *arguments(name, Path(folder))]
            started = time.perf_counter()
            ended = subprocess.run(command, cwd=folder, capture_output=True, text=True, preexec_fn=cap, timeout=120)
            print(
                f"{name}: {time.perf_counter() - started:.1f} s, exit {ended.returncode}, {ended.stderr[:110].strip()}"
            )
