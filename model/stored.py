"""A policy on disk: safetensors for the weights, JSON for the rest. To read or write one runs no code and no torch."""

from pathlib import Path
from typing import NamedTuple

import numpy as np
import safetensors.numpy
from pydantic import ValidationError

from edgetwin.model.features import Arrays, Encoder
from edgetwin.model.own.code import OwnCode
from edgetwin.model.settings import Settings, policy_folder
from edgetwin.twin.errors import InputError
from edgetwin.twin.files.loading import anchor_files, flatten, load, nest
from edgetwin.twin.files.storage import read_json, write_bytes, write_json

_CODE_KEYS = ("model", "network"), ("explore", "rule")


class StoredPolicy(NamedTuple):
    encoder: Encoder
    weights: Arrays
    settings: Settings

    def save(self, folder: Path) -> None:
        write_bytes(folder / "weights.safetensors", safetensors.numpy.save(self.weights))
        size = {"aps": self.encoder.aps, "users": self.encoder.users}
        values = self.settings.model_dump(mode="json")
        for section, key in _CODE_KEYS:
            if code := getattr(self.encoder.code, key):
                values[section][key] = Path(code.write(folder / key)).relative_to(folder).as_posix()
        write_json(folder / "policy.json", {**size, "settings": values})

    @classmethod
    def load(cls, folder: Path) -> "StoredPolicy":
        """From a run folder, from the policy folder inside one, or by the name of the shipped policy."""
        folder = policy_folder(folder)
        if (folder / "policy").is_dir():
            folder /= "policy"
        if not (folder / "policy.json").is_file():
            unfinished = (folder / "run.json").is_file()
            mend = f"Finish the run with edgetwin train --resume {folder}." if unfinished else "Name a run's folder."
            raise InputError(f"{folder}: no policy here. {mend}")
        stored = read_json(folder / "policy.json")
        try:
            values = Settings.migrated(flatten(stored["settings"]), int(stored["format"]))
            settings = Settings.model_validate(nest(anchor_files(values, folder, map(".".join, _CODE_KEYS))))
            size = tuple(stored["aps"]), tuple(stored["users"])
            encoder = Encoder(settings.model, *size, settings.radio.slot_s, OwnCode.of(settings))
            weights = safetensors.numpy.load((folder / "weights.safetensors").read_bytes())
            # A user's buffers may hold masks of infinity, and its scores are checked instead.
            if not settings.model.network and not all(np.isfinite(value).all() for value in weights.values()):
                raise ValueError("some weights are not finite")
        except (KeyError, OSError, ValueError, ValidationError, safetensors.SafetensorError) as error:
            cause = " ".join(str(error).split())[:200]
            raise InputError(f"{folder}: the policy is damaged ({cause}). Copy it again from its run.") from None
        return cls(encoder, weights, settings)


def trust_code_in(folder: str | Path) -> None:
    """What --trust-code does: for a policy, a run, a sweep or a comparison's record, and all that it holds."""
    for file in Path(folder).rglob("policy.json"):
        StoredPolicy.load(file.parent).encoder.code.trust()
    for file in (*Path(folder).glob("config.toml"), *Path(folder).glob("trials/*/config.toml")):
        OwnCode.of(load(Settings, file, {}, "")).trust()
