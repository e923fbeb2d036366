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

        self._cluster, self._scratch, self._thread = Cluster(shutdown_at_exit=False), scratch, thread
        self.home, self.workers = home, []

    def _start_head(self):
        port = free_port()
        ports = {"dashboard_port": port, "dashboard_agent_listen_port": free_port()}
        self._cluster.add_node(num_cpus=0, include_dashboard=True, **ports, **_SIZES)
        self.address, self.dashboard = self._cluster.address, f"http://127.0.0.1:{port}"

    @classmethod
    @contextmanager
    def started(cls, home):
        (home / "ray_bootstrap_config.yaml").write_text("{}")
        # Ray puts Unix sockets in here, and their paths must be short.
        scratch = tempfile.TemporaryDirectory(dir="/tmp", ignore_cleanup_errors=True)
        variables = {
            "XDG_CACHE_HOME": os.environ.get("XDG_CACHE_HOME", Path.home() / ".cache"),
            "HOME": home,
            # The head writes its address under this folder, and every Ray program that shares the folder joins it.
            "RAY_TMPDIR": scratch.name,
            "RAY_ENABLE_WINDOWS_OR_OSX_CLUSTER": 0,
            "RAY_AUTH_MODE": "token",
            "RAY_AUTH_TOKEN": secrets.token_hex(32),
        }
        # A node dies with the thread that started it, so one thread lasts as long as the cluster.
        with pytest.MonkeyPatch.context() as patch, scratch, ThreadPoolExecutor(1) as thread:
            for name, value in variables.items():
                patch.setenv(name, str(value))
            import ray

            assert not ray._private.ray_constants.ENABLE_RAY_CLUSTER, "Ray was imported too early to stay on loopback"
            nodes = cls(home, scratch.name, thread)
            try:
                # A head that fails halfway must be shut down too. Its client would stay in this process without the
                # token, and Ray would abort the process at its next use, such as making a Tune scheduler.
                nodes._start_head()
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
