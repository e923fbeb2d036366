"""A policy on disk: safetensors for the weights, JSON for the rest. Reading and writing one needs no torch."""

from pathlib import Path
from typing import NamedTuple

import numpy as np
import safetensors.numpy
from pydantic import ValidationError

from edgetwin.model.features import Arrays, Encoder
from edgetwin.model.settings import PRETRAINED_FOLDER, Settings, names_pretrained
from edgetwin.twin.errors import InputError
from edgetwin.twin.files.loading import flatten, nest
from edgetwin.twin.files.storage import read_json, write_bytes, write_json


class StoredPolicy(NamedTuple):
    encoder: Encoder
    weights: Arrays
    settings: Settings

    def save(self, folder: Path) -> None:
        write_bytes(folder / "weights.safetensors", safetensors.numpy.save(self.weights))
        size = {"aps": self.encoder.aps, "users": self.encoder.users}
        write_json(folder / "policy.json", {**size, "settings": self.settings.model_dump(mode="json")})

    @classmethod
    def load(cls, folder: Path) -> "StoredPolicy":
        """From a run folder, from the policy folder inside one, or by the name of the shipped policy."""
        folder = PRETRAINED_FOLDER if names_pretrained(folder) else folder
        if (folder / "policy").is_dir():
            folder /= "policy"
        if not (folder / "policy.json").is_file():
            unfinished = (folder / "run.json").is_file()
            mend = f"Finish the run with edgetwin train --resume {folder}." if unfinished else "Name a run's folder."
            raise InputError(f"{folder}: no policy here. {mend}")
        stored = read_json(folder / "policy.json")
        try:
            settings = Settings.model_validate(
                nest(Settings.migrated(flatten(stored["settings"]), int(stored["format"])))
            )
            encoder = Encoder(settings.model, tuple(stored["aps"]), tuple(stored["users"]), settings.radio.slot_s)
            weights = safetensors.numpy.load((folder / "weights.safetensors").read_bytes())
            if not all(np.isfinite(value).all() for value in weights.values()):
                raise ValueError("some weights are not finite")
        except (KeyError, OSError, ValueError, ValidationError, safetensors.SafetensorError) as error:
            cause = " ".join(str(error).split())[:200]
            raise InputError(f"{folder}: the policy is damaged ({cause}). Copy it again from its run.") from None
        return cls(encoder, weights, settings)
