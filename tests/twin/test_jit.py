"""Where compiled kernels are kept."""

import os
import subprocess
import sys
import time
from pathlib import Path

import pytest


@pytest.mark.slow
def test_without_a_writable_cache_folder_runs_share_one_private_folder_and_leave_no_other(folder):
    def home():
        environment = os.environ | {"NUMBA_CACHE_DIR": str(folder / "file/cache"), "TMPDIR": str(folder / "tmp")}
        program = "from edgetwin.twin.jit import _cache_home; print(_cache_home())"
        return Path(subprocess.check_output([sys.executable, "-c", program], env=environment, text=True).strip())

    (folder / "file").touch()
    (folder / "tmp").mkdir()
    kept = home()
    assert home() == kept and kept.is_dir()
    kept.chmod(0o777)
    assert home() != kept and list((folder / "tmp").iterdir()) == [kept]


def test_the_folders_name_follows_every_file_that_shapes_a_kernel():
    from edgetwin.twin.jit import _sources

    shaping = ("twin.jit", "twin.linking", "twin.snapshot", "twin.physics.interference", "solver.tuning")
    for module in shaping:
        assert _sources(f"edgetwin.{module}") < _sources("edgetwin.solver.interference.colouring")


def test_folders_that_nothing_has_used_for_a_month_are_removed(folder):
    for name, days in (("0" * 16, 40), ("1" * 16, 20), ("not-ours", 40)):
        (path := folder / "edgetwin" / name).mkdir(parents=True)
        os.utime(path, (time.time() - days * 86400,) * 2)
    program = "from edgetwin.twin.jit import cache_folder; cache_folder('edgetwin.twin.jit')"
    subprocess.run([sys.executable, "-c", program], env=os.environ | {"NUMBA_CACHE_DIR": str(folder)}, check=True)
    assert sorted(path.name for path in (folder / "edgetwin").iterdir()) == ["1" * 16, "not-ours"]
