"""The code that `model.network` and `explore.rule` name, and whether this machine's user has agreed to run it.

Trust goes by content: it holds wherever the run is copied, and ends if the code, or a file beside it, changes.
"""

import os
from collections.abc import Iterator
from pathlib import Path
from typing import NamedTuple

from edgetwin.model.settings import Settings
from edgetwin.twin.errors import InputError, log
from edgetwin.twin.files.plugins import UserCode

# Receipts that could not be written, which last as long as this process.
_UNWRITTEN: set[Path] = set()


class OwnCode(NamedTuple):
    network: UserCode | None = None
    rule: UserCode | None = None
    seed: int = 0  # The network is always built with the run's, since it may draw more than its weights.

    @classmethod
    def of(cls, settings: Settings) -> "OwnCode":
        """It is read, and not yet run."""
        named = (settings.model.network, settings.model.options), (settings.explore.rule, settings.explore.options)
        network, rule = (UserCode.read(reference, options) if reference else None for reference, options in named)
        return cls(network, rule, settings.seed)

    def _unknown(self) -> Iterator[tuple[UserCode, Path]]:
        for code in filter(None, (self.network, self.rule)):
            home = Path(os.environ.get("XDG_DATA_HOME") or Path.home() / ".local/share", "edgetwin/trusted")
            if (receipt := home / f"{code.bundle.digest}-{code.__name__}") not in _UNWRITTEN and not os.access(
                receipt, os.F_OK
            ):
                yield code, receipt

    def trust(self) -> None:
        for _, receipt in self._unknown():
            try:
                receipt.parent.mkdir(parents=True, exist_ok=True)
                receipt.touch()
            except OSError as error:
                _UNWRITTEN.add(receipt)
                log.warning(f"Cannot note in {receipt.parent} that this code is trusted ({error.strerror}).")

    def check_trusted(self, run: object) -> None:
        if unknown := [str(code) for code, _ in self._unknown()]:
            raise InputError(
                f"{run}: loading it would run code that was not trained or trusted here: {' and '.join(unknown)}. "
                "Read it and the files beside it, then add --trust-code, or trust_code=True in Python, once."
            )
