"""Read a dispatch back from a net's result tables."""

from __future__ import annotations

from dataclasses import dataclass, replace
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from pp_wdro.ac.corrections import COLUMNS as AC_TABLES
from pp_wdro.ac.corrections import LOSSES, OFFSETS, corrected, read_offsets
from pp_wdro.base.advice import Detail, Message
from pp_wdro.base.arrays import Bools, Floats, Ints
from pp_wdro.base.tolerances import STORED_MW
from pp_wdro.certificate.soundness import policy_imbalances
from pp_wdro.errors import InputError, listing
from pp_wdro.grid.commitment import SWITCHED_TABLES
from pp_wdro.grid.element_lists import as_lists
from pp_wdro.grid.levers import CONTROL_TABLES, with_settings
from pp_wdro.grid.model import INTACT, GridModel, build_model
from pp_wdro.grid.power_flow import shallow_copy, without_costs
from pp_wdro.grid.storage import EFFICIENCIES
from pp_wdro.grid.tables import INJECTION_SIGN, Findings, Key, Net, flags, numbers
from pp_wdro.grid.zones import Zone
from pp_wdro.network.factors import FactorCache
from pp_wdro.options.checked import Options
from pp_wdro.problem.exposure import Exposure
from pp_wdro.problem.policies import Policies
from pp_wdro.results.fingerprint import differences, fingerprint
from pp_wdro.results.frames import RESERVE_COLUMNS
from pp_wdro.results.net_tables import FORMAT_VERSION, STORED_OPTIONS
from pp_wdro.results.policy_frames import ACTION_COLUMNS, CONTROL_COLUMNS
from pp_wdro.results.security import WITH_POLICY
from pp_wdro.runtime.clock import Clock

# pandapower's Excel writer leaves out a table with no rows, so these may be absent.
_COLUMNS = {
    "res_contingency": ("element", "element_index", "status"),
    "res_uncertainty": ("element", "element_index", "p_mw", "cap_mw"),
    "res_participation": (
        *("outage_element", "outage_index", "element", "element_index", "participation", "redispatch_mw"),
    ),
    "res_actions": tuple(ACTION_COLUMNS),
    "res_controls": tuple(CONTROL_COLUMNS),
}
_DISPATCH = Detail("dispatch", "run_scdispatch")


@dataclass(frozen=True, eq=False)
class StoredZone:
    p: Floats
    reserves: Floats  # units by products
    policies: Policies


def require_current(net: Net) -> Net:
    """The dispatch must be whole, and fit the net as it is now.

    Returns the net with its empty tables restored, and with its controls where the dispatch found them.
    """
    summaries, checksums = net.get("res_scdispatch"), net.get("res_scdispatch_checksums")
    if not isinstance(summaries, pd.DataFrame) or not isinstance(checksums, pd.DataFrame) or summaries.empty:
        raise InputError(Message("the net holds no dispatch: call ", _DISPATCH, " first"))
    summary = summaries.iloc[0]
    if summary["format_version"] > FORMAT_VERSION:
        raise InputError(f"the dispatch is stored in format {summary['format_version']}, which needs a newer pp_wdro")
    if not net.get("OPF_converged") or not np.isclose(net.get("res_cost", np.nan), summary["cost"], rtol=1e-12):
        raise _needs_new_dispatch("the dispatch is stale: a power flow, an OPF or a failed dispatch has run since")
    whole = shallow_copy(net)
    for name, columns in (_COLUMNS | AC_TABLES if is_ac(net) else _COLUMNS).items():
        # A dispatch by an earlier release leaves a later one's tables standing.
        is_left_over = summary["format_version"] < 2 and name in ("res_actions", "res_controls")
        if is_left_over or not isinstance(net.get(name), pd.DataFrame) or not len(net[name]):
            whole[name] = pd.DataFrame(columns=list(columns))
        elif lost := [column for column in columns if column not in net[name]]:
            raise _needs_new_dispatch(f"the dispatch is stale: {name} has lost {listing(lost)}")
    whole = _with_controls_as_found(whole)
    if changed := differences(checksums, fingerprint(whole, whole, summary["format_version"], is_ac(net))):
        raise _needs_new_dispatch(f"the dispatch is stale: {listing(changed)} changed after it was made")
    if summary["format_version"] < 3:  # Those dispatches did not read the efficiencies.
        whole["storage"] = whole.storage.drop(columns=list(EFFICIENCIES), errors="ignore")
    return whole


def _with_controls_as_found(net: Net) -> Net:
    """Users may copy the new settings over these, on which a link's default range and a tap's impedance rest."""
    before = numbers(net.res_controls, "before")
    if not np.isfinite(before).all():
        raise _needs_new_dispatch("the dispatch is stale: res_controls has a gap in its column before")
    found = dict(zip(keys_of(net.res_controls), before.tolist(), strict=True))
    # One that the net has lost shows in the checksums.
    present = {(name, index) for name in CONTROL_TABLES for index in net[name].index}
    return with_settings(net, {key: setting for key, setting in found.items() if key in present})


def is_ac(net: Net) -> bool:
    return bool(net.res_scdispatch.iloc[0].get("ac", False))


def stored_model(net: Net, plants: list[Key], findings: Findings, cache: FactorCache) -> GridModel:
    """The model that the dispatch was made on, with these uncertain plants and without its costs."""
    options, held, off = stored_options(net), held_settings(net), stored_off(net)
    ties_by_row = net.res_scdispatch["format_version"].iloc[0] < 3
    model = build_model(without_costs(net), plants, options, findings, Clock(), cache, held, ties_by_row, off)
    return corrected(model, net[LOSSES], read_offsets(model, net[OFFSETS])) if is_ac(net) else model


def _needs_new_dispatch(reason: str) -> InputError:
    return InputError(Message(reason, ". Call ", _DISPATCH, " again"))


def keys_of(table: pd.DataFrame, element: str = "element", index: str = "element_index") -> list[Key]:
    return list(zip(table[element].tolist(), table[index].astype(int).tolist(), strict=True))


def stored_options(net: Net) -> Options:
    """Those that shape the model, with the outages that have a policy. Format 1 had none beside the outages."""
    summary, outages = net.res_scdispatch.iloc[0], net.res_contingency
    shape: dict[str, Any] = {"step_minutes": None}
    if summary["format_version"] > 1:
        if lost := [name for name in STORED_OPTIONS if name not in summary]:
            raise _needs_new_dispatch(f"the dispatch is stale: res_scdispatch has lost {listing(lost)}")
        shape = {"islanding": summary["islanding"], "step_minutes": float(summary["step_minutes"])}
        shape |= {"curative": bool(summary["curative"]), "controls": as_lists(keys_of(net.res_controls))}
    if summary["format_version"] > 2 and "shedding_cost" in summary:
        shape["shedding_cost"] = float(summary["shedding_cost"])
    return Options(nminus1_cases=as_lists(keys_of(outages[outages["status"].isin(WITH_POLICY)])), **shape)


def stored_off(net: Net) -> set[Key]:
    """The units that the commitment has switched off."""
    if not net.res_scdispatch.iloc[0].get("commitment", False):
        return set()
    tables = {name: net[f"res_{name}"] for name in SWITCHED_TABLES}
    return {
        (name, index) for name, table in tables.items() for index in table.index[~flags(table, "on", True)].tolist()
    }


def stored_settings(net: Net) -> dict[Key, float]:
    return dict(zip(keys_of(net.res_controls), numbers(net.res_controls, "after").tolist(), strict=True))


def held_settings(net: Net) -> dict[Key, float]:
    """A link that stands at 0 MW shows its direction only in its actions."""
    held = stored_settings(net)
    for key, value in zip(keys_of(net.res_actions), numbers(net.res_actions, "after").tolist(), strict=True):
        if key[0] == "dcline" and abs(held.get(key, np.inf)) < 1e-7:
            held[key] = value
    return held


def stored_zone(net: Net, model: GridModel, zone: Zone, exposure: Exposure) -> StoredZone:
    p, reserves, intact_alpha = _first_stage(net, zone)
    policies, broken = _policies(net, model, zone, p, intact_alpha)
    broken |= ~(policy_imbalances(exposure, p, policies, shortfall_mw=1.0) <= STORED_MW)
    if broken.any():
        keys = dict.fromkeys(model.outage_key(zone, state) for state in np.flatnonzero(broken).tolist())
        names = listing("the intact grid" if key == INTACT else "{} {}".format(*key) for key in keys)
        raise _needs_new_dispatch(f"the stored policies do not balance the grid for {names}, so they were altered")
    return StoredZone(p, reserves, policies)


def _unit_of_key(zone: Zone) -> dict[Key, int]:
    """A load among the outages that may be shed has two units. Its results are those of the one that sheds."""
    units = [*zone.elements.tolist(), *zone.levers, *zone.shedding.tolist()]
    return {zone.keys[unit]: unit for unit in units}


def _first_stage(net: Net, zone: Zone) -> tuple[Floats, Floats, Floats]:
    """Each unit's setpoint, reserves and intact participation."""
    units = zone.problem.units
    columns = ["p_mw", *RESERVE_COLUMNS, "participation"]
    values = np.zeros((len(units), len(columns)))
    values[zone.elements, 0] = units.p_min[zone.elements]  # This stays only for a fixed load that has two units.
    unit_of = _unit_of_key(zone)
    for name in INJECTION_SIGN:
        own = {index: unit for (table, index), unit in unit_of.items() if table == name}
        if not own:
            continue
        table, rows = net[f"res_{name}"].reindex(list(own)), list(own.values())
        values[rows] = np.column_stack([numbers(table, column) for column in columns])
        values[rows, 0] = np.where(
            units.is_shedding[rows], numbers(table, "shed_mw"), INJECTION_SIGN[name] * values[rows, 0]
        )
        if not np.isfinite(values[rows]).all():
            raise _needs_new_dispatch(f"the dispatch is stale: res_{name} has lost its reserves or participation")
        if name == "load" and is_ac(net):  # A fixed load's result is what it takes at its voltage.
            fixed = [unit for unit in rows if units.p_min[unit] == units.p_max[unit]]
            values[fixed, 0] = units.p_min[fixed]
    settings = stored_settings(net)
    for unit, lever in zone.levers.items():
        values[unit, 0] = lever.value(settings[lever.key])
    return values[:, 0], values[:, 1:-1], values[:, -1]


def _policies(net: Net, model: GridModel, zone: Zone, p: Floats, intact_alpha: Floats) -> tuple[Policies, Bools]:
    """Also returns the states in which a lost unit is not taken to give up its whole setpoint."""
    states = zone.problem.states
    responses, actions = _rows(model, zone, net["res_participation"]), _rows(model, zone, net["res_actions"])
    own = (states.lost.counts > 0) & ~states.acted
    own[responses.state] = own[actions.state] = own[states.final[actions.state]] = True
    involved = np.union1d(np.flatnonzero(intact_alpha), np.append(responses.unit, actions.unit))
    policies = Policies.blank(states, involved, own)
    row, alpha, delta = policies.row, policies.alpha, policies.delta

    alpha[:] = intact_alpha[involved]
    cells = row[responses.state], np.searchsorted(involved, responses.unit)
    alpha[cells] = numbers(responses.table, "participation")
    delta[cells] = numbers(responses.table, "redispatch_mw")
    broken = _take_out_lost_units(zone, policies, p)

    once, after = row[actions.state], row[states.final[actions.state]]
    alpha[after], delta[after] = alpha[once], delta[once]
    moves = zip(after, actions.unit.tolist(), numbers(actions.table, "after").tolist(), strict=True)
    for own_row, unit, setting in moves:
        delta[own_row, np.searchsorted(involved, unit)] = zone.value(unit, setting) - p[unit]
    responsive = alpha.any(axis=0) | delta.any(axis=0)
    return replace(policies, units=involved[responsive], alpha=alpha[:, responsive], delta=delta[:, responsive]), broken


def _take_out_lost_units(zone: Zone, policies: Policies, p: Floats) -> Bools:
    """The tables give a lost unit minus its setpoint as δ, and the policies 0. Returns the states where they do not."""
    states, units = zone.problem.states, zone.problem.units
    at_once = np.flatnonzero(~states.acted)
    position, lost = states.lost.among(at_once, np.flatnonzero(units.balances))
    state, lost = at_once[position], np.flatnonzero(units.balances)[lost]
    is_listed = np.isin(lost, policies.units)
    cells = policies.row[state[is_listed]], np.searchsorted(policies.units, lost[is_listed])
    given_up = np.zeros(len(lost))
    given_up[is_listed] = policies.delta[cells]
    policies.delta[cells] = 0.0

    # A load that may be shed is listed only if it has a part in the dispatch.
    shed_keys = set(zone.loads.keys)
    must_be_listed = np.array([key not in shed_keys for key in zone.keys_of(lost)], dtype=bool)
    broken = np.zeros(len(states), dtype=bool)
    broken[state[must_be_listed & ~(np.abs(given_up + p[lost]) <= STORED_MW)]] = True
    return broken


class _Rows(NamedTuple):
    """The rows of a table that belong to one zone."""

    table: pd.DataFrame
    state: Ints  # the outage's, at once
    unit: Ints


def _rows(model: GridModel, zone: Zone, table: pd.DataFrame) -> _Rows:
    if not len(table):
        return _Rows(table, np.zeros(0, dtype=int), np.zeros(0, dtype=int))
    states = zone.problem.states
    at_once = np.flatnonzero(~states.acted)
    outages = pd.MultiIndex.from_tuples([model.outage_key(zone, state) for state in at_once.tolist()])
    unit_of = _unit_of_key(zone)
    outage = outages.get_indexer(pd.MultiIndex.from_frame(table[["outage_element", "outage_index"]]))
    key = pd.MultiIndex.from_tuples(unit_of).get_indexer(pd.MultiIndex.from_frame(table[["element", "element_index"]]))
    is_ours = (outage >= 0) & ~states.is_intact[at_once[outage]] & (key >= 0)
    return _Rows(table[is_ours], at_once[outage[is_ours]], np.array(list(unit_of.values()))[key[is_ours]])
