"""`edgetwin examples`: copy the shipped files to where they can be edited."""

import shutil
from pathlib import Path

from pipeline.folders import building, fresh_path

_ROOT = Path(__file__).parent.parent
_SHIPPED = {"": "twin/examples", "presets": "twin/presets", "sweeps": "sweeps/specs", "cluster": "pipeline/cluster"}


def copy_examples(folder: Path) -> None:
    with building(fresh_path(folder, "")) as scratch:
        for target, source in _SHIPPED.items():
            (scratch / target).mkdir(exist_ok=True)
            for file in filter(Path.is_file, sorted((_ROOT / source).iterdir())):
                # Contents only: the installed files may be read-only.
                shutil.copyfile(file, scratch / target / file.name)
                print(folder / target / file.name)
