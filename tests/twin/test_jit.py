"""Where compiled kernels are kept."""

import os
import subprocess
import sys
from pathlib import Path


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
