"""The command that mends a description. None is shown that has not read the user's files without a doubt."""

import shlex
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import NamedTuple, TypeVar

from edgetwin.twin.errors import InputError, log, quietly
from edgetwin.twin.files.drive.doubts import Changes, Doubt, Report
from edgetwin.twin.files.text import printable
from edgetwin.twin.places import SENT_POWER_NEEDED, Measurements

Result = TypeVar("Result")
Read = Callable[[Measurements, Report], Result]
_MOST_MENDS = 10
_TRIAL_DBM = 20.0  # Stands in for a transmit power that only the user knows


class Call(NamedTuple):
    """What the user asked for besides the description, which a suggestion repeats."""

    flags: tuple[str, ...] = ("--out", "links.csv")
    episodes: bool = False

    @property
    def out(self) -> str:
        return self.flags[self.flags.index("--out") + 1]


def _text(value: str | float) -> str:
    return value if isinstance(value, str) else f"{value:.12g}"


def _command(settings: Measurements, call: Call) -> str:
    """Each key of [measurements] is a flag of the same name."""
    paths = [Path(file) for file in settings.files]
    words = [f"./{p.relative_to(Path.cwd())}" if p.is_relative_to(Path.cwd()) else str(p) for p in paths]
    words = [word if word.startswith("./-") else word.removeprefix("./") for word in words]
    values = settings.model_dump(exclude_defaults=True, exclude={"file", "offset_db", "own_offset_db", "missing"})
    if settings.quantity in SENT_POWER_NEEDED:
        values.setdefault("tx_power_dbm", "DBM")
    flags = [(key, ",".join(v) if isinstance(v, tuple) else _text(v)) for key, v in values.items()]
    flags.sort(key=lambda flag: flag[0].startswith(("x_", "y_", "longitude", "latitude")))
    flags += [("offset_db", _text(settings.offset_db))] * bool(settings.offset_db)
    flags += [("offset_db", f"{ap}={_text(offset_db)}") for ap, offset_db in settings.own_offset_db.items()]
    flags += [("missing", _text(marker)) for marker in settings.markers]
    words += [word for key, value in flags for word in (f"--{key.replace('_', '-')}", value)]
    return shlex.join(["edgetwin", "convert", *words, *["--episodes"] * call.episodes, *call.flags])


def _changed(settings: Measurements, changes: Changes) -> Measurements:
    changed = settings.model_copy(update=changes)
    return changed if changed.quantity in SENT_POWER_NEEDED else changed.model_copy(update={"tx_power_dbm": None})


class _Trials:
    """Reads the files again after each change, until no doubt is left that a change could end."""

    def __init__(self, read: Read[object], said: list[Doubt]) -> None:
        self._read, self._said = read, set(map(str, said))
        self.obstacle = ""  # Why a way led nowhere

    def follow(
        self, settings: Measurements, doubt: Doubt, met: tuple[Doubt, ...] = ()
    ) -> Iterator[tuple[list[str], Measurements]]:
        """Each description that works, with the conditions under which it is the right one."""
        met = (*met, doubt)

        def stop(new: Doubt) -> None:
            # Only one choice is offered at a time. The command that the user picks meets the next.
            choices = len(new.ways) > 1 and any(len(old.ways) > 1 for old in met)
            # A doubt that no change ends rules the command out, unless the user's own has it too.
            if not choices and str(new) not in (map(str, met) if new.ways else self._said):
                raise new

        for condition, changes in doubt.ways.items():
            changed = _changed(settings, changes)
            unknown = changed.quantity in SENT_POWER_NEEDED and changed.tx_power_dbm is None
            try:
                with quietly():
                    self._read(_changed(changed, {"tx_power_dbm": _TRIAL_DBM} if unknown else {}), stop)
                found = [(list[str](), changed)]
            except InputError as error:
                if (
                    isinstance(error, Doubt)
                    and error.ways
                    and str(error) not in map(str, met)
                    and len(met) < _MOST_MENDS
                ):
                    found = list(self.follow(changed, error, met))
                else:
                    found, self.obstacle = [], self.obstacle or str(error)
            yield from (([condition] * bool(condition) + later, mended) for later, mended in found)


def _advice(read: Read[object], settings: Measurements, doubts: list[Doubt], call: Call, stuck: bool) -> list[str]:
    """A sentence for each command."""
    trials, sentences = _Trials(read, doubts), dict[str, str]()
    for doubt in [doubt for doubt in doubts if doubt.ways][:1]:
        for conditions, mended in trials.follow(settings, doubt):
            if mended != settings or (stuck and settings.tx_power_dbm is None):
                lead = f"If {', and '.join(conditions)}, run" if conditions else "Run"
                sentences.setdefault(command := _command(mended, call), f"{lead}: {command}")
    if sentences or not trials.obstacle or not stuck or trials.obstacle == str(doubts[-1]):
        return [printable(sentence) for sentence in sentences.values()]
    return [printable(f"No command is suggested, since the likeliest one fails too: {trials.obstacle}")]


def with_advice(read: Read[Result], settings: Measurements, call: Call) -> Result:
    """Read once as the user said. The last doubt, or the refusal, ends with the command for all of them."""
    doubts: list[Doubt] = []
    try:
        result = read(settings, doubts.append)
    except InputError as error:
        for doubt in doubts:
            log.warning(printable(str(doubt)))
        advice = _advice(read, settings, [*doubts, error if isinstance(error, Doubt) else Doubt(error)], call, True)
        refusal = InputError(" ".join([str(error), *advice]) if len(advice) < 2 else str(error))
        for sentence in advice if len(advice) > 1 else ():
            refusal.add_note(sentence)
        raise refusal from None
    for message in dict.fromkeys(printable(str(doubt)) for doubt in doubts):
        log.warning(message)
    for sentence in _advice(read, settings, doubts, call, False):
        log.warning(sentence)
    return result
