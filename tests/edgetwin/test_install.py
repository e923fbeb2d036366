"""Every way to build gives one wheel, which installs one name and works beside the user's own modules."""

import os
import shutil
import subprocess
import sys
import tarfile
import zipfile
from pathlib import Path

import pytest

from tests.helpers import ROOT, USERS_MODULES, write_users_modules

pytestmark = pytest.mark.slow
LIBRARIES = str(Path(pytest.__file__).parents[1])
FORWARDERS = {"pipeline/api.py", "pipeline/cli.py", "pipeline/mlflow_model.py"}
SCRIPT = f"""
import edgetwin, {", ".join(USERS_MODULES)}
scenario = edgetwin.load_scenario("congested-3ap")
print(edgetwin.__file__, len(edgetwin.sample(scenario, 2)), model.OWNER, pipeline.OWNER)
"""


def build(source, target, folder):
    command = [sys.executable, "-m", "hatchling", "build", "-t", target, "-d", folder]
    subprocess.run(command, cwd=source, check=True, capture_output=True)
    (built,) = folder.iterdir()
    return built


@pytest.fixture(scope="module")
def wheel(tmp_path_factory):
    return build(ROOT, "wheel", tmp_path_factory.mktemp("wheel"))


def test_the_wheel_holds_every_file_under_one_name_and_the_forwarders(wheel):
    files = (file for package in USERS_MODULES for file in (ROOT / package).rglob("*"))
    sources = {file.relative_to(ROOT).as_posix() for file in files if file.is_file() and file.suffix != ".pyc"}
    names = [name for name in zipfile.ZipFile(wheel).namelist() if ".dist-info" not in name]
    assert "sweeps/paper/report.html" in sources and len(names) == len(set(names))
    assert {"edgetwin/py.typed", *(f"edgetwin/{name}" for name in sources - FORWARDERS)} <= set(names)
    assert {name for name in names if not name.startswith("edgetwin/")} == FORWARDERS


def test_an_sdist_and_a_checkout_without_links_give_the_same_wheel(wheel, tmp_path):
    with tarfile.open(build(ROOT, "sdist", tmp_path / "sdist")) as sdist:
        sdist.extractall(tmp_path / "unpacked", filter="data")
    (source,) = (tmp_path / "unpacked").iterdir()
    assert build(source, "wheel", tmp_path / "first").read_bytes() == wheel.read_bytes()
    # Where git cannot make a link, it writes the target's name into a file.
    for package in USERS_MODULES:
        (source / "edgetwin" / package).write_text(f"../{package}")
    assert build(source, "wheel", tmp_path / "second").read_bytes() == wheel.read_bytes()
    imported = subprocess.run([sys.executable, "-S", "-c", "import edgetwin"], cwd=source, capture_output=True)
    assert b"core.symlinks=true" in imported.stderr


def test_a_script_imports_its_own_modules_and_edgetwin(wheel, tmp_path):
    shutil.unpack_archive(wheel, site := tmp_path / "site", "zip")
    write_users_modules(tmp_path)
    (tmp_path / "script.py").write_text(SCRIPT)
    # Without site's .pth files, the checkout is out of sight.
    from_wheel = ["-S"], {"PYTHONPATH": os.pathsep.join([str(site), LIBRARIES])}
    for home, (flags, variables) in {site: from_wheel, ROOT: ([], {})}.items():
        command = [sys.executable, *flags, "script.py"]
        printed = subprocess.check_output(command, cwd=tmp_path, env=os.environ | variables, text=True)
        assert printed == f"{home / 'edgetwin/__init__.py'} 2 the user the user\n"


def test_the_wheels_forwarders_lead_to_edgetwin(wheel, tmp_path):
    shutil.unpack_archive(wheel, tmp_path, "zip")
    script = "import edgetwin, pipeline.cli; from pipeline import api; assert api.solve is edgetwin.solve"
    variables = os.environ | {"PYTHONPATH": LIBRARIES}
    subprocess.run([sys.executable, "-S", "-c", script], cwd=tmp_path, env=variables, check=True)
