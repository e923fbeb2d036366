"""Start a private Ray on loopback or join a cluster, and leave nothing running afterwards."""

import logging
import os
import secrets
import shlex
import signal
import socket
import sys
import tempfile
import warnings
from collections.abc import Iterator
from contextlib import contextmanager, redirect_stdout, suppress
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import psutil

from edgetwin.pipeline.cluster.cores import cores
from edgetwin.pipeline.cluster.environment import DEFAULT_WAIT_S, set_defaults
from edgetwin.pipeline.cluster.interrupts import stop_if_asked
from edgetwin.twin.errors import InputError

_OBJECT_STORE_BYTES = 2**29
# Ray puts Unix sockets under its folder, and their paths may have about 100 characters.
_LONGEST_TEMP_PATH = 12
_NOT_A_NODE = (
    "this machine is not a node of that cluster, and Ray lets only a node run a command. Run it on the head, send it "
    "there with ray job submit, or join first with ray start --num-cpus=0 --address HOST:PORT."
)


class CapacityError(RuntimeError):
    """The CPUs did not come in time."""


def cluster_address(address: str | None) -> str | None:
    """`ray job submit` names its cluster in RAY_ADDRESS."""
    address = address or os.environ.get("RAY_ADDRESS")
    return None if address == "local" else address


@dataclass(frozen=True)
class Resources:
    """Where a command works, and with how much. None of it changes what a run learns."""

    actors: int | None = None  # Solver actors for each run; None leaves it to the room that there is
    address: str | None = None
    cpus: int | None = None  # A cap on those reserved at once
    wait_s: int = DEFAULT_WAIT_S

    def __post_init__(self) -> None:
        if self.actors and self.cpus and self.actors > self.cpus:
            raise InputError(
                f"--actors {self.actors} needs as many CPUs, but --cpus or EDGETWIN_CPUS allows {self.cpus}. "
                "Lower the one or raise the other."
            )

    def capped(self, cpus: int) -> int:
        return min(cpus, self.cpus or cpus)

    @property
    def local_cpus(self) -> int:
        """Actors that the user asked for may outnumber the cores."""
        return self.capped(max(cores(), self.actors or 1))

    def resume_command(self, command: str, folder: Path) -> str:
        words = ["edgetwin", command, "--resume", str(folder)]
        if address := cluster_address(self.address):
            words += ["--address", address]
        if self.cpus:
            words += ["--cpus", str(self.cpus)]
        return shlex.join(words)


IN_PROCESS = Resources(actors=0)


@contextmanager
def _home(folder: Path) -> Iterator[None]:
    users_home, os.environ["HOME"] = os.environ.get("HOME"), str(folder)
    try:
        yield
    finally:
        del os.environ["HOME"]
        if users_home is not None:
            os.environ["HOME"] = users_home


def _has_node_here(port: int) -> bool:
    """Whether a node on this machine has its head at that port. The head's host may go by many names."""
    raylets = (p for p in psutil.process_iter(["name"]) if (p.info["name"] or "").startswith("raylet"))
    for raylet in raylets:
        with suppress(psutil.Error):
            if any(word.startswith("--gcs-address=") and word.endswith(f":{port}") for word in raylet.cmdline()):
                return True
    return False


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
    if not _has_node_here(int(port)):
        raise InputError(f"--address {address}: {_NOT_A_NODE}")


def end_processes(processes: list[psutil.Process]) -> None:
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
                end_processes(started)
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
            except RuntimeError as error:
                if "No node info found" not in str(error):
                    raise
                raise InputError(f"--address {address}: {_NOT_A_NODE}") from None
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
