import subprocess
import sys
import zipfile

from tests.helpers import ROOT


def test_the_wheel_holds_every_file_of_the_packages(tmp_path):
    subprocess.run(
        [sys.executable, "-m", "hatchling", "build", "-t", "wheel", "-d", tmp_path],
        cwd=ROOT,
        check=True,
        capture_output=True,
    )
    (wheel,) = tmp_path.glob("*.whl")
    files = (
        file for package in ("twin", "solver", "model", "pipeline", "sweeps") for file in (ROOT / package).rglob("*")
    )
    needed = {file.relative_to(ROOT).as_posix() for file in files if file.is_file() and file.suffix != ".pyc"}
    assert (
        {"twin/presets/congested-2ap.toml", "sweeps/paper/report.html"}
        <= needed
        <= set(zipfile.ZipFile(wheel).namelist())
    )
