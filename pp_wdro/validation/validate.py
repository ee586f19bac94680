"""`validate`: how often a stored dispatch fails on samples that it has not seen."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd
from scipy.stats import binomtest

from pp_wdro.base.advice import Detail, Message
from pp_wdro.base.arrays import Bools, Floats
from pp_wdro.errors import listing
from pp_wdro.grid.checks import check_net, require_net
from pp_wdro.grid.model import GridModel
from pp_wdro.grid.plants import Plants, read_plants
from pp_wdro.grid.storage import deliverable_mw
from pp_wdro.grid.tables import Findings, Key, Net, controllable, numbers
from pp_wdro.lp.call import one_call
from pp_wdro.options.checked import Options
from pp_wdro.problem.exposure import Exposure, Outcomes
from pp_wdro.results.frames import RESERVE_COLUMNS, stage_of
from pp_wdro.results.security import AC_DIVERGED, skipped_outages
from pp_wdro.runtime.clock import Clock
from pp_wdro.samples.columns import loaded
from pp_wdro.samples.plausibility import clipping_warning, suspicion
from pp_wdro.samples.provenance import series_warning
from pp_wdro.screening.flows import Flows
from pp_wdro.solving.context import Context
from pp_wdro.uncertainty.sets import ScenarioSet
from pp_wdro.validation import summary
from pp_wdro.validation.ac_replay import ac_cases
from pp_wdro.validation.replay import broken_limits
from pp_wdro.validation.stored import (
    keys_of,
    require_current,
    stored_model,
    stored_options,
    stored_zone,
)

_COLUMNS = ["limit", "element", "element_index", "outage_element", "outage_index", "count", "worst_excess_mw"]
_NO_TERMS = summary.Terms()


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class ValidationResult:
    """A sample is violated if it breaks any limit in any state.

    Attributes
    ----------
    violation_probability, interval, confidence
        The share of violated samples, and its Clopper-Pearson interval, which takes the samples as independent.
    violated
        True or False for each sample.
    violations
        A row for each limit that some sample breaks, the most often broken first.
    skipped
        The outages that the dispatch left out, so that nothing here speaks for them.
    ac
        With `ac=True`, a row for each AC power flow, where `failure` says why one has no solution; otherwise None.
    """

    violation_probability: float
    interval: tuple[float, float]
    confidence: float
    violated: Bools
    violations: pd.DataFrame
    skipped: pd.DataFrame
    ac: pd.DataFrame | None
    _terms: summary.Terms = _NO_TERMS

    def details(self) -> str:
        """The summary with all that it leaves out: the interval, the limits that fail most often, the AC figures."""
        return summary.details(self)

    def __repr__(self) -> str:
        return str(summary.as_text(self))


def validate(
    net: Net, samples: Any = None, *, ac: bool = False, sample_kind: str = "output", confidence: float = 0.95
) -> ValidationResult:
    """Replay the dispatch in the net's tables on `samples`, in the intact grid and after each of its outages.

    `samples` and `sample_kind` are as in `run_scdispatch`; None replays the forecast alone. Caps are applied first.
    Real ratings count, also after a dispatch with `overload_cost`. `ac=True` also sends the forecast and the most
    loaded states through `runpp`. The net is not changed. A stale dispatch raises `InputError`.
    """
    return validate_net(net, samples, Context(), ac, sample_kind, confidence)


@one_call
def validate_net(
    net: Net,
    samples: Any,
    context: Context,
    ac: bool = False,
    sample_kind: str = "output",
    confidence: float = 0.95,
) -> ValidationResult:
    """`validate`, as studies call it."""
    require_net(net)
    findings = Findings()
    Options(sample_kind=sample_kind, confidence=confidence).check(findings)
    if not isinstance(ac, bool | np.bool_):
        findings.add(f"expected True or False, got {ac!r}", "ac")
    with findings.added_to_errors():
        check_net(net, findings)
        findings.raise_any()
        net = require_current(net)
        keys, forecast, values = _capped_outcomes(net, samples, sample_kind, findings)
    for message in findings.warnings:
        context.warn(message)
    if stored_options(net).step_minutes is None and (drained := _beyond_energy(net)):
        context.warn(
            f"storage {drained} holds more than its energy can deliver for an hour; this older dispatch ignored that"
        )
    model = stored_model(net, keys, findings, context.cache)
    violated, violations, flows = _replay(net, model, forecast, values)
    cases = ac_cases(net, model, flows, forecast, values, context.warn) if ac else None
    if cases is not None and not cases["converged"].all():
        failures = cases["failure"].dropna()
        failed = f"{len(failures)} of {len(cases)} AC power flows did not converge ({failures.iloc[0]}); "
        context.warn(Message(failed, Detail("ac", "see .ac")))
    if len(diverged := net.res_contingency[net.res_contingency["status"] == AC_DIVERGED]):
        names = listing(f"{name} {index}" for name, index in keys_of(diverged))
        context.warn(f"the dispatch has no AC solution after the loss of {names}, so that is replayed in DC alone")
    low, high = binomtest(int(violated.sum()), len(violated)).proportion_ci(confidence)
    return ValidationResult(
        violation_probability=float(violated.mean()),
        interval=(float(low), float(high)),
        confidence=confidence,
        violated=violated,
        violations=violations,
        skipped=skipped_outages(net.res_contingency),
        ac=cases,
        _terms=summary.stored_terms(net),
    )


def _capped_outcomes(net: Net, samples: Any, sample_kind: str, findings: Findings) -> tuple[list[Key], Floats, Floats]:
    """The uncertain elements, their forecast and their samples."""
    stored = keys_of(net.res_uncertainty)
    if samples is None:
        forecast = numbers(net.res_uncertainty, "p_mw")
        return stored, forecast, forecast[None]
    samples = loaded(samples)
    plants = read_plants(net, samples, findings)
    findings.raise_any()
    _check_columns(net, plants, stored, findings)
    if doubt := suspicion(plants.samples, plants.forecast, plants.low, plants.high, sample_kind):
        findings.warnings.append(doubt)
    if sample_kind == "output" and (doubt := series_warning(samples)):
        findings.warnings.append(doubt)

    def as_stored(column: str, missing: float, for_others: Floats) -> Floats:
        value_of = dict(zip(stored, numbers(net.res_uncertainty, column, missing), strict=True))
        return np.array([value_of.get(key, other) for key, other in zip(plants.keys, for_others, strict=True)])

    values, caps = plants.samples, as_stored("cap_mw", np.inf, np.full(len(plants.keys), np.inf))
    if sample_kind == "error":
        low, high = as_stored("support_low_mw", -np.inf, plants.low), as_stored("support_high_mw", np.inf, plants.high)
        if warning := clipping_warning(plants.labels, values + plants.forecast, low, high):
            findings.warnings.append(warning)
        values = np.clip(values + plants.forecast, low, high)
    return plants.keys, np.minimum(plants.forecast, caps), np.minimum(values, caps)


def _beyond_energy(net: Net) -> str:
    given, taken = deliverable_mw(net.storage, 60)
    table = net.res_storage.reindex(net.storage.index)
    drawn, (up, down, con, con_down) = numbers(table, "p_mw"), (numbers(table, column) for column in RESERVE_COLUMNS)
    beyond = (up + con - drawn > given + 1e-5) | (down + con_down + drawn > taken + 1e-5)
    return listing(net.storage.index[beyond & controllable(net, "storage")])


def _check_columns(net: Net, plants: Plants, stored: list[Key], findings: Findings) -> None:
    """Samples may cover more fixed elements than the dispatch knew of, but not fewer."""
    if missing := [f"{name} {index}" for name, index in stored if (name, index) not in plants.keys]:
        findings.add(f"there is no column for {listing(missing)}, which the dispatch took as uncertain", "samples")
    extra = [(name, index) for name, index in plants.keys if (name, index) not in stored]
    if dispatched := [f"{n} {index}" for n, index in extra if controllable(net, n)[net[n].index.get_loc(index)]]:
        findings.add(f"{listing(dispatched)} was dispatched, so it cannot have samples", "samples")
    findings.raise_any()


def _replay(net: Net, model: GridModel, forecast: Floats, values: Floats) -> tuple[Bools, pd.DataFrame, list[Flows]]:
    outcomes = Outcomes(ScenarioSet(values), forecast)
    violated, rows, all_flows = np.zeros(len(values), dtype=bool), [], []
    for zone in model.zones:
        exposure = Exposure(zone.problem, outcomes)
        stored = stored_zone(net, model, zone, exposure)
        all_flows.append(flows := Flows(exposure, stored.p, stored.policies, Clock()))
        for limit, subjects, states, counts, excesses, by_sample in broken_limits(flows, stored, values - forecast):
            violated |= by_sample
            for subject, state, count, excess in zip(subjects, states, counts, excesses, strict=True):
                key = model.branch_key(zone, subject) if limit == "rating" else zone.keys[subject]
                rows.append((limit, *key, *model.outage_key(zone, state), count, excess, stage_of(zone, state)))
    violations = pd.DataFrame(rows, columns=[*_COLUMNS, "stage"])
    violations = violations.sort_values(_COLUMNS[-2:], ascending=False, ignore_index=True)
    violations.insert(len(_COLUMNS) - 1, "probability", violations["count"].astype(float) / len(values))
    is_curative = any(problem.states.is_curative for problem in model.problems)
    return violated, violations if is_curative else violations.drop(columns="stage"), all_flows
