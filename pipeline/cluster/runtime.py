"""Start a private Ray on loopback or join a cluster, and leave nothing running afterwards."""

import logging
import os
import secrets
import signal
import socket
import sys
import tempfile
import warnings
from collections.abc import Iterator
from contextlib import contextmanager, redirect_stdout, suppress
from pathlib import Path
from typing import Any

import psutil

from edgetwin.pipeline.cluster.environment import set_defaults
from edgetwin.pipeline.cluster.interrupts import stop_if_asked
from edgetwin.twin.errors import InputError

_OBJECT_STORE_BYTES = 2**29
# Ray puts Unix sockets under its folder, and their paths may have about 100 characters.
_LONGEST_TEMP_PATH = 12


def cores() -> int:
    return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1


def cluster_address(address: str | None) -> str | None:
    """`ray job submit` names its cluster in RAY_ADDRESS."""
    address = address or os.environ.get("RAY_ADDRESS")
    return None if address == "local" else address


@contextmanager
def _home(folder: Path) -> Iterator[None]:
    users_home, os.environ["HOME"] = os.environ.get("HOME"), str(folder)
    try:
        yield
    finally:
        del os.environ["HOME"]
        if users_home is not None:
            os.environ["HOME"] = users_home


def _check_reachable(address: str) -> None:
    """Ray would retry for minutes."""
    host, _, port = address.rpartition(":")
    if address == "auto":
        return
    if "://" in address or not port.isdigit():
        raise InputError(f"--address {address}: give the head's HOST:PORT (port 6379 by default), or auto.")
    try:
        socket.create_connection((host.strip("[]"), int(port)), timeout=5).close()
    except (OSError, OverflowError) as error:
        raise InputError(f"--address {address}: no Ray head answers there ({error}). Start one first.") from None


def _end(processes: list[psutil.Process]) -> None:
    for process in processes:
        with suppress(psutil.NoSuchProcess):
            process.kill()
    psutil.wait_procs(processes, timeout=0.5)


@contextmanager
def ray_session(address: str | None, local_cpus: int) -> Iterator[None]:
    """Ray for the length of the block. One that this process has already started or joined is used as it is."""
    if "ray" in sys.modules and sys.modules["ray"].is_initialized():
        yield
        return
    if address := cluster_address(address):
        _check_reachable(address)
        set_defaults()
    else:
        set_defaults(RAY_ENABLE_WINDOWS_OR_OSX_CLUSTER="0", RAY_AUTH_TOKEN=secrets.token_hex(32))
    import ray

    earlier, on_term = psutil.Process().children(recursive=True), signal.getsignal(signal.SIGTERM)
    parent = "/tmp" if len(tempfile.gettempdir()) > _LONGEST_TEMP_PATH else None
    with tempfile.TemporaryDirectory(prefix="edgetwin-", dir=parent, ignore_cleanup_errors=True) as scratch:
        try:
            _init(ray, address, local_cpus, Path(scratch))
            signal.signal(signal.SIGTERM, on_term)
            stop_if_asked()
            yield
        finally:
            # A second Ctrl-C must not cut the clean-up short.
            on_interrupt = signal.signal(signal.SIGINT, signal.SIG_IGN)
            started = [child for child in psutil.Process().children(recursive=True) if child not in earlier]
            try:
                ray.shutdown()
            finally:
                _end(started)
                signal.signal(signal.SIGINT, on_interrupt)


def _init(ray: Any, address: str | None, local_cpus: int, scratch: Path) -> None:
    options = {"logging_level": logging.ERROR, "log_to_driver": False}
    with redirect_stdout(sys.stderr), warnings.catch_warnings(action="ignore", category=FutureWarning):
        if address:
            try:
                ray.init(address, **options)
            except (ConnectionError, ray.exceptions.AuthenticationError) as error:
                cause = str(error).strip().splitlines()[0]
                raise InputError(f"--address {address}: cannot join the cluster: {cause}") from None
            return
        # Only this file in its home keeps the head from probing cloud metadata addresses.
        (home := scratch / "home").mkdir()
        (home / "ray_bootstrap_config.yaml").write_text("{}")
        set_defaults(XDG_CACHE_HOME=str(Path.home() / ".cache"), PYTHONUSERBASE=str(Path.home() / ".local"))
        with _home(home):
            ray.init(
                "local",
                num_cpus=local_cpus,
                num_gpus=0,
                include_dashboard=False,
                object_store_memory=_OBJECT_STORE_BYTES,
                _temp_dir=str(scratch),
                **options,
            )
