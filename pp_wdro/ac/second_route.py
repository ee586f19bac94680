"""Before a dispatch is called secure in AC, ordinary `runpp` must agree, on plain copies made from its tables."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np
import pandas as pd

from pp_wdro.ac.plain_copy import PlainCopy, PlainFlow, Tables
from pp_wdro.ac.plain_gates import gate_flow
from pp_wdro.ac.power_flow import sharing_tolerance_mw
from pp_wdro.base.arrays import Floats
from pp_wdro.base.flowgate_columns import TABLE as FLOWGATE
from pp_wdro.errors import SolverError
from pp_wdro.grid.element_lists import BRANCH_TABLES
from pp_wdro.grid.flowgate_table import GateRow, read_gate_rows
from pp_wdro.grid.tables import Findings, Key, Net, describe, numbers
from pp_wdro.runtime.clock import Clock

# With no more outages than this, all are run. Otherwise, so many of each of the three sorts below.
FEW_OUTAGES = 100
NEAREST_LIMITS = 10
LOWEST_VOLTAGES = 5
SAMPLED = 10

# The two routes solve the same equations, so they differ only by what the solvers leave over.
_LOADING_TOLERANCE_PERCENT = 0.01
_SLACK_TOLERANCE_MW = 0.01
_GATE_TOLERANCE_MW = 0.01  # at weights of up to 1
_PROMISED_SLACK_MW = 0.5
_SAID_TO_HOLD = ("secured", "load_lost", "load_shed")
_KEY = ["element", "element_index"]


class Verdict(NamedTuple):
    confirmed: list[Key]
    unsolved: list[Key]  # outages after which runpp finds no solution


def confirm(net: Net, tables: Tables, clock: Clock) -> Verdict:
    """`net` is ready for AC, and `tables` are about to be written. Flows that differ from them raise `SolverError`."""
    judge = _Judge(net, tables)
    judge.require_intact()
    # Skipped outages, and those with no AC solution, have no voltages, and nothing is claimed for them.
    outages = tables["res_contingency"].dropna(subset="min_vm_pu").set_index(_KEY).sort_index()
    by_voltage = outages.sort_values("min_vm_pu", kind="stable").index.tolist()
    waiting = outages.index.tolist()
    if len(outages) > FEW_OUTAGES:
        waiting = _nearest_limits(outages, judge.branches) + by_voltage[:LOWEST_VOLTAGES]
        waiting += _worst_for_gates(outages, tables)
        waiting += _sample(outages, tables, judge.copy.slacks)

    verdict = Verdict([], [])
    seen: set[Key] = set()
    while waiting:
        outage = waiting.pop(0)
        if outage in seen:
            continue
        clock.tick()
        seen.add(outage)
        if judge.has_solution(outage, outages.loc[outage]):
            verdict.confirmed.append(outage)
        else:
            verdict.unsolved.append(outage)
            # Near a collapse the start decides whether a solution is found, so the next weakest are in doubt too.
            waiting += [other for other in by_voltage if other not in seen][:LOWEST_VOLTAGES]
    return verdict


class _Judge:
    def __init__(self, net: Net, tables: Tables) -> None:
        self._net = net
        self._tables = tables
        self._is_curative = bool(tables["res_scdispatch"].at[0, "curative"])
        self._acting = _outages_in(tables["res_actions"])
        self.branches = pd.concat({name: _branch_table(net, tables, name) for name in BRANCH_TABLES})
        self._is_rated = self.branches["worst"].notna().to_numpy()
        self.copy = PlainCopy(net, tables, sharing_tolerance_mw(self.branches["mva"].to_numpy()[self._is_rated]))
        self._written = _loadings(net, tables)
        self._gates = read_gate_rows(net, Findings())

    def require_intact(self) -> None:
        state = "in the intact grid"
        flow = self.copy.intact()
        if flow.failure:
            raise _disagreement(f"{state} it finds no solution ({flow.failure})")
        loading = _loadings(self._net, flow.net)
        self._require_at_most(state, loading, self._written, "the results say")
        self._require_at_most(state, loading, self.branches["normal"].mask(self.branches["is_overloaded"]), "may be")
        for gate in self._gates:
            claimed = self._tables["res_flowgate"].loc[gate.label]
            self._require_gate(state, flow, gate, claimed["p_mw"], claimed["p_mw"], "the results say")
            if not claimed["intact_overload_mw"] > 0:
                most, minus_least = gate.limits[0]
                self._require_gate(state, flow, gate, -minus_least, most, "it may carry")
        missed_mw = max(flow.slack_mw.values(), key=abs)
        if not abs(missed_mw) <= _PROMISED_SLACK_MW + _SLACK_TOLERANCE_MW:
            raise _disagreement(f"{state} a slack gives {missed_mw:+.2f} MW beyond its setpoint")

    def has_solution(self, outage: Key, row: pd.Series) -> bool:
        """If it has one in each stage, those must agree with its `row` of `res_contingency`."""
        at_once = self.copy.after(outage, acted=False)
        at_last = self.copy.after(outage, acted=True) if outage in self._acting else at_once
        if at_once.failure or at_last.failure:
            return False
        state = f"after the loss of {describe(self._net, outage)}"
        if row["status"] in _SAID_TO_HOLD:
            if self._is_curative:
                self._require_limits(f"{state}, before any action,", at_once, self.branches["temporary"])
            self._require_limits(state, at_last, self.branches["emergency"])
        for flow in (at_once, at_last):
            self._require_gates_after_outage(state, flow, holds=row["status"] in _SAID_TO_HOLD)

        loading = _loadings(self._net, at_last.net)
        self._require_at_most(state, loading, self.branches["worst"], "its worst loading is said to be")
        highest = loading[self._is_rated].max(initial=0.0)
        if abs(highest - row["ac_loading_percent"]) > _LOADING_TOLERANCE_PERCENT:
            raise _disagreement(f"{state} the highest loading is {highest:.2f}%, not {row['ac_loading_percent']:.2f}%")
        slack_mw = sum(at_last.slack_mw.values())
        if not abs(slack_mw - row["slack_mw"]) <= _SLACK_TOLERANCE_MW:
            raise _disagreement(f"{state} the slack gives {slack_mw:+.2f} MW more, not {row['slack_mw']:+.2f}")
        return True

    def _require_gates_after_outage(self, state: str, flow: PlainFlow, holds: bool) -> None:
        for gate in self._gates:
            if holds:
                most, minus_least = gate.limits[1]
                self._require_gate(state, flow, gate, -minus_least, most, "it may carry")
            claimed = self._tables["res_flowgate"].loc[gate.label]
            span = claimed["lowest_mw_nminus1"], claimed["highest_mw_nminus1"]
            self._require_gate(state, flow, gate, *span, "the results say")

    def _require_gate(self, state: str, flow: PlainFlow, gate: GateRow, least: float, most: float, claim: str) -> None:
        mw = gate_flow(flow.net, gate)
        tolerance = _GATE_TOLERANCE_MW * max([1.0, *(abs(member.weight) for member in gate.members)])
        if not least - tolerance <= mw <= most + tolerance:
            name = describe(self._net, (FLOWGATE, gate.label))
            raise _disagreement(f"{state} {name} carries {mw:.2f} MW, where {claim} {np.clip(mw, least, most):.2f} MW")

    def _require_limits(self, state: str, flow: PlainFlow, limit: pd.Series) -> None:
        """An island that the outage leaves as it was keeps its normal limits, which may be the higher ones."""
        loading = _loadings(self._net, flow.net)
        is_untouched = np.abs(loading - self._written) < _LOADING_TOLERANCE_PERCENT
        allowed = np.where(is_untouched, np.maximum(limit, self.branches["normal"]), limit)
        self._require_at_most(state, loading, allowed, "may be")

    def _require_at_most(self, state: str, loading: Floats, bound: Floats | pd.Series, claim: str) -> None:
        bound = np.asarray(bound)
        excess = np.where(self._is_rated & ~np.isnan(bound), loading - bound, 0.0)
        if excess.max(initial=0.0) > _LOADING_TOLERANCE_PERCENT:
            row = int(excess.argmax())
            name = describe(self._net, self.branches.index[row])
            raise _disagreement(f"{state} it loads {name} to {loading[row]:.2f}%, where {claim} {bound[row]:.2f}%")


def _disagreement(finding: str) -> SolverError:
    return SolverError(
        f"runpp on a plain copy of the net does not confirm the dispatch: {finding}. So it is not proved secure. "
        "Look for voltages near collapse, where the flow can have a second solution."
    )


def _branch_table(net: Net, tables: Tables, name: str) -> pd.DataFrame:
    """The limits in percent, and what the results claim. `worst` is NaN for a branch that is unrated or not in use."""
    table = net[name]
    result = tables[f"res_{name}"].reindex(table.index)

    def given(column: str, otherwise: Floats | float) -> Floats:
        percent = numbers(table, column)
        return np.where(percent > 0, percent, otherwise)

    normal = given("max_loading_percent", 100.0)
    emergency = given("max_loading_percent_nminus1", given("max_loading_nminus1_percent", normal))
    if name == "line":
        mva = np.sqrt(3) * numbers(net.bus.reindex(table["from_bus"]), "vn_kv") * numbers(table, "max_i_ka")
    else:
        mva = numbers(table, "sn_lv_mva" if name == "trafo3w" else "sn_mva")
    columns = {
        "mva": mva,
        "normal": normal,
        "emergency": emergency,
        "temporary": np.maximum(given("max_loading_percent_temporary", 0.0), emergency),
        "worst": numbers(result, "worst_loading_percent"),
        "worst_element": result["worst_element"].to_numpy(dtype=object),
        "worst_index": numbers(result, "worst_index", -1).astype(int),
        "is_overloaded": numbers(result, "overload_mw") > 0,
    }
    return pd.DataFrame(columns, table.index)


def _loadings(net: Net, results: Tables) -> Floats:
    """In percent, of every branch in the order of `BRANCH_TABLES`; 0 for a dead one."""
    parts = []
    for name in BRANCH_TABLES:
        result = results[f"res_{name}"].reindex(net[name].index)
        if name == "impedance":  # pandapower gives it no loading.
            sent = np.hypot(numbers(result, "p_from_mw"), numbers(result, "q_from_mvar"))
            received = np.hypot(numbers(result, "p_to_mw"), numbers(result, "q_to_mvar"))
            parts.append(100 * np.maximum(sent, received) / numbers(net[name], "sn_mva"))
        else:
            parts.append(numbers(result, "loading_percent"))
    return np.nan_to_num(np.concatenate([np.zeros(0), *parts]), posinf=0.0)


def _outages_in(table: pd.DataFrame) -> set[Key]:
    pairs = table[["outage_element", "outage_index"]].drop_duplicates()
    return set(zip(pairs["outage_element"], pairs["outage_index"], strict=True))


def _nearest_limits(outages: pd.DataFrame, branches: pd.DataFrame) -> list[Key]:
    """Of those said to hold: the worst for the branches with the least room, and those with the highest loadings."""
    holding = outages[outages["status"].isin(_SAID_TO_HOLD)]
    by_room = branches.assign(share=branches["worst"] / branches["emergency"]).dropna(subset="share").sort_index()
    by_room = by_room.sort_values("share", ascending=False, kind="stable")
    worst = dict.fromkeys(zip(by_room["worst_element"], by_room["worst_index"], strict=True))
    nearest = [outage for outage in worst if outage in holding.index][:NEAREST_LIMITS]
    for column in ("ac_loading_percent", "worst_temporary_loading_percent"):
        if column in holding:
            nearest += holding[column].nlargest(NEAREST_LIMITS // 2).index.tolist()
    return nearest


def _worst_for_gates(outages: pd.DataFrame, tables: Tables) -> list[Key]:
    if "res_flowgate" not in tables:
        return []
    gates = tables["res_flowgate"].dropna(subset="worst_index")
    worst = zip(gates["worst_element"], gates["worst_index"].astype(int).tolist(), strict=True)
    return [outage for outage in worst if outage in outages.index]


def _sample(outages: pd.DataFrame, tables: Tables, slacks: list[Key]) -> list[Key]:
    """One of each kind, and some spread evenly over the list. It is the same on every call."""
    traits = [
        outages.index.get_level_values("element"),
        outages["status"],
        outages["lost_load_mw"] > 0,
        outages["lost_generation_mw"] > 0,
        outages.index.isin(slacks),
        outages.index.isin(_outages_in(tables["res_participation"])),
        outages.index.isin(_outages_in(tables["res_actions"])),
    ]
    of_each_kind = [kind.index[len(kind) // 2] for _, kind in outages.groupby(traits)]
    spread = np.linspace(0, len(outages) - 1, SAMPLED).astype(int)
    return of_each_kind + outages.index[spread].tolist()
