"""User association for 5G edge networks, learned from a digital twin.

The names in `__all__` are the public interface, and docs/reference/python.md lists them. None needs Ray or MLflow.
"""

from pathlib import Path
from typing import TYPE_CHECKING

if Path(__file__).with_name("twin").is_file():
    raise ImportError(
        "edgetwin/twin should be a symbolic link, but Git wrote it as a file, as it does on Windows by default. "
        "Install with `pip install .` (not -e) and run from another folder, or clone again with "
        "`git clone -c core.symlinks=true`."
    )

__version__ = "0.4.0"
__all__ = [
    "Allocation",
    "InputError",
    "Plan",
    "Snapshot",
    "Violation",
    "check",
    "evaluate",
    "load_policy",
    "load_radio_map",
    "load_scenario",
    "read_links",
    "report",
    "sample",
    "score",
    "simulate",
    "solve",
    "verify",
]

if TYPE_CHECKING:
    from edgetwin.api import (
        evaluate,
        load_policy,
        load_scenario,
        read_links,
        report,
        sample,
        score,
        simulate,
        solve,
        verify,
    )
    from edgetwin.solver.plan import Plan
    from edgetwin.twin.errors import InputError
    from edgetwin.twin.maps.stored import load_radio_map
    from edgetwin.twin.physics.checker import Violation, check
    from edgetwin.twin.snapshot import Allocation, Snapshot
else:

    def __getattr__(name: str) -> object:
        # Loaded on first use, so that `edgetwin --help` need not import NumPy and Numba.
        if name not in __all__:
            raise AttributeError(f"module 'edgetwin' has no attribute {name!r}")
        if name == "load_radio_map":
            from edgetwin.twin.maps.stored import load_radio_map

            return load_radio_map
        from edgetwin import api

        return getattr(api, name)

    def __dir__() -> list[str]:
        return [*__all__, "__version__"]
