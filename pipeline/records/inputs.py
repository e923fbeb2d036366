"""Copy what an experiment reads into its folder, so that it can be resumed, and repeated elsewhere."""

import os
import shutil
from pathlib import Path
from typing import Any

import tomli_w

from edgetwin.model.settings import NEWEST, PRETRAINED, SHIPPED_NAMES, Settings, names_pretrained
from edgetwin.model.stored import StoredPolicy
from edgetwin.twin.files.bundle import Bundle
from edgetwin.twin.files.loading import (
    PRESETS,
    Values,
    anchor_files,
    file_keys_in,
    flatten,
    names_a_model,
    nest,
    split_function,
)
from edgetwin.twin.files.storage import FORMAT, write_bytes
from edgetwin.twin.files.text import read_toml


class Inputs:
    """The folder `inputs` of a new record. Each file is copied once, and keeps its name, which may name an AP."""

    def __init__(self, record: Path) -> None:
        self.record = record
        self._copies: dict[str, Path] = {}

    def _place(self, file: str, key: str) -> Path:
        self._copies[file] = target = self.record / "inputs" / f"{len(self._copies)}-{key}" / Path(file).name
        target.parent.mkdir(parents=True)
        return target

    def keep(self, reference: str, key: str, seen_from: Path | None = None, options: Values | None = None) -> str:
        """The way from a folder of the record to a copy: of a file, a policy, or code with all that it names."""
        if key == "policy" and reference == PRETRAINED and names_pretrained(reference):
            return f"{PRETRAINED}-{NEWEST}"
        if names_pretrained(reference) or names_a_model(key, reference):
            return reference
        file, function = split_function(reference)
        if (file := str(Path(file).resolve())) not in self._copies:
            if Path(file).is_dir():
                StoredPolicy.load(Path(file)).save(self._place(file, key))
            else:
                shutil.copyfile(file, self._place(file, key))
        if function:
            Bundle.read(Path(file), options).write(self._copies[file].parent)
        return os.path.relpath(self._copies[file], seen_from or self.record) + function

    def keep_named(self, values: Values, origin: Path, seen_from: Path | None = None) -> Values:
        """Dotted settings from the folder `origin`, with copies in place of the files that they name."""
        values = anchor_files(values, origin, Settings.FILE_KEYS)
        for key in file_keys_in(values, Settings.FILE_KEYS):
            several = isinstance(files := values[key], list)
            options = {
                name: value for name, value in values.items() if name.startswith(f"{key.partition('.')[0]}.options")
            }
            kept = [self.keep(file, key, seen_from, options) for file in (files if several else [files])]
            values[key] = kept if several else kept[0]
        return values

    def keep_scenario(self, source: str, origin: Path, seen_from: Path | None = None) -> str:
        """A scenario's file as it was written, with its bases. A preset stays a name."""
        if not source or source in PRESETS:
            return source
        if (file := str((origin / source).resolve())) not in self._copies:
            copy, folder = self._place(file, "scenario"), Path(file).parent
            values = self.keep_named(flatten(read_toml(Path(file)), file), folder, copy.parent)
            if "base" in values:
                values["base"] = self.keep_scenario(values["base"], folder, copy.parent)
            write_toml(copy, nest(values))
        return os.path.relpath(self._copies[file], seen_from or self.record)

    def write_settings(self, name: str, settings: Settings, stated_only: bool = False) -> None:
        """A settings file that needs no base, and no files but the copies."""
        path, config = (
            self.record / name,
            settings.model_dump(mode="json", exclude_none=True, exclude_unset=stated_only),
        )
        config["pretrained_version"] = settings.pretrained_version
        write_toml(path, {"format": FORMAT, "base": "", **nest(self.keep_named(flatten(config), Path(), path.parent))})


def write_toml(path: Path, tree: dict[str, Any]) -> None:
    write_bytes(path, tomli_w.dumps(tree).encode())


def kept_path(record: Path, kept: str) -> Path:
    """Of a policy, from what `Inputs.keep` gave. A shipped policy stays a name."""
    return SHIPPED_NAMES.get(kept, record / kept)
