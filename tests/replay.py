"""The second route: replay a stored dispatch with pandapower alone. Nothing here may import pp_wdro.

Every unit and slack is pinned at what its policy says, and each island gets one extra ext_grid. Whatever that one
delivers is power that the policy failed to balance.
"""

import copy
import logging
import warnings

import numpy as np
import pandapower as pp
import pandas as pd
from pandapower.topology import connected_components, create_nxgraph

SIGNS = {"gen": 1, "ext_grid": 1, "sgen": 1, "storage": -1, "load": -1}
RESERVES = ["reserve_up_mw", "reserve_down_mw", "reserve_con_mw", "reserve_con_down_mw"]
EXCESSES = ["rating_mw", "reserve_mw", "unit_limit_mw", "balance_mw"]
INTACT = ("intact", -1)
WITH_POLICY = ["secured", "load_lost", "load_shed", "overloaded"]
ENDS = {**dict.fromkeys(("line", "impedance", "dcline"), ("from", "to")), "trafo": ("hv", "lv")}
ENDS["trafo3w"] = ("hv", "mv", "lv")
_CHANGING = ("bus", "switch", "line", "trafo", "trafo3w", "impedance", "dcline", "ward", "xward", "motor", *SIGNS)

logging.getLogger("pandapower.auxiliary").addFilter(lambda record: "numba" not in record.getMessage())


def replay(net, outcomes=None, outages=None):
    """The worst excess in MW over any limit, in any state, at any of the outcomes. It is NaN if any flow is."""
    return float(replay_table(net, outcomes, outages)[EXCESSES].to_numpy().max())


def violated(net, outcomes, tolerance=1e-5):
    """For each outcome, whether it breaks any limit in any state."""
    table = replay_table(net, outcomes)
    return (~(table[EXCESSES] <= tolerance).all(axis=1)).groupby(table["sample"]).any().to_numpy()


def replay_table(net, outcomes=None, outages=None, paid=False):
    """A row for each state and outcome, with its excesses, the highest loading, and the load that it cuts off.

    `outcomes` is a DataFrame of sgen outputs by index or name, a dict of such frames by table, or None for the
    forecast. `outages` is a list of (element, index); by default, all that the dispatch did not skip. With `paid`,
    each branch may exceed its ratings by its own `overload_mw`.
    """
    if outages is None:
        kept = net.res_contingency[net.res_contingency["status"].isin(WITH_POLICY)]
        outages = list(zip(kept["element"], kept["element_index"], strict=True))
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        bench = _Bench(net, outcomes, paid)
        stages = [False, True] if net.res_scdispatch.iloc[0].get("curative", False) else [None]
        rows = [
            *bench.run(INTACT),
            *(row for outage in outages for acted in stages for row in bench.run(outage, acted)),
        ]
    columns = ["outage_element", "outage_index", "sample", *EXCESSES, "loading_percent", "lost_load_mw"]
    return pd.DataFrame(rows, columns=[*columns, "dropped", *(f"flowgate {index}" for index in gates(net).index)])


def gates(net):
    table = net.get("flowgate", pd.DataFrame({"in_service": []}))
    return table[table["in_service"].astype(bool)]


def gate_flows(solved):
    """Of each flowgate in service, from the results of a power flow. It reads what `create_flowgate` writes."""
    flows = []
    for gate in gates(solved).itertuples():
        terms = []
        for member in gate.members.split("; ") if isinstance(gate.members, str) else ():
            name, index, *weight = member.replace("* ", "").split()
            terms.append(float(*weight or [1]) * solved[f"res_{name}"].at[int(index), f"p_{ENDS[name][0]}_mw"])
        inside = [int(bus) for bus in gate.buses.split("; ")] if isinstance(gate.buses, str) else []
        for name, ends in ENDS.items() if inside else ():
            is_inside = solved[name][[f"{end}_bus" for end in ends]].isin(inside).to_numpy()
            sent = solved[f"res_{name}"].reindex(solved[name].index)[[f"p_{end}_mw" for end in ends]].to_numpy()
            terms += sent[is_inside & ~is_inside.all(axis=1, keepdims=True)].tolist()
        flows.append(np.nansum(terms))
    return np.array(flows)


def gate_excesses(net, flows, after_outage):
    """The MW by which each of these flows is beyond its flowgate's limits."""
    suffix = "_nminus1" * after_outage
    most, least = _column(gates(net), f"max_p_mw{suffix}", np.inf), _column(gates(net), f"min_p_mw{suffix}", -np.inf)
    return np.maximum(flows - most, least - flows).to_numpy()


def take_out(net, element, index):
    """Switch a branch off, or one of its parallel circuits."""
    if "parallel" in net[element] and net[element].at[index, "parallel"] > 1:
        net[element].at[index, "parallel"] -= 1
    else:
        net[element].at[index, "in_service"] = False


def members(net, element, index):
    if element != "group":
        return [(element, index)]
    return [
        (name, each)
        for name in net.group.loc[[index], "element_type"]
        for each in pp.group_element_index(net, index, name)
    ]


def detach(net):
    """pandapower would feed a dead part through a bus that is out of service, and keep a link to one running."""
    off = net.bus.index[~net.bus["in_service"]]
    for name in ("trafo", "impedance", "dcline") if len(off) else ():
        net[name].loc[net[name].filter(regex="_bus$").isin(off).any(axis=1), "in_service"] = False
    for (index, _), bus in net.trafo3w.filter(regex="_bus$").stack().items():
        if bus in off:
            pp.create_switch(net, bus, index, "t3", closed=False)
    net.switch.loc[(net.switch["et"] == "b") & net.switch[["bus", "element"]].isin(off).any(axis=1), "closed"] = False


def _column(table, name, default=np.nan):
    values = table[name] if name in table else pd.Series(default, table.index)
    return pd.to_numeric(values).astype(float).fillna(default)


def _islands(net):
    """The island of each bus that has a path to a slack, and one slack bus for each island."""
    slack_gens = net.gen[net.gen["in_service"] & net.gen["slack"]]
    slacks = [*net.ext_grid["bus"][net.ext_grid["in_service"]], *slack_gens["bus"]]
    island, references = pd.Series(-1, net.bus.index), []
    for part in connected_components(create_nxgraph(net, include_dclines=False)):
        if own := [bus for bus in slacks if bus in part]:
            island[list(part)] = len(references)
            references.append(own[0])
    return island, references


def _outputs(net, outcomes):
    """The MW of each uncertain element, by (table, index)."""
    outputs = {}
    by_table = {} if outcomes is None else outcomes if isinstance(outcomes, dict) else {"sgen": outcomes}
    for name, frame in by_table.items():
        for label, values in frame.items():
            (index,) = net[name].index[net[name]["name"] == label].tolist() or [int(label)]
            outputs[name, index] = values.to_numpy(dtype=float)
    return outputs


def _injections(net, uncertain):
    """Every element that is dispatched, is a gen, is uncertain, can be lost or is shed; MW count into the grid."""
    listed = zip(net.res_contingency["element"], net.res_contingency["element_index"], strict=True)
    special = {*uncertain, *(member for outage in listed for member in members(net, *outage))}
    special |= {
        ("load", index)
        for index in net.load.index[_column(net.res_load, "participation", 0.0).reindex(net.load.index) > 0]
    }
    special |= {("load", index) for index in net.res_load.index[net.res_load.filter(regex="shed|armed").any(axis=1)]}
    for table in (net.res_participation, net.get("res_actions", net.res_participation)):
        special |= set(zip(table.get("element", ()), table.get("element_index", ()), strict=True))
    may_shed = "shedding_cost" in net.res_scdispatch
    parts = {}
    for name, sign in SIGNS.items():
        table, result = net[name], net[f"res_{name}"].reindex(net[name].index)
        free = (_column(table, "controllable", float(name == "gen")) > 0) | (name == "ext_grid")
        free &= np.array([(name, index) not in uncertain for index in table.index], dtype=bool)
        setpoint = _column(table, "p_mw") * _column(table, "scaling", 1.0)
        cap = _column(result, "cap_mw", np.inf)
        low = _column(table, "min_p_mw", -np.inf if name in ("ext_grid", "storage") else 0.0).where(free, -np.inf)
        high = _column(table, "max_p_mw", np.inf).where(free, np.inf)
        if name == "storage" and (minutes := net.res_scdispatch.iloc[0].get("step_minutes")):
            taking, giving = (_column(table, f"{way}_efficiency", 1.0) for way in ("charge", "discharge"))
            energy = _column(table, "max_e_mwh") * _column(table, "soc_percent") / 100
            low = np.fmax(
                low, ((_column(table, "min_e_mwh", 0.0) - energy).clip(upper=0) * giving * 60 / minutes).where(free)
            )
            high = np.fmin(high, ((_column(table, "max_e_mwh") - energy) / taking * 60 / minutes).where(free))
        runs = _column(result, "on", 1.0) > 0
        size = high if sign > 0 else -low  # A unit that is off still counts when the main part is chosen.
        low, high = low.where(runs, 0.0), high.where(runs, 0.0)
        sheds = ~free & (name == "load") & may_shed
        columns = {
            "free": free,
            "size": size,
            "sheds": sheds,
            "share": _column(table, "max_shedding_percent", 100.0) / 100,
            "shed": _column(result, "shed_mw", 0.0),
            "bus": table["bus"].astype(int),
            "p": sign * _column(result, "p_mw").where(free, np.minimum(setpoint, cap)),
            "low": low if sign > 0 else -high,
            "high": high if sign > 0 else -low,
            "cap": cap,
            "participation": _column(result, "participation", 0.0),
            # A fixed element can hold no reserve, whatever the tables say.
            **{
                column: np.minimum(
                    _column(result, column, 0.0), _column(table, "max_reserve_mw", np.inf).where(free, np.inf)
                )
                * (free | sheds)
                for column in RESERVES
            },
        }
        named = np.array([name == "gen" or (name, index) in special for index in table.index], dtype=bool)
        parts[name] = pd.DataFrame(columns)[table["in_service"].astype(bool) & (free | named)]
    return pd.concat(parts)


def _demand(net):
    """Each load, ward and motor in service, by (table, index): its bus, and the MW that it draws at the forecast."""
    motor = net.motor
    drawn = {
        "load": net.res_load["p_mw"],
        "ward": net.ward["ps_mw"] + net.ward["pz_mw"],
        "xward": net.xward["ps_mw"] + net.xward["pz_mw"],
        "motor": motor["pn_mech_mw"] * motor["scaling"] * motor["loading_percent"] / motor["efficiency_percent"],
    }
    return {
        (name, index): (net[name].at[index, "bus"], max(mw.at[index], 0.0))
        for name, mw in drawn.items()
        for index in net[name].index[net[name]["in_service"].astype(bool)]
    }


def branch_limits(net):
    """For each kind of branch: (table, flow column, bus column, MW of one circuit, and its three limits)."""
    kv = net.bus["vn_kv"].loc[net.line["from_bus"]].to_numpy()
    kinds = [
        ("line", "p_from_mw", "from_bus", np.sqrt(3) * kv * _column(net.line, "max_i_ka")),
        ("trafo", "p_hv_mw", "hv_bus", net.trafo["sn_mva"]),
        ("impedance", "p_from_mw", "from_bus", net.impedance["sn_mva"]),
        *(("trafo3w", f"p_{side}_mw", f"{side}_bus", net.trafo3w[f"sn_{side}_mva"]) for side in ("hv", "mv", "lv")),
    ]
    for name, flow, bus, nominal in kinds:
        if len(table := net[name]):
            normal, first, second = (
                _column(table, column).replace(0.0, np.nan) / 100
                for column in ("max_loading_percent", "max_loading_percent_nminus1", "max_loading_nminus1_percent")
            )
            nominal = (nominal * _column(table, "df", 1.0)).replace(0.0, np.nan).fillna(np.inf)
            normal = normal.fillna(1.0)
            emergency = first.fillna(second).fillna(normal)
            temporary = np.fmax(_column(table, "max_loading_percent_temporary") / 100, emergency)
            yield name, flow, bus, *(part.to_numpy() for part in (nominal, normal, emergency, temporary))


class _Bench:
    def __init__(self, net, outcomes, paid):
        self.net, self.limits, self.paid = net, list(branch_limits(net)), paid
        self.island, references = _islands(net)
        outputs = _outputs(net, outcomes)
        stored = zip(net.res_uncertainty["element"], net.res_uncertainty["element_index"], strict=True)
        units = _injections(net, {*outputs, *stored})
        self.units = units = units[self.island.loc[units["bus"]].to_numpy() >= 0]
        self.unit_island = self.island.loc[units["bus"]].to_numpy()
        self.demand = {key: own for key, own in _demand(net).items() if self.island.at[own[0]] >= 0}
        self.errors = np.zeros((max(map(len, outputs.values()), default=1), len(units)))
        for key, values in outputs.items():
            if key in units.index:
                capped = SIGNS[key[0]] * np.minimum(values, units.at[key, "cap"])
                self.errors[:, units.index.get_loc(key)] = capped - units.at[key, "p"]

        self.copy = bench = copy.deepcopy(net)
        for name, index in units.index:
            bench[name].at[index, "in_service"] = False
        for name in ("gen", "sgen", "load", "storage"):
            bench[name]["p_mw"] = bench[name]["p_mw"].fillna(0.0)
        detach(bench)
        for row in net.get("res_controls", pd.DataFrame()).itertuples():
            bench[row.element].at[row.element_index, row.quantity] = row.after
        bench.dcline[["vm_from_pu", "vm_to_pu"]] = 1.0
        self.pins = pp.create_sgens(bench, units["bus"].to_numpy(), 0.0)
        self.references = [pp.create_ext_grid(bench, bus) for bus in references]
        pp.reset_results(bench)

    def policy(self, outage):
        alpha, delta = self.units["participation"].to_numpy().copy(), np.zeros(len(self.units))
        rows = self.net.res_participation
        for row in rows[(rows["outage_element"] == outage[0]) & (rows["outage_index"] == outage[1])].itertuples():
            position = self.units.index.get_loc((row.element, row.element_index))
            alpha[position], delta[position] = row.participation, row.redispatch_mw
        return alpha, delta

    def run(self, outage, acted=None):
        """`acted` is None where an outage has one stage."""
        bench, units = self.copy, self.units
        alpha, delta = self.policy(outage)
        p, low, high, up, down, con, con_down = units[["p", "low", "high", *RESERVES]].to_numpy().T
        shed, share, sheds = (units[column].to_numpy() for column in ("shed", "share", "sheds"))
        lost = [] if outage == INTACT else members(self.net, *outage)
        saved = {name: bench[name].copy() for name in _CHANGING}
        struck = self.strike(outage, lost)
        alive = ~units.index.isin(lost) & bench.bus["in_service"].loc[units["bus"]].to_numpy()
        beyond_range = self.act(outage, delta) if acted else self.beyond_ranges(self.net.get("res_controls"))
        is_on = bench.bus["in_service"]
        lost_load = sum(mw for key, (bus, mw) in self.demand.items() if key in lost or not is_on.at[bus])
        # At once, all units of an island move the same way.
        rising, falling = (np.bincount(self.unit_island, np.maximum(sign * delta, 0) * alive) for sign in (1, -1))
        both_ways = 0.0 if acted else np.minimum(rising, falling).max()
        for sample, errors in enumerate(self.errors):
            response = alpha * -np.bincount(self.unit_island, errors * alive)[self.unit_island]
            output = (p + shed + errors + response + delta) * alive
            # No more of a load goes than its share of what it turns out to be, and none of it is served twice.
            not_served, demand = shed + response + delta, np.maximum(-(p + errors), 0.0)
            beyond_load = np.maximum(not_served - share * demand, -not_served)
            bench.sgen.loc[self.pins, "p_mw"] = output
            pp.rundcpp(bench)
            reserve = np.max([response - up, -response - down, delta - con, -delta - con_down], axis=0)
            beyond = np.where(sheds, beyond_load, np.maximum(output - high, low - output))
            rating, loading = self.flows(struck, acted is False)
            carried = gate_flows(bench)
            if len(carried):
                paid = self.net.res_flowgate["overload_mw"][gates(bench).index].to_numpy() * self.paid
                rating = max(rating, (gate_excesses(bench, carried, outage != INTACT) - paid).max())
            excesses = [
                reserve[alive].max(initial=both_ways),
                beyond[alive].max(initial=beyond_range),
                self.imbalance(output),
            ]
            yield (
                *outage,
                sample,
                rating,
                *excesses,
                loading,
                lost_load,
                np.maximum(delta, 0)[sheds & alive].sum(),
                *carried,
            )
        bench.update(saved)

    def strike(self, outage, lost):
        """Take the elements out, and all but each island's main part. Returns the islands that this touches."""
        bench, buses = self.copy, []
        links = bench.dcline["in_service"].copy()
        for name, index in lost:
            buses += [index] if name == "bus" else bench[name].filter(regex="bus$").loc[index].astype(int).tolist()
            if outage[0] == "group":
                bench[name].at[index, "in_service"] = False
            else:
                take_out(bench, name, index)
        if lost and (outage[0] in ("bus", "group") or self.net.res_scdispatch.iloc[0].get("islanding") == "secure"):
            detach(bench)
            left = self.units[self.units["free"] & ~self.units.index.isin(lost)]
            capacity = left["size"].clip(0, 1e9).groupby(left["bus"]).sum().reindex(bench.bus.index, fill_value=0.0)
            parts = [sorted(part) for part in connected_components(create_nxgraph(bench, include_dclines=False))]
            parts.sort(key=lambda part: (round(capacity.loc[part].sum(), 6), len(part), self.load_of(part), -part[0]))
            main = {self.island.at[part[0]]: part for part in parts if self.island.at[part[0]] >= 0}
            bench.bus["in_service"] = bench.bus.index.isin(np.concatenate(list(main.values())))
            bench.ext_grid.loc[self.references, "bus"] = [main[island][0] for island in range(len(self.references))]
            detach(bench)
        buses += (
            bench.dcline.loc[links & ~bench.dcline["in_service"], ["from_bus", "to_bus"]].to_numpy().ravel().tolist()
        )
        return self.island.loc[buses].tolist()

    def load_of(self, buses):
        """Before any is shed, and without the loads that are dispatched."""
        free = self.units.index[self.units["free"]]
        served = sum(mw for key, (bus, mw) in self.demand.items() if bus in buses and key not in free)
        return round(served + self.units["shed"][self.units["bus"].isin(buses)].sum(), 6)

    def act(self, outage, delta):
        """Carry out the list, in the net and in `delta`. Returns how far a control leaves its range or steps."""
        actions = self.net.res_actions
        rows = actions[(actions["outage_element"] == outage[0]) & (actions["outage_index"] == outage[1])]
        for row in rows.itertuples():
            if row.element in SIGNS:
                unit = self.units.index.get_loc((row.element, row.element_index))
                delta[unit] += SIGNS[row.element] * (row.after - row.before)
            else:
                self.copy[row.element].at[row.element_index, row.quantity] = row.after
        return self.beyond_ranges(rows)

    def beyond_ranges(self, settings):
        """How far any control among these rows leaves its range or steps."""
        beyond = [0.0]
        for row in () if settings is None else settings.itertuples():
            if row.element == "trafo":
                own = self.net.trafo.loc[row.element_index]
                changer = row.quantity.removesuffix("_pos")
                beyond += [own[f"{changer}_min"] - row.after, row.after - own[f"{changer}_max"], row.after % 1]
            elif row.element == "dcline":
                own = self.net.dcline.loc[row.element_index]
                least = min(own["p_mw"], 0) if pd.isna(own.get("min_p_mw")) else own["min_p_mw"]
                beyond += [least - row.after, row.after - own["max_p_mw"]]
        return max(beyond)

    def imbalance(self, output):
        """What the extra ext_grids deliver, plus the power that was cut off where no outage should have."""
        bench = self.copy
        cut_off = np.abs(bench.res_sgen["p_mw"].loc[self.pins].to_numpy() - output).sum()
        supplied = (self.island >= 0) & bench.bus["in_service"]
        loads = bench.load[bench.load["in_service"].to_numpy() & supplied.loc[bench.load["bus"]].to_numpy()]
        cut_off += np.abs(bench.res_load["p_mw"].loc[loads.index] - loads["p_mw"] * loads["scaling"]).to_numpy().sum()
        return np.abs(bench.res_ext_grid["p_mw"].loc[self.references].to_numpy()).max() + cut_off

    def flows(self, struck, at_once):
        """Only the islands that suffer the outage may use their emergency or temporary ratings."""
        excesses, loadings = [0.0], [-np.inf]
        for name, column, bus, nominal, normal, emergency, temporary in self.limits:
            table = self.copy[name]
            # pandapower reports NaN for a dead branch; a failed power flow shows in the balance.
            flow = np.nan_to_num(np.abs(self.copy[f"res_{name}"][column].to_numpy()))
            nominal = nominal * (table["parallel"].to_numpy() if "parallel" in table else 1)
            is_struck = np.isin(self.island.loc[table[bus]].to_numpy(), struck)
            share = np.where(is_struck, temporary if at_once else emergency, normal)
            paid = _column(self.net[f"res_{name}"], "overload_mw", 0.0).to_numpy() * self.paid
            excesses.append((flow - nominal * share - paid).max())
            loadings.append((100 * flow / nominal).max())
        return np.max(excesses), np.max(loadings)
