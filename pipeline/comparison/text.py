"""A comparison of methods as a table, with what a reader should not miss below it."""

import textwrap
from collections.abc import Collection, Iterator, Mapping, Sequence

from edgetwin.model.settings import Explore, Settings
from edgetwin.pipeline.comparison.summary import CONTROLS, Point, common_explore, curves, methods_of
from edgetwin.pipeline.display.labels import method_label, point_label, value_label
from edgetwin.pipeline.display.terminal import TextTable, number, plus_minus, prefix_of
from edgetwin.pipeline.results.table import Row
from edgetwin.twin.files.loading import as_values

_RULES = ("nearest", "strongest", "matching", "balancing")
# What a training spends or is helped by, apart from its network.
_EFFORT = (
    "explore.",
    "train.epochs",
    "train.snapshots_per_epoch",
    "train.batch_size",
    "train.replay_size",
    "train.learning_rate",
    "train.final_learning_rate",
    "train.mixed_share",
    "train.district_share",
    "train.start_from",
)


def sample_size(rows: Sequence[Row]) -> str:
    """What the intervals count."""
    counts, seeds = sorted({row["snapshots"] for row in rows}), max(row.get("seeds", 1) for row in rows)
    return f"{' or '.join(map(str, counts))} unseen snapshots{f' and {seeds} seeds' * (seeds > 1)}"


def _unit(value: float | None) -> tuple[float, str, str]:
    """The factor, the unit and the format that suit a column with this value in it."""
    factor, prefix = prefix_of(value)
    return factor, f"{prefix}J/Mbit", ".3f" if prefix else ".4f"


def _energies(methods: Sequence[Row], explore: Explore) -> TextTable:
    by_name, (factor, unit, form) = {row["method"]: row for row in methods}, _unit(methods[-1]["energy_j_per_mbit"])
    rows = [
        (
            method_label(row["method"], explore),
            plus_minus(row, "energy_j_per_mbit", form, factor),
            plus_minus(row, "ratio_to_optimum", ".3f"),
            number(row["saving"], ".0%"),
            number(row["infeasible_share"], ".1%"),
            number(row["evaluations"], ".0f"),
        )
        for row in methods
    ]
    notes = [
        "Means leave out infeasible snapshots. Ratios, and savings over the strongest AP,",
        "use the snapshots where both methods are feasible. Guarded search and the",
        "optimum work on single links, so their evaluations understate their cost.",
    ]
    if (by_name.get("policy", {}).get("saving") or 0) < 0:
        notes.append("Joining the strongest AP did better than the network alone.")
    ours, control = (
        by_name.get(name, {}).get("common_energy_j_per_mbit") for name in ("policy_explored", "strongest_explored")
    )
    if any(explore.budget) and ours and control and control <= ours:
        notes.append("Exploring around the strongest AP did at least as well as around the network.")
    title = f"Worst user's energy on {sample_size(methods)}, with 95% intervals"
    return TextTable(title, ("method", unit, "/ optimum", "saving", "infeasible", "evals"), rows, notes)


def _margins(by_name: dict[str, Row], own: Collection[str]) -> list[str]:
    margins = {
        name.removesuffix("_margin"): f"{by_name[name]['margin_db']:g} dB"
        for name in ("exact_margin", "guarded_margin")
        if name in by_name and name not in own
    }
    if len(set(margins.values())) > 1:
        return [f"Validation set the margin to {' and '.join(f'{db} for {name}' for name, db in margins.items())}."]
    return [f"Validation set the margin to {db}." for db in set(margins.values())]


def _costs(methods: Sequence[Row], settings: Settings, own: Collection[str]) -> TextTable:
    by_name, explore = {row["method"]: row for row in methods}, settings.explore
    factor, unit, form = _unit(methods[-1]["cost_j_per_mbit"])
    controls = [name for name in ("optimum", "exact", "hedged") if name in by_name]
    rows = [
        (
            method_label(row["method"], explore),
            plus_minus(row, "cost_j_per_mbit", form, factor),
            number(row["infeasible_share"], ".2%"),
            *(plus_minus(row, f"ratio_to_{control}", ".3f") for control in controls),
            number(row["time_ms"], ".1f"),
        )
        for row in methods
    ]
    outage = settings.outage.cost_j_per_mbit
    notes = [f"Cost is the worst user's true energy, and {outage:g} J/Mbit for an outage. Ratios are paired."]
    if remarks := ["Only the optimum knows the truth."] * ("optimum" in by_name) + _margins(by_name, own):
        notes.append(" ".join(remarks))
    if better := [name for name in CONTROLS if (by_name.get("policy", {}).get(f"ratio_to_{name}_low") or 0) > 1]:
        labels = "; ".join(method_label(name, explore) for name in better)
        notes.append(f"These did better than the network alone: {labels}.")
    stated_db, true_db = settings.channel.report_error_db, settings.true_errors.spread_db
    error = f"{true_db:g} dB of error" + (f", stated as {stated_db:g}" if stated_db != true_db else "")
    title = f"Mean cost on {sample_size(methods)} with {error}, with 95% intervals"
    return TextTable(title, ("method", unit, "outage", *(f"/ {name}" for name in controls), "ms"), rows, notes)


def _cautions(methods: Sequence[Row], settings: Settings) -> Iterator[str]:
    optimum = next((row for row in methods if row["method"] == "optimum"), {})
    capped = settings.uncertain or settings.model.architecture == "graph"
    if capped and (optimum.get("energy_j_per_mbit") or 0) > settings.outage.cost_j_per_mbit / 2:
        yield "Energies are near the cost of an outage, above which none is told apart. Raise outage.cost_j_per_mbit."
    for row in methods:
        if row is not optimum and (share := row.get("cut_short_share") or 0) > 0:
            label = method_label(row["method"], settings.explore)
            yield f"{label}: evaluate.time_limit_s cut {share:.1%} of its answers short, so another run may differ."
    if (unproved := optimum.get("unproved_share")) and settings.may_share_channels:
        yield f"In {unproved:.1%} of snapshots the optimum is the best found: proofs leave out interference."
    elif unproved:
        yield f"In {unproved:.1%} of snapshots the optimum is the best found in evaluate.time_limit_s, not proved."


def _effort(settings: Settings) -> dict[str, str]:
    """As labels, in which a file goes by its name, since each run has its own copy."""
    values = as_values(settings)
    return {key: value_label(value) for key, value in values.items() if key.startswith(_EFFORT) and value != ""}


def training_notes(trainings: Mapping[str, Settings], swept: Collection[str] = ()) -> list[str]:
    """What a comparison of these networks must not hide. The reader sees the `swept` keys anyway."""
    efforts = {name: _effort(settings) for name, settings in trainings.items()}
    keys = dict.fromkeys(key for effort in efforts.values() for key in effort if key not in swept)
    unlike = [key for key in keys if len({effort.get(key) for effort in efforts.values()}) > 1]
    groups: dict[str, list[str]] = {}
    for name, effort in efforts.items() if unlike else ():
        groups.setdefault(point_label({key: effort.get(key, "unset") for key in unlike}), []).append(name)
    notes = [f"Not like for like: {'; '.join(names)} trained with {label}." for label, names in groups.items()]
    if searching := [name for name, settings in trainings.items() if settings.model.architecture == "graph"]:
        notes.append(
            f'For {"; ".join(searching)}, "network alone" includes a search over the network\'s own predictions.'
        )
    return notes


def comparison_table(methods: Sequence[Row], settings: Settings, own: Collection[str] = ()) -> TextTable:
    table = _costs(methods, settings, own) if settings.uncertain else _energies(methods, settings.explore)
    return table._replace(notes=[*table.notes, *_cautions(methods, settings)])


def curve_tables(points: Sequence[Point]) -> list[TextTable]:
    """A column for each value of the first setting that varies, and a table for each mix of the others."""
    tables = []
    for others, curve in curves(points).items():
        axis, columns = next(iter(curve[0].varied)), [point.by_method for point in curve]
        factor, unit, form = _unit(min(row["cost_j_per_mbit"] for point in curve for row in point.rows))
        rows = [
            (
                method_label(name, common_explore(curve)),
                *(
                    f"{plus_minus(row, 'cost_j_per_mbit', form, factor)} ({row['infeasible_share']:.1%})"
                    if (row := column.get(name))
                    else "-"
                    for column in columns
                ),
            )
            for name in methods_of(curve)
        ]
        notes = ["Cost is the worst user's energy, with an outage at its cost. The share of outages is in brackets."]
        for point in curve:
            notes += [f"{point_label(point.varied)}: {note}" for note in _cautions(point.rows, point.settings)]
        title = f"Mean cost in {unit} against {axis}{f', at {others}' * bool(others)}, with 95% intervals"
        notes.insert(1, f"Each point has {sample_size([row for point in curve for row in point.rows])}.")
        tables.append(TextTable(title, ("method", *(value_label(point.varied[axis]) for point in curve)), rows, notes))
    return tables


def in_plain_words(methods: Sequence[Row], settings: Settings, own: Collection[str] = ()) -> str:
    """What a newcomer should take from the table that ends a training run."""
    measure = "cost" if settings.uncertain else "energy"
    ratios = {row["method"]: row["ratio_to_optimum"] for row in methods if row["ratio_to_optimum"]}

    sentences = [
        "What this means: each row is a way to choose which access point (AP) serves each user, and lower is better.",
        f'The "/ optimum" column is its {measure} as a multiple of the best choice\'s.',
    ]
    if "policy" in ratios:
        sentences.append(f"The neural network that you just trained scores {ratios['policy']:.2f}.")
    if "pretrained" in ratios and "pretrained" not in own:
        sentences.append(f'The one that comes with edgetwin, "pretrained", scores {ratios["pretrained"]:.2f}.')
    if rules := [name for name in _RULES if name in ratios and name not in own]:
        best = min(rules, key=ratios.__getitem__)
        sentences.append(f'The best simple rule, "{method_label(best)}", scores {ratios[best]:.2f}.')
    return textwrap.fill(" ".join(sentences), 80)
