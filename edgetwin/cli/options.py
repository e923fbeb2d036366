"""Options that several commands share, and how they become settings."""

from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

from typer import Option

from edgetwin.twin.errors import InputError

if TYPE_CHECKING:
    from edgetwin.model.settings import Settings

Scenario = Annotated[
    str | None,
    Option(
        metavar="NAME|FILE",
        help="A TOML file, or a preset: congested-2ap (default), congested-3ap, uncertain-3ap, moving-2ap, "
        "factory, warehouse, paper-2ap, paper-3ap, single-ap.",
    ),
]
Set = Annotated[list[str] | None, Option("--set", metavar="KEY=VALUE", help="Change a setting. The value is TOML.")]
Allocator = Annotated[str | None, Option(metavar="exact|paper", help="The per-AP allocator. Default: exact.")]
Sites = Annotated[Path | None, Option(metavar="FILE", help="AP sites: latitude and longitude, or x_m and y_m.")]
Positions = Annotated[Path | None, Option(metavar="FILE", help="Places where users stand, in the sites' units.")]
Links = Annotated[Path | None, Option(metavar="FILE", help="Draw snapshots from this recorded link table.")]
RadioMap = Annotated[
    Path | None, Option(metavar="MAP", help="Draw snapshots from this radio map: from `fit`, or from a ray tracer.")
]
Address = Annotated[str | None, Option(metavar="ADDR", help="A Ray cluster: HOST:PORT or auto. Default: a local Ray.")]
OutFolder = Annotated[Path | None, Option(metavar="DIR", help="A new folder for the results. Default: under runs/.")]
Resume = Annotated[Path | None, Option(metavar="DIR", help="Continue this folder's work, and catch MLflow up.")]
Policy = Annotated[
    Path | None,
    Option(metavar="RUN_DIR", help="A trained run, whose scenario becomes the default; or pretrained, which ships."),
]
Policies = Annotated[
    list[Path] | None,
    Option(
        "--policy",
        metavar="RUN_DIR",
        help="A trained run, or pretrained. Repeat it for a row each. The first one's scenario becomes the default.",
    ),
]
With = Annotated[
    list[str] | None,
    Option("--with", metavar="FILE.py:FUNCTION", help="Compare your own method too. Repeat it for more."),
]
Record = Annotated[Path | None, Option(metavar="DIR", help="Keep the work in a new folder, and log it to MLflow.")]
Against = Annotated[str | None, Option(metavar="METHOD", help="Test each paired difference from this method.")]
Table = Annotated[
    Path | None, Option(metavar="FILE", help="Write the printed table as LaTeX (.tex) or Markdown (.md).")
]
TrustCode = Annotated[
    bool, Option("--trust-code", help="Let someone else's run execute its own network or rule. Once is enough.")
]
Json = Annotated[bool, Option("--json", help="Print one JSON object per line.")]


def seed_of(draws: str) -> Any:
    return Option(metavar="N", help=f"Of {draws}. Default: the scenario's, or 0.")


def settings_from(
    scenario: str | None, assignments: list[str] | None, policy: Path | None = None, **flags: Any
) -> "Settings":
    """The scenario, then --set, then the flags, whose names are keys with __ for the dot."""
    from edgetwin.model.own.code import OwnCode
    from edgetwin.model.settings import Settings, names_pretrained
    from edgetwin.twin.files.loading import DEFAULT_PRESET, load, override, parse_overrides

    changes = {name.replace("__", "."): value for name, value in flags.items() if value is not None}
    changes = parse_overrides(assignments or []) | changes
    if scenario is None and policy is not None and not names_pretrained(policy):
        if not (policy / "config.toml").is_file():
            from edgetwin.model.stored import StoredPolicy

            return override(StoredPolicy.load(policy).settings, changes, "command line")
        scenario = str(policy / "config.toml")
        OwnCode.of(load(Settings, scenario, {}, "")).check_trusted(policy)
    return load(Settings, scenario or DEFAULT_PRESET, changes, "command line")


def trust(asked: bool, *folders: Path | str | None) -> None:
    from edgetwin.model.stored import trust_code_in

    for folder in filter(None, folders) if asked else ():
        trust_code_in(folder)


def refuse_with_resume(**given: Any) -> None:
    if names := [name for name, value in given.items() if value is not None and value is not False]:
        raise InputError(f"--resume continues with the stored settings, so {names[0]} cannot change. Drop one of them.")


def parse_budget(text: str) -> tuple[int, int]:
    try:
        one_step, at_random = map(int, text.strip("[]").split(","))
    except ValueError:
        raise InputError(f"--explore {text}: give the one-step and the random count, such as 10,100.") from None
    return one_step, at_random
