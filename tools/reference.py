"""Write the reference of commands, settings and Python from the source: python -m tools.reference"""

import ast
import inspect
import re
import textwrap
from collections.abc import Iterable, Iterator, Sequence
from functools import cache
from itertools import pairwise
from pathlib import Path
from typing import Any, Literal, get_args, get_origin

import tomli_w
from pydantic import BaseModel
from pydantic.fields import FieldInfo
from typer.main import get_command

import edgetwin
import edgetwin.gym
from edgetwin.cli.main import app
from edgetwin.model.settings import Settings
from edgetwin.pipeline.comparison.rows import Comparison
from edgetwin.pipeline.display.report import Report
from edgetwin.pipeline.episodes.comparison import ControllerComparison
from edgetwin.solver.outlook import Outlook
from edgetwin.twin import limits
from edgetwin.twin.devices import Group
from edgetwin.twin.simulation.verdict import Verification

FOLDER = Path(__file__).parent.parent / "docs" / "reference"
COMMAND = "python -m tools.reference"
# Users meet these as results, and never import them.
RETURNED = (Comparison, ControllerComparison, Outlook, Verification)
_BOUNDS = {"gt": "above", "ge": "at least", "lt": "below", "le": "at most"}


def _table(header: Sequence[str], rows: Iterable[Sequence[str]]) -> str:
    def line(cells: Sequence[str]) -> str:
        return "| " + " | ".join(" ".join(cell.split()).replace("|", "\\|") for cell in cells) + " |"

    return "\n".join([line(header), "|" + "---|" * len(header), *map(line, rows)])


def _page(title: str, introduction: str, parts: Iterable[str]) -> str:
    note = f"<!-- Generated from the source by `{COMMAND}`. Edit the source, not this page. -->"
    return (
        "\n\n".join([f"# {title}", note, f"{introduction}\nThe [glossary](../glossary.md) has the terms.", *parts])
        + "\n"
    )


@cache
def attribute_docs(kind: type) -> dict[str, str]:
    """The string under each attribute, which Python itself throws away."""
    docs = {}
    for base in reversed(kind.__mro__):
        if base.__module__.startswith("edgetwin."):
            (definition,) = ast.parse(textwrap.dedent(inspect.getsource(base))).body
            for pair in pairwise(definition.body):
                match pair:
                    case ast.AnnAssign(target=ast.Name(name)), ast.Expr(ast.Constant(str(text))):
                        docs[name] = text
    return docs


def _value(option: Any) -> str:
    return option.metavar or option.name.upper()


def _option_row(option: Any) -> tuple[str, str]:
    name = _value(option)
    if option.param_type_name == "option":
        name = " / ".join(option.opts + option.secondary_opts) + ("" if option.is_flag else f" {name}")
    notes = [
        "Required." * option.required,
        "May be repeated." * (option.multiple and "Repeat" not in option.help),
        f"Default: `{option.default}`." if option.default and "Default" not in option.help else "",
        f"Also `{option.envvar}`." if option.envvar else "",
    ]
    # A bar in code cannot be escaped in a way that both MkDocs and GitHub understand.
    return f"`{name.replace('|', '/')}`", " ".join([option.help.replace("*", "\\*"), *notes])


def commands() -> str:
    found = get_command(app).commands
    parts = [_table(("Command", "What it does"), [(f"[`{name}`](#{name})", c.short_help) for name, c in found.items()])]
    for name, command in found.items():
        options = [option for option in command.params if not option.hidden]
        arguments = [_value(option) for option in options if option.param_type_name == "argument"]
        usage = " ".join(["edgetwin", name, *arguments, "[OPTIONS]"])
        parts += [f"## {name}", command.help, f"```text\n{usage}\n```"]
        parts += [_table(("Option", "Meaning"), map(_option_row, options))] if options else []
    introduction = (
        "A command exits with 0 for an answer (that there is no plan is an answer), 2 for bad input, 1 for a failed\n"
        "run and 130 after Ctrl-C. `python -m edgetwin` is the same program."
    )
    return _page("Commands", introduction, parts)


def _parts_of(annotation: Any) -> Iterator[Any]:
    """A type, with all the types and constraints inside it."""
    yield annotation
    for part in annotation.metadata if isinstance(annotation, FieldInfo) else get_args(annotation):
        yield from _parts_of(part)


def _is_section(annotation: Any) -> bool:
    return isinstance(annotation, type) and issubclass(annotation, BaseModel)


def _toml(value: Any) -> str:
    if isinstance(value, list) and value:
        return f"[{', '.join(map(_toml, value))}]"
    text = tomli_w.dumps({"value": value}).partition("= ")[2].strip()
    return re.sub(r"\.0$", "", text).replace("e-0", "e-")


def _allowed(field: FieldInfo) -> str:
    parts = [*_parts_of(field.annotation), *field.metadata]
    if any(get_origin(part) in (tuple, dict) for part in parts):
        return ""
    if choices := [choice for part in parts if get_origin(part) is Literal for choice in get_args(part)]:
        return ", ".join(f"`{choice}`" for choice in ["true", "false"] * (bool in parts) + choices)
    # A later constraint narrows an earlier one on the same side.
    sides = {
        name[0]: f"{words} {getattr(part, name):,.10g}"
        for part in parts
        for name, words in _BOUNDS.items()
        if isinstance(getattr(part, name, None), int | float)
    }
    text = ", ".join(sides[side] for side in sorted(sides)).replace(f", at most {limits.COUNT:,}", "")
    return re.sub(r"at least (.*), at most", r"\1 to", text)


def _shown(default: Any) -> str:
    return "" if default in (None, [], {}) else f"`{_toml(default)}`"


def _key_rows(
    kind: type[BaseModel], prefix: str, usual: dict[str, Any], graph: dict[str, Any], shared: Iterable[str] = ()
) -> Iterator[tuple[str, str, str, str]]:
    """`shared` are the keys that the enclosing section describes."""
    for name, field in kind.model_fields.items():
        if _is_section(field.annotation) or name in shared:
            continue
        if name not in attribute_docs(kind):
            raise LookupError(f"{prefix}{name} is undocumented. Put a docstring under it in {kind.__name__}.")
        default = _shown(usual.get(name))
        if name != "kind" and graph.get(name) != usual.get(name):
            default = f"{default} (graph: {_shown(graph[name])})"
        yield f"`{prefix}{name}`", default, _allowed(field), attribute_docs(kind)[name]
        for inner in filter(_is_section, _parts_of(field.annotation) if prefix else ()):
            place = ".NAME." if get_origin(field.annotation) is dict else "[]."
            yield from _key_rows(inner, prefix + name + place, {}, {}, kind.model_fields)


def settings() -> str:
    usual, graph = (
        edgetwin.load_scenario(overrides={"model.kind": k}).model_dump(mode="json") for k in ("mlp", "graph")
    )
    for values in (usual, graph):
        for name, section in Settings.model_fields.items():
            # A key that counts only when stated is left out of a dump.
            if key := getattr(section.annotation, "STATED_KEY", None):
                values[name][key] = section.annotation.model_fields[key].default
    header = ("Key", "Default", "Allowed", "Meaning")
    parts = [_table(header, _key_rows(Settings, "", usual, graph))]
    for name, field in Settings.model_fields.items():
        if _is_section(kind := field.annotation):
            rows = _key_rows(kind, f"{name}.", usual[name], graph[name])
            parts += [f"## {name}", inspect.getdoc(kind), _table(header, rows)]
        elif name == "devices":
            parts += ["## devices", inspect.getdoc(Group), _table(header, _key_rows(Group, "devices.NAME.", {}, {}))]
    introduction = (
        "Give a key in a [scenario file](../how-to/scenario.md), or as `--set KEY=VALUE`. Defaults are those of the\n"
        'preset `congested-2ap`, and an empty one is unset. "graph" marks the default under `model.kind = "graph"`.'
    )
    return _page("Settings", introduction, parts)


def _signature(name: str, function: Any) -> str:
    """As the source has it, since the evaluated annotations spell out every alias."""
    (definition,) = ast.parse(textwrap.dedent(inspect.getsource(function))).body
    arguments = re.sub(r"^self, ", "", ast.unparse(definition.args))
    returns = f" -> {ast.unparse(definition.returns)}" if definition.returns and definition.name != "__init__" else ""
    text = f"{name}({arguments}){returns}".replace("'", "")
    if len(text) > 88:
        lines = re.sub(r", (?=\w+:|\*)", ",\n    ", arguments)
        text = f"{name}(\n    {lines},\n){returns}".replace("'", "")
    return "```python\n" + re.sub(r"(?<=\S)=", " = ", text) + "\n```"


def _members(kind: type) -> Iterator[tuple[str, str]]:
    yield from ((f"`{name}`", text) for name, text in attribute_docs(kind).items() if not name.startswith("_"))
    inherited = vars(Report) if issubclass(kind, Report) else {}
    for name, member in {**inherited, **vars(kind)}.items():
        function = getattr(member, "fget", None) or getattr(member, "func", member)
        if not name.startswith("_") and inspect.isfunction(function) and function.__doc__:
            arguments = ", ".join(list(inspect.signature(function).parameters)[1:])
            yield f"`{name}({arguments})`" if function is member else f"`{name}`", function.__doc__


def _entry(name: str, thing: Any) -> list[str]:
    if not thing.__doc__:
        raise LookupError(f"{name} is undocumented. Give it a docstring with its units and shapes.")
    text = re.sub(r"docs/([\w-]+/([\w-]+)\.md)", r"[The page on \2](../\1)", inspect.cleandoc(thing.__doc__))
    if not isinstance(thing, type):
        return [f"### {name}", _signature(name, thing), text]
    made = [_signature(name, thing.__init__)] if thing is edgetwin.gym.HandoverEnv else []
    members = list(_members(thing))
    return [f"### {name}", *made, text, *([_table(("Member", "Meaning"), members)] if members else [])]


def python() -> str:
    public = {name: getattr(edgetwin, name) for name in edgetwin.__all__}
    groups = {
        "Functions": {name: thing for name, thing in public.items() if not isinstance(thing, type)},
        "Classes": {name: thing for name, thing in public.items() if isinstance(thing, type)},
        "Other results": {kind.__name__: kind for kind in RETURNED},
        "edgetwin.gym": {name: getattr(edgetwin.gym, name) for name in edgetwin.gym.__all__},
    }
    parts = []
    for title, things in groups.items():
        parts += [f"## {title}", *(part for name, thing in things.items() for part in _entry(name, thing))]
    introduction = (
        "These are the names that `import edgetwin` gives. Its subpackages are internal, apart from `edgetwin.gym`.\n"
        "[Work from Python](../how-to/python.md) has examples."
    )
    return _page("Python interface", introduction, parts)


PAGES = {FOLDER / f"{write.__name__}.md": write for write in (commands, settings, python)}

if __name__ == "__main__":
    for path, write in PAGES.items():
        path.write_text(write(), encoding="utf-8")
