"""The installed edgetwin: its hash, its packages, and a wheel for a logged model to carry, since no index has one."""

import hashlib
import io
import os
import re
import zipfile
from base64 import urlsafe_b64encode
from functools import cache
from importlib.metadata import requires, version
from pathlib import Path, PurePosixPath
from typing import NamedTuple

_PACKAGE = Path(__file__).parents[2]
# A wheel has these at its top level.
_OUTSIDE = {f"edgetwin/pipeline/{name}.py" for name in ("api", "cli", "mlflow_model")}


def _package_files() -> dict[str, bytes]:
    files = {}
    # In a checkout the subpackages are links.
    for folder, _, names in os.walk(_PACKAGE, followlinks=True):
        for path in (Path(folder) / name for name in names if not name.startswith(".")):
            if "__pycache__" not in path.parts:
                files[path.relative_to(_PACKAGE.parent).as_posix()] = path.read_bytes()
    return dict(sorted(files.items()))


def _record_line(name: str, content: bytes) -> str:
    digest = urlsafe_b64encode(hashlib.sha256(content).digest()).decode().rstrip("=")
    return f"{name},sha256={digest},{len(content)}\n"


@cache
def source_hash() -> str:
    """SHA-256 of every file of the package, the same in a checkout and in a wheel of it."""
    files = _package_files()
    return hashlib.sha256("".join(_record_line(*f) for f in files.items() if f[0] not in _OUTSIDE).encode()).hexdigest()


@cache
def package_versions() -> dict[str, str]:
    """Of edgetwin and of all that it requires."""
    names = {re.split(r"[^\w.-]", line)[0] for line in requires("edgetwin") or [] if "extra" not in line}
    return {name: version(name) for name in ("edgetwin", *sorted(names))}


class Wheel(NamedTuple):
    path: PurePosixPath  # Within the model's folder
    requirement: str
    content: bytes


@cache
def own_wheel() -> Wheel:
    """It requires nothing, so that a model can list only what answering needs."""
    files, code = _package_files(), source_hash()[:8]
    # pip prefers a version with a + to the plain one, and no index takes such, so none can stand in for this wheel.
    public = version("edgetwin").partition("+")[0]
    release = f"{public}+g{code}"
    about = f"edgetwin-{release}.dist-info"
    files[f"{about}/METADATA"] = f"Metadata-Version: 2.1\nName: edgetwin\nVersion: {release}\n".encode()
    files[f"{about}/WHEEL"] = b"Wheel-Version: 1.0\nGenerator: edgetwin\nRoot-Is-Purelib: true\nTag: py3-none-any\n"
    record = "".join(_record_line(*file) for file in files.items()) + f"{about}/RECORD,,\n"
    files[f"{about}/RECORD"] = record.encode()
    with zipfile.ZipFile(packed := io.BytesIO(), "w", zipfile.ZIP_DEFLATED) as wheel:
        for name, content in files.items():
            wheel.writestr(name, content)
    # MLflow reuses an environment whose requirements read the same, so other code must be in another folder.
    return Wheel(
        PurePosixPath("wheels", code, f"edgetwin-{release}-py3-none-any.whl"), f"edgetwin=={public}", packed.getvalue()
    )
