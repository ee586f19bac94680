"""The uncertainty set over its samples."""

from __future__ import annotations

from collections.abc import Hashable, Mapping
from typing import TYPE_CHECKING, Any

import numpy as np

from pp_wdro.base.arrays import Bools, Floats
from pp_wdro.base.names import name_key
from pp_wdro.errors import Faults, InputError, listing
from pp_wdro.plotting import style
from pp_wdro.plotting.hull import in_hull
from pp_wdro.plotting.projection import interval, outline
from pp_wdro.results.result import DispatchResult
from pp_wdro.samples.columns import column_position, sample_table
from pp_wdro.uncertainty.sets import BallSet, ScenarioSet, UncertaintySet

if TYPE_CHECKING:
    from matplotlib.axes import Axes


def uncertainty_set(
    result_or_set: DispatchResult | UncertaintySet, samples: Any, *, columns: Any = None, ax: Axes | None = None
) -> Axes:
    """The exact projection of the set on two columns, with the samples; for one column, over their histogram.

    A sample counts as inside only if it is so in all columns, so one that is outside may lie within the outline.

    Parameters
    ----------
    result_or_set
        From `run_scdispatch` or `build_uncertainty_set`. A result's caps are applied to the samples.
    samples
        Outputs in MW, not errors, in any form that `run_scdispatch` takes.
    columns
        One or two labels or positions. By default, the two most strongly correlated columns.
    """
    chosen = _set_of(result_or_set)
    labels = list(chosen.columns) or list(range(len(chosen.support.low)))
    values, capped = _values(samples, labels), False
    if isinstance(result_or_set, DispatchResult):
        caps = result_or_set.plants["cap_mw"].to_numpy()
        values, capped = np.fmin(values, caps), bool((values > caps).any())
    shown = _most_correlated(values) if columns is None else _positions(columns, labels)
    is_joint = isinstance(chosen, BallSet) and not isinstance(chosen, ScenarioSet)
    inside = in_hull(chosen, values) if is_joint else chosen.contains(values)

    ax = style.axes(ax, (7.0, 5.6))
    name = "Convex hull (protected)" if is_joint else "Protected set"
    names = (name, f"{inside.sum():,} samples inside", f"{(~inside).sum():,} outside")
    if len(shown) == 2:
        _scatter(ax, outline(chosen, shown), values[:, shown], inside, names)
        ax.set_ylabel(_axis_label(labels[shown[1]]), **style.PLAIN)
    else:
        _histogram(ax, interval(chosen, shown[0]), values[:, shown[0]], inside, names)
    ax.set_xlabel(_axis_label(labels[shown[0]]), **style.PLAIN)
    has_radius = chosen.theta is not None and not isinstance(chosen, ScenarioSet)
    style.heading(ax, "Uncertainty set" + (f" for θ = {chosen.theta:.3g} MW" if has_radius else ""))
    notes = {
        f"A projection of {len(labels)} columns: a sample may be outside in the others.": len(labels) > len(shown),
        "The set is a union of balls; the dispatch withstands their whole convex hull.": is_joint,
        "Samples are shown after the caps.": capped,
    }
    if any(notes.values()):
        style.footnote(ax, " ".join(note for note, applies in notes.items() if applies))
    return ax


def _scatter(ax: Axes, corners: Floats, points: Floats, inside: Bools, names: tuple[str, str, str]) -> None:
    ax.fill(*corners.T, facecolor=(style.SKY, 0.2), edgecolor=style.BLUE, linewidth=1.5, label=names[0])
    size = float(np.clip(6000 / len(points), 4, 18))
    ax.scatter(*points[inside].T, size, color=style.BLUE, alpha=0.6, linewidths=0, label=names[1], zorder=2)
    ax.scatter(*points[~inside].T, size + 10, color=style.RED, marker="x", linewidths=1, label=names[2], zorder=3)
    ax.grid(False)


def _histogram(ax: Axes, ends: Floats, values: Floats, inside: Bools, names: tuple[str, str, str]) -> None:
    ax.axvspan(*ends, facecolor=(style.SKY, 0.2), edgecolor=style.BLUE, linewidth=1.5, label=names[0])
    bins = np.histogram_bin_edges(values, int(np.clip(np.sqrt(len(values)) * 2, 5, 60)))
    parts = [values[inside], values[~inside]]
    ax.hist(parts, bins, stacked=True, color=[style.BLUE, style.RED], label=names[1:], rwidth=0.9)
    ax.locator_params(axis="y", integer=True)
    ax.set_ylabel("Samples (count)")


def _set_of(source: Any) -> UncertaintySet:
    chosen = source.uncertainty_set if isinstance(source, DispatchResult) else source
    if chosen is None and source is not None:
        raise InputError("this dispatch was made without samples, so it has no uncertainty set")
    if not isinstance(chosen, UncertaintySet):
        raise InputError(f"expected a DispatchResult or an uncertainty set, got {type(source).__name__}")
    return chosen


def _values(samples: Any, labels: list[Hashable]) -> Floats:
    """The samples, in the order of the set's columns."""
    faults = Faults()
    sources = samples if isinstance(samples, Mapping) and samples else {None: samples}
    tables = {name: sample_table(source, faults) for name, source in sources.items()}
    faults.raise_any()
    parts = [values for values, _ in tables.values() if values is not None]
    if len({len(part) for part in parts}) > 1:
        raise InputError(f"samples: the tables have different numbers of rows: {listing(map(len, parts))}")
    given = [(name, label) if len(tables) > 1 else label for name, (_, own) in tables.items() for label in own]
    values, position = np.hstack(parts), {name_key(label): column for column, label in enumerate(given)}
    if all(name_key(label) in position for label in labels):
        return values[:, [position[name_key(label)] for label in labels]]
    # Where one side has no names, only the order can match them.
    if len(given) == len(labels) and list(range(len(labels))) in (given, labels):
        return values
    raise InputError(f"samples: expected the set's columns {listing(labels)}, got {listing(given)}")


def _positions(columns: Any, labels: list[Hashable]) -> list[int]:
    is_one = not np.iterable(columns) or isinstance(columns, str) or (isinstance(columns, tuple) and columns in labels)
    positions = []
    for label in [columns] if is_one else columns:
        if (position := column_position(label, labels)) is None:
            raise InputError(f"columns: {label!r} is not among the set's columns, {listing(labels)}")
        positions.append(position)
    if len(positions) not in (1, 2) or len(set(positions)) < len(positions):
        raise InputError(f"columns: expected one column or two different ones, got {columns!r}")
    return positions


def _most_correlated(values: Floats) -> list[int]:
    """That pair shows best how the set differs from a box."""
    if values.shape[1] == 1:
        return [0]
    centred = values - values.mean(axis=0)
    centred /= np.maximum(np.linalg.norm(centred, axis=0), 1e-9)
    first, second = np.triu_indices(values.shape[1], 1)
    best = np.abs(centred.T @ centred)[first, second].argmax()
    return [int(first[best]), int(second[best])]


def _axis_label(label: Hashable) -> str:
    if isinstance(label, tuple):
        return f"{' '.join(map(str, label))} (MW)"
    return f"{label} (MW)" if isinstance(label, str) else f"Column {label} (MW)"
