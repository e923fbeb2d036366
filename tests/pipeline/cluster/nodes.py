"""A real Ray cluster on loopback, with the test in the place of its autoscaler."""

import os
import secrets
import tempfile
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager
from pathlib import Path

import pytest

from tests.helpers import free_port

_SIZES = {"object_store_memory": 2**27, "node_ip_address": "127.0.0.1"}


class Nodes:
    """A head without CPUs, and `workers` of one CPU each."""

    def __init__(self, home, scratch, thread):
        from ray.cluster_utils import Cluster

        port = free_port()
        head = {"include_dashboard": True, "dashboard_port": port, "dashboard_agent_listen_port": free_port()}
        head |= {"num_cpus": 0, "temp_dir": scratch}
        self._cluster = Cluster(initialize_head=True, head_node_args=_SIZES | head, shutdown_at_exit=False)
        # As `ray start` does. Without it a submitted job joins whichever Ray on this machine it finds first.
        Path(scratch, "ray_current_cluster").write_text(self._cluster.address)
        self._scratch, self._thread = scratch, thread
        self.home, self.address, self.dashboard = home, self._cluster.address, f"http://127.0.0.1:{port}"
        self.workers = []

    @classmethod
    @contextmanager
    def started(cls, home):
        (home / "ray_bootstrap_config.yaml").write_text("{}")
        variables = {
            "XDG_CACHE_HOME": os.environ.get("XDG_CACHE_HOME", Path.home() / ".cache"),
            "HOME": home,
            "RAY_ENABLE_WINDOWS_OR_OSX_CLUSTER": 0,
            "RAY_AUTH_MODE": "token",
            "RAY_AUTH_TOKEN": secrets.token_hex(32),
        }
        scratch = tempfile.TemporaryDirectory(dir="/tmp", ignore_cleanup_errors=True)
        # A node dies with the thread that started it, so one thread lasts as long as the cluster.
        with pytest.MonkeyPatch.context() as patch, scratch, ThreadPoolExecutor(1) as thread:
            for name, value in variables.items():
                patch.setenv(name, str(value))
            import ray

            assert not ray._private.ray_constants.ENABLE_RAY_CLUSTER, "Ray was imported too early to stay on loopback"
            nodes = cls(home, scratch.name, thread)
            try:
                ray.init(nodes.address, log_to_driver=False)
                yield nodes
            finally:
                ray.shutdown()
                nodes._cluster.shutdown()

    def add(self, **variables):
        # Nodes that shared a folder would overwrite each other's copy of a job.
        folder = tempfile.mkdtemp(dir=self._scratch)
        with pytest.MonkeyPatch.context() as patch:
            for name, value in variables.items():
                patch.setenv(name, value)
            self.workers.append(self._cluster.add_node(num_cpus=1, temp_dir=folder, **_SIZES))

    def resize(self, workers, graceful=True):
        while len(self.workers) > workers:
            self._cluster.remove_node(self.workers.pop(), allow_graceful=graceful)
        while len(self.workers) < workers:
            self.add()

    def pending_cpus(self):
        """The demand as Ray's autoscaler reads it."""
        from ray.autoscaler.v2.sdk import get_cluster_status

        groups = get_cluster_status(self.address).resource_demands.placement_group_demand
        return sum(part.bundle.get("CPU", 0) * part.count for group in groups for part in group.bundles_by_count)

    @contextmanager
    def meanwhile(self, act):
        acting = self._thread.submit(act)
        try:
            yield
        finally:
            acting.result()
