"""`edgetwin examples`."""

import shutil
from pathlib import Path
from typing import Annotated

from typer import Argument

_ROOT = Path(__file__).parent.parent
_SHIPPED = {
    "": "twin/examples",
    "networks": "model/examples",
    "presets": "twin/presets",
    "sweeps": "sweeps/specs",
    "cluster": "pipeline/cluster/launcher",
}


def examples(folder: Annotated[Path, Argument(help="A new folder.")] = Path("examples")) -> None:
    """Copy out example data, scenarios, networks, sweep specs and a launcher."""
    from edgetwin.pipeline.records.folders import building, fresh_path

    with building(fresh_path(folder, "")) as scratch:
        for target, source in _SHIPPED.items():
            (scratch / target).mkdir(exist_ok=True)
            for file in filter(Path.is_file, sorted((_ROOT / source).iterdir())):
                # Contents only: the installed files may be read-only.
                shutil.copyfile(file, scratch / target / file.name)
                print(folder / target / file.name)
