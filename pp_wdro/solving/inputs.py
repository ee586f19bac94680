"""The net, the samples and the options of one call, checked and turned into arrays."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass, replace
from itertools import compress
from typing import Any

import numpy as np

from pp_wdro.base.advice import Message, Setting, option
from pp_wdro.base.arrays import Floats
from pp_wdro.errors import listing, option_error
from pp_wdro.grid.certain import certain_plants_note
from pp_wdro.grid.checks import check_net
from pp_wdro.grid.element_lists import BRANCH_TABLES, listed_cases
from pp_wdro.grid.model import GridModel, build_model
from pp_wdro.grid.plants import Plants, read_plants
from pp_wdro.grid.tables import Findings, Key, Net
from pp_wdro.grid.units import unit_rows
from pp_wdro.network.factors import FactorCache
from pp_wdro.options.checked import Options
from pp_wdro.runtime.clock import Clock
from pp_wdro.runtime.machine import require_memory
from pp_wdro.samples.columns import check_within, loaded, per_column, read_recipe, read_support
from pp_wdro.samples.plausibility import beside_own_samples, clipping_warning, suspicion
from pp_wdro.samples.provenance import are_drawn, series_warning
from pp_wdro.uncertainty.observed import Uncertainty
from pp_wdro.uncertainty.recipe import METHODS_WITH_RADIUS, Recipe
from pp_wdro.uncertainty.support import Support

# Peak memory of CVXPY and the solver for each nonzero of the full formulation.
_BYTES_PER_NONZERO = 300


@dataclass(frozen=True, eq=False)
class Inputs:
    model: GridModel
    uncertainty: Uncertainty
    recipe: Recipe
    fixed_caps: Floats | None
    findings: Findings
    options: Options


def read_inputs(
    net: Net,
    samples: Any,
    options: Options,
    clock: Clock,
    cache: FactorCache,
    findings: Findings | None = None,
    in_plan: bool = False,
) -> Inputs:
    """One `InputError` names all the faults of the options, the net and the samples that can be found together.

    `in_plan` leaves the stores' energy to the plan.
    """
    findings = findings or Findings()
    options.check(findings)
    options = _without_faulty(options, findings)
    if in_plan:
        options = replace(options, step_minutes=None)
    known = len(findings.found)
    check_net(net, findings)
    net_is_usable = len(findings.found) == known
    plants, uncertainty, fixed_caps = None, Uncertainty.none(), None
    recipe = Recipe("scenario", options.epsilon, [], [])
    if samples is not None:
        known = len(findings.found)
        with findings.collecting():
            samples = loaded(samples)
            plants = read_plants(net, samples, findings)
        if plants is not None and len(findings.found) == known:
            with findings.collecting():
                uncertainty = _uncertainty(plants, options, findings)
            with findings.collecting():
                recipe = _recipe(plants, uncertainty, options)
            with findings.collecting():
                fixed_caps = _fixed_caps(plants, options)
    keys = plants.keys if plants else []
    if not net_is_usable:
        listed_cases(net, options.nminus1_cases, findings)
        findings.raise_any()
    _note_idle_options(options, keys, findings)
    if keys:
        _note_origin(net, samples, keys, options, findings)
    if options.formulation == "full" and not findings.found:
        _require_memory_for_full(net, uncertainty, options)
    model = build_model(net, keys, options, findings, clock, cache)
    return Inputs(model, uncertainty, recipe, fixed_caps, findings, options)


def _without_faulty(options: Options, findings: Findings) -> Options:
    """Defaults stand in for the options at fault, so that the other checks can go on."""
    faulty = {fault.table for fault in findings.found}
    return replace(options, **{name: default for name, default in vars(Options()).items() if name in faulty})


def _uncertainty(plants: Plants, options: Options, findings: Findings) -> Uncertainty:
    support = read_support(options.support, plants.labels, plants.low, plants.high, float(options.norm))
    samples, known = plants.samples, len(findings.found)
    doubt = suspicion(samples, plants.forecast, support.low, support.high, options.sample_kind)
    if options.sample_kind == "error":
        samples = _outputs_from_errors(plants, support, findings)
    hint = Message(". Correct min_p_mw and max_p_mw, or pass ", Setting("support")) if options.support is None else ""
    check_within(samples, plants.labels, support, findings, Message("; ", doubt) if doubt else hint)
    if len(findings.found) == known and (doubt := doubt or _doubt_about_forecast(plants, samples, support)):
        findings.warnings.append(doubt)
    if options.support is None:
        unbounded = [label for label, high in zip(plants.labels, support.high, strict=True) if high == np.inf]
        findings.assume("samples of", unbounded, "no max_p_mw, so the support has no upper bound")
    return Uncertainty.uncapped(plants.labels, samples, plants.forecast, support)


def _outputs_from_errors(plants: Plants, support: Support, findings: Findings) -> Floats:
    """Clipping must not make the uncertainty vanish unnoticed."""
    outputs = plants.samples + plants.forecast
    if outside := _forecasts_outside(plants, support):
        findings.add(
            f"the forecast of {outside} lies outside it. It bounds outputs, also if samples are errors",
            option("support"),
        )
    elif (pinned := (support.low == support.high) & (support.high != 0) & plants.samples.any(axis=0)).any():
        names = listing(compress(plants.labels, pinned))
        findings.add(
            f"it has no width for {names}, so every error would vanish. Correct min_p_mw and max_p_mw",
            option("support"),
        )
    if warning := clipping_warning(plants.labels, outputs, support.low, support.high):
        findings.warnings.append(warning)
    clipped = np.clip(outputs, support.low, support.high)
    if count := np.count_nonzero(clipped != outputs):
        findings.assumptions.append(f"{count} of {outputs.size} sample values were clipped to the support")
    return clipped


def _forecasts_outside(plants: Plants, support: Support) -> str:
    outside = (plants.forecast < support.low - 1e-6) | (plants.forecast > support.high + 1e-6)
    return listing(compress(plants.labels, outside))


def _doubt_about_forecast(plants: Plants, samples: Floats, support: Support) -> str | None:
    if outside := _forecasts_outside(plants, support):
        return f"the forecast (p_mw * scaling) of {outside} lies outside the support; it is protected all the same"
    if apart := listing(compress(plants.labels, beside_own_samples(samples, plants.forecast))):
        doubts = "is it the one that they were made for, and are the columns in order?"
        return f"the forecast (p_mw * scaling) of {apart} lies far from all its samples: {doubts}"
    return None


def _recipe(plants: Plants, uncertainty: Uncertainty, options: Options) -> Recipe:
    """Partitions and kappa are checked even if a fault in the support has left `uncertainty` empty."""
    samples = uncertainty.samples if uncertainty.labels else plants.samples
    recipe = read_recipe(options, samples, plants.labels)
    if uncertainty.labels:
        recipe.require_bounded(uncertainty.support, plants.labels)
    return recipe


def _fixed_caps(plants: Plants, options: Options) -> Floats | None:
    if options.caps is None:
        return None
    caps = per_column(options.caps, plants.labels, np.inf, "caps")
    columns = zip(plants.labels, plants.keys, caps, strict=True)
    if wrong := [label for label, key, cap in columns if cap < 0 or (key[0] == "load" and cap < np.inf)]:
        raise option_error("caps", f"a cap must be at least 0, and only generation can have one; see {listing(wrong)}")
    return caps


def _note_origin(net: Net, samples: Any, plants: list[Key], options: Options, findings: Findings) -> None:
    """Whoever writes samples chooses their columns, but a history's are whatever its files happen to hold."""
    if note := certain_plants_note(net, plants):
        findings.assumptions.append(note)
        if are_drawn(samples):
            findings.warnings.append(note)
    if options.sample_kind == "output" and (warning := series_warning(samples)):
        findings.warnings.append(warning)


def _note_idle_options(options: Options, plants: list[Key], findings: Findings) -> None:
    of_sets, of_caps = ("epsilon", "confidence", "partitions", "kappa"), ("curtailment_cost", "caps")
    method = Message("with ", Setting("method", options.method))
    idle: list[tuple[str, tuple[str, ...]]]
    if not plants:
        idle = [("without samples", ("sample_kind", "method", "theta", "norm", "support", *of_sets, *of_caps))]
    elif options.method not in METHODS_WITH_RADIUS:
        idle = [(method, of_sets)]
    else:
        idle = [(method, ("partitions", "kappa"))] if options.method == "boxset" else []
        idle += [(Message("with a fixed ", Setting("theta")), ("confidence",))] if options.theta != "auto" else []
    if plants and all(name == "load" for name, _ in plants):
        idle.append(("where only loads are uncertain", of_caps))
    defaults = Options()
    for reason, names in idle:
        given = [option(name) for name in names if repr(getattr(options, name)) != repr(getattr(defaults, name))]
        findings.assume("option", given, Message("no effect ", reason))


def _require_memory_for_full(net: Net, uncertainty: Uncertainty, options: Options) -> None:
    """Estimated from the tables' sizes alone, so that the refusal comes at once."""
    branches = sum(len(net[name]) for name in BRANCH_TABLES)
    units = sum(int(rows.sum()) for rows in unit_rows(net, (), ()).values())
    states = branches + units
    if isinstance(cases := options.nminus1_cases, Mapping):
        states = sum(np.size(entry.get("index", ())) for entry in cases.values() if isinstance(entry, Mapping))
    count, width = uncertainty.samples.shape
    per_row = (width + 2) * units + 14 * width
    if options.method in ("scenario", "joint"):
        per_row = count * units * (width + 1 if options.method == "joint" else 1)
    nonzeros = (states * (1 + options.curative) + 1) * 2 * (branches * per_row + units * 14 * (width + 1))
    advice = Message(
        "The default ", Setting("formulation", "decomposed"), " finds the same optimum in a small part of that."
    )
    require_memory(_BYTES_PER_NONZERO * nonzeros, Message(Setting("formulation", "full")), advice)
