"""Build validated settings from layers: a preset, files on top of it, then KEY=VALUE overrides."""

import fnmatch
import re
import tomllib
from collections.abc import Iterable, Mapping
from pathlib import Path
from typing import Any, TypeVar

from pydantic import BaseModel, ValidationError

from edgetwin.twin import limits
from edgetwin.twin.devices import Group
from edgetwin.twin.errors import InputError, log, suggest
from edgetwin.twin.files.storage import check_format
from edgetwin.twin.files.text import ap_name, key_name, parse_toml, read_toml
from edgetwin.twin.scenario import Scenario

DEFAULT_PRESET = "congested-2ap"
PRESETS = {path.stem: path for path in sorted((Path(__file__).parent.parent / "presets").glob("*.toml"))}

# Each of these replaces the APs, and with them what the layer that defined the old ones said about them.
_AP_SOURCES = ("layout.aps_m", "layout.sites", "measurements.file", "data.links", "channel.radio_map")
_SITE_KEYS = ("layout.positions", "layout.site_count", "layout.centre_site")
_COUNTS = ("users.urllc", "users.delay_tolerant", "users.dual")
_BY_AP_NAME = ("ap.own", "measurements.own_offset_db")
# These hold the arguments of a user's code, which keep their spelling.
_ARGUMENTS = ("model.options.", "explore.options.")

AnyScenario = TypeVar("AnyScenario", bound=Scenario)
Values = dict[str, Any]


def flatten(tree: Mapping[str, Any], where: str = "", prefix: str = "") -> Values:
    """Nested tables as dotted keys, in one spelling."""
    flat: Values = {}
    for name, value in tree.items():
        key = prefix
        # A table's key may be an AP's name with dots in it; elsewhere a dot separates keys.
        for part in [name] if prefix in _BY_AP_NAME else name.split("."):
            if not f"{key}.".startswith(_ARGUMENTS):
                part = ap_name(part).replace(".", "\0") if key in _BY_AP_NAME else key_name(part)
            key = f"{key}.{part}" if key else part
        if key.count(".") > limits.NESTING_LEVELS:
            raise limits.too_deep(where or "--set")
        found = flatten(value, where, key) if isinstance(value, Mapping) else {key: value}
        if twice := found.keys() & flat.keys():
            raise InputError(f"{where}: {min(twice)} is set twice. Keep one.")
        flat |= found
    return flat


def nest(flat: Values) -> Values:
    tree: Values = {}
    for key, value in flat.items():
        *sections, last = (part.replace("\0", ".") for part in key.split("."))
        table = tree
        for section in sections:
            table = table.setdefault(section, {})
            if not isinstance(table, dict):
                raise InputError(f"{key}: {section} is also given a value of its own. Remove one of the two.")
        table[last] = value
    return tree


def parse_overrides(assignments: Iterable[str]) -> Values:
    """KEY=VALUE strings as values. VALUE is TOML; text that is not TOML stands for itself."""
    values: Values = {}
    for assignment in assignments:
        key, equals, text = assignment.partition("=")
        if not equals or not key.strip():
            raise InputError(f"--set {assignment}: write KEY=VALUE, for example ap.subcarriers=64.")
        try:
            value = parse_toml(f"value = {text}", f"--set {key}")["value"]
        except tomllib.TOMLDecodeError:
            value = text.strip()
        values |= flatten({key: value})
    return values


def split_function(reference: str) -> tuple[str, str]:
    """'plug.py:name' as the file and ':name'; a plain path has an empty second part."""
    found = re.fullmatch(r"(.*\.py)(:\w+)", reference)
    return (found[1], found[2]) if found else (reference, "")


def _anchored(reference: str | Path, folder: Path) -> str:
    file, function = split_function(str(reference))
    return f"{(folder / Path(file).expanduser()).resolve()}{function}"


def names_a_model(key: str, value: Any) -> bool:
    """A built-in path-loss model, such as umi, is a name and not a path."""
    return key == "channel.model" and not re.search(r"\.py|[:/\\]", str(value))


def file_keys_in(values: Values, file_keys: Iterable[str]) -> list[str]:
    """Those of the dotted keys that name a file."""
    return [key for pattern in file_keys for key in fnmatch.filter(values, pattern) if values[key]]


def anchor_files(values: Values, folder: Path, file_keys: Iterable[str]) -> Values:
    """The values with their paths made absolute, as seen from `folder`."""
    anchored = dict(values)
    for key in file_keys_in(values, file_keys):
        value = values[key]
        if (
            key == "train.start_from"
            and re.fullmatch(r"pretrained(-\d)?", str(value))
            and not (folder / value).is_dir()
        ):
            # The name of a shipped policy is no path.
            anchored[key] = str(value)
        elif isinstance(value, str | Path) and value and not names_a_model(key, value):
            anchored[key] = _anchored(value, folder)
        elif isinstance(value, list | tuple) and all(isinstance(item, str | Path) for item in value):
            anchored[key] = [_anchored(item, folder) for item in value]
    return anchored


def _file_layers(
    kind: type[Scenario], source: str | Path, folder: Path, seen: tuple[Path, ...] = ()
) -> list[tuple[Path, Values]]:
    path = PRESETS.get(str(source)) or folder / source
    if not path.exists() and not path.suffix:
        raise InputError(f"scenario {source}: not a preset or a file. {suggest(str(source), PRESETS)}")
    if path.resolve() in seen:
        raise InputError(f"{path}: its chain of base files leads back to itself.")
    values = flatten(read_toml(path), str(path))
    if (version := values.pop("format", None)) is not None:
        check_format(version, path)
        values = kind.migrated(values, int(version))
    base = str(values.pop("base", DEFAULT_PRESET))
    return [*(_file_layers(kind, base, path.parent, (*seen, path.resolve())) if base else []), (path, values)]


def _build(kind: type[AnyScenario], layers: list[tuple[str, Values]]) -> AnyScenario:
    merged: Values = {}
    origins: dict[str, str] = {}
    about_these_aps: set[str] = set()
    for origin, values in layers:
        changed = {key for key in _AP_SOURCES if values.get(key, merged.get(key)) != merged.get(key)}
        # A site list only adds to a map's APs.
        if changed and not (changed == {"layout.sites"} and merged.get("channel.radio_map")):
            stale = {"users.region_weights", *(() if "layout.sites" in values else _SITE_KEYS)}
            # A floor plan outlasts its APs.
            floor_plan = (
                merged.get("layout.walls") and changed <= {*_AP_SOURCES[:2]} and "layout.positions" not in values
            )
            stale = (stale | (set() if floor_plan else {"layout.area_m"})) & about_these_aps
            merged = {key: value for key, value in merged.items() if key not in {*stale, *_AP_SOURCES[1:]}}
            about_these_aps = merged.keys() | values.keys()
        else:
            about_these_aps -= values.keys()
        if any(key.startswith("devices.") for key in merged) and (idle := [key for key in _COUNTS if key in values]):
            log.warning(f"{origin}: {idle[0]} does nothing, since groups replace it. Set devices.NAME.count.")
        replaced = set().union(*map(kind.replaced_by, values))
        merged = {key: value for key, value in merged.items() if key not in replaced} | values
        origins |= dict.fromkeys(values, origin)
    try:
        return kind.model_validate(nest(merged))
    except ValidationError as error:
        raise InputError(explain(error, kind, origins, layers[-1][0])) from None


def load(kind: type[AnyScenario], source: str | Path, overrides: Mapping[str, Any], where: str) -> AnyScenario:
    """Settings from a preset's name or a TOML file, with `overrides` (which came from `where`) on top."""
    layers = [
        (str(path), anchor_files(values, path.parent, kind.FILE_KEYS))
        for path, values in _file_layers(kind, source, Path())
    ]
    if overrides:
        layers.append((where, anchor_files(flatten(overrides, where), Path(), kind.FILE_KEYS)))
    return _build(kind, layers)


def is_stated(key: str, kind: type[Scenario], source: str | Path, overrides: Values) -> bool:
    """Whether the key was given on top of the default preset, even with the value that it has there."""
    layers = _file_layers(kind, source, Path())
    return key in overrides or any(key in values for path, values in layers if path != PRESETS[DEFAULT_PRESET])


def override(settings: AnyScenario, overrides: Mapping[str, Any], where: str = "--set") -> AnyScenario:
    """A validated copy with some keys changed."""
    changes = anchor_files(flatten(overrides, where), Path(), settings.FILE_KEYS)
    return _build(type(settings), [(where, as_values(settings)), (where, changes)])


def as_values(settings: BaseModel) -> Values:
    """Every key that has a value, dotted."""
    return flatten(settings.model_dump(mode="json", exclude_none=True))


def named_files(settings: Scenario) -> list[str]:
    """Every file that the settings name."""
    values = as_values(settings)
    named = [values[key] for key in file_keys_in(values, settings.FILE_KEYS)]
    return [file for value in named for file in (value if isinstance(value, list) else [value])]


def known_keys(kind: type[BaseModel], prefix: str = "") -> list[str]:
    keys = []
    for name, field in kind.model_fields.items():
        section = field.annotation
        if isinstance(section, type) and issubclass(section, BaseModel):
            keys += known_keys(section, f"{prefix}{name}.")
        else:
            keys.append(prefix + name)
    return keys


def explain(error: ValidationError, kind: type[BaseModel], origins: Mapping[str, str], default_origin: str) -> str:
    """The first fault as one sentence that names where it was written."""
    fault = error.errors()[0]
    key = ".".join(part for part in fault["loc"] if isinstance(part, str))
    related = (k for k in reversed(list(origins)) if (key and f"{k}.".startswith(f"{key}.")) or key.startswith(f"{k}."))
    written = next(related, None)
    origin = origins[written] if written else default_origin
    if fault["type"] == "extra_forbidden":
        key = max(key, written or "", key=len)
        keys = known_keys(kind)
        if (parts := key.split("."))[0] == "devices" and len(parts) > 2:
            keys = known_keys(Group, f"devices.{parts[1]}.")
        same_name = [k for k in keys if k.rpartition(".")[2] == key.rpartition(".")[2]]
        return f"{origin}: unknown key {key}. {suggest(same_name[0] if same_name else key, keys)}"
    message = fault["msg"].removeprefix("Value error, ").removeprefix("Input ").replace("valid tuple", "list")
    message = message.removesuffix(".")
    if fault["type"] == "model_type" and key.startswith("devices."):
        return f"{origin}: {key} should be a group's table. Write devices.NAME.{key.rpartition('.')[2]}."
    of_section = fault["type"] == "value_error" and isinstance(fault["input"], dict)
    if not key or (of_section and f"{key}." in message):
        return f"{origin}: {message}."
    if fault["type"] == "missing":
        return f"{origin}: {key} lacks a value. Add it."
    if of_section:
        return f"{origin}: in {key}, {message}."
    return f"{origin}: {key} = {fault['input']!r}: {message[0].lower()}{message[1:]}."
