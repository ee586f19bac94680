"""Seeded small nets with random elements and options, made with pandapower and `create_flowgate`.

To add an element or an option, write one function under `@feature(chance)`. Features run in the order of this file.
Each has a random stream of its own, so a new one leaves the others' numbers as they are.
"""

import zlib
from dataclasses import dataclass, field
from itertools import pairwise

import numpy as np
import pandapower as pp
import pandas as pd
from pandapower.topology import connected_component, create_nxgraph

import pp_wdro
from tests.grid.nets import KV, add_line, add_trafo, add_trafo3w, add_unit, empty

SAMPLE_COUNT = 12
FEATURES = {}


@dataclass
class Draw:
    net: pp.pandapowerNet = field(default_factory=empty)
    options: dict = field(default_factory=dict)
    outcomes: dict = field(default_factory=dict)  # by table, a frame of MW with a column for each uncertain index
    features: list = field(default_factory=list)
    ring: list = field(default_factory=list)  # the buses of the meshed core

    @property
    def samples(self):
        return self.outcomes or None


def feature(chance):
    def register(function):
        FEATURES[function.__name__] = function, chance
        return function

    return register


def draw(seed):
    case = Draw()
    for name, (function, chance) in FEATURES.items():
        random = np.random.default_rng([seed, zlib.crc32(name.encode())])
        if random.random() < chance:
            function(case, random)
            case.features.append(name)
    return case


def pick(random, choices):
    return choices[random.integers(len(choices))]


def label(random, table):
    """An index with gaps and in no order, so that a position taken for an index shows."""
    return int(random.choice(np.setdiff1d(np.arange(60), table.index)))


def bus(net, random):
    return pp.create_bus(net, KV, index=label(random, net.bus))


def line(net, random, start, end, **columns):
    mw, reactance = random.uniform(35, 90), random.uniform(5, 20)
    return add_line(net, start, end, mw, reactance, index=label(random, net.line), **columns)


def unit(net, random, table, at, low=0.0, high=150.0, **columns):
    """Its prices are its own, so that one dispatch is the cheapest."""
    columns |= {f"reserve_{product}_eur_per_mw": random.uniform(1, 6) for product in ("up", "down", "con")}
    price = random.uniform(10, 50) * (-1 if table in ("storage", "load") else 1)
    return add_unit(net, table, at, price, low, high, index=label(random, net[table]), **columns)


def load(net, random, at):
    return pp.create_load(
        net, at, random.uniform(10, 35), scaling=pick(random, [1, 0.8]), index=label(random, net.load)
    )


def two_buses(case, random):
    return random.choice(case.ring, 2, replace=False).tolist()


# The grid


@feature(1)
def ring(case, random):
    net = case.net
    case.ring = [bus(net, random) for _ in range(random.integers(3, 6))]
    for start, end in zip(case.ring, np.roll(case.ring, 1), strict=True):
        line(net, random, start, end, parallel=pick(random, [1, 1, 1, 2]))
        load(net, random, start)
    for place, at in enumerate(case.ring[:3]):
        table = pick(random, ["gen", "ext_grid"] if place == 0 else ["gen", "gen", "sgen"])
        columns = {} if table == "ext_grid" else {"p_mw": 25.0}
        columns |= {"slack": place == 0} if table == "gen" else {}
        unit(net, random, table, at, **columns)


@feature(0.5)
def spur(case, random):
    """With the larger of its units, it is the main part once it is cut off."""
    net = case.net
    end = bus(net, random)
    line(net, random, pick(random, case.ring), end)
    load(net, random, end)
    if random.random() < 0.6:
        unit(net, random, "gen", end, high=pick(random, [50.0, 50.0, 600.0]), p_mw=10.0)


@feature(0.2)
def grid_without_limits(case, random):
    net = case.net
    outside = bus(net, random)
    add_trafo(net, outside, pick(random, case.ring), 80.0, index=label(random, net.trafo))
    unit(net, random, "ext_grid", outside, np.nan, np.nan)


@feature(0.35)
def busbar(case, random):
    net = case.net
    first, other = two_buses(case, random)
    for _ in range(random.integers(1, 3)):
        section = bus(net, random)
        pp.create_switch(net, first, section, "b", index=label(random, net.switch))
        line(net, random, section, other)
        load(net, random, section)
        first = section


@feature(0.5)
def shifter(case, random):
    steps = [
        {"changer_type": "Ideal", "step_degree": 1.5},
        {"changer_type": "Ideal", "step_percent": 2.5},
        {"changer_type": "Symmetrical", "step_percent": 3.0, "step_degree": 90.0},
    ]
    taps = {"side": pick(random, ["hv", "lv"]), "neutral": 0, "min": -2, "max": 2, "pos": pick(random, [-1, 0, 1])}
    changers = [taps | pick(random, steps), taps | {"changer_type": "Ratio", "step_percent": 1.25, "pos": 2}]
    prefixes = pick(random, [["tap"], ["tap", "tap2"], ["tap2", "tap"]])
    columns = {f"{prefix}_{key}": own[key] for prefix, own in zip(prefixes, changers, strict=False) for key in own}
    add_trafo(case.net, *two_buses(case, random), 70.0, index=label(random, case.net.trafo), **columns)


@feature(0.2)
def three_windings(case, random):
    net = case.net
    tertiary = bus(net, random)
    add_trafo3w(net, [*two_buses(case, random), tertiary], index=label(random, net.trafo3w))
    if random.random() < 0.5:
        load(net, random, tertiary)


@feature(0.15)
def impedance(case, random):
    pp.create_impedance(case.net, *two_buses(case, random), 0.0, 0.05, 60.0, index=label(random, case.net.impedance))


@feature(0.5)
def link(case, random):
    """Within the ring, or to an island of its own."""
    net = case.net
    start, end = two_buses(case, random)
    if random.random() < 0.4:
        end, far = bus(net, random), bus(net, random)
        line(net, random, end, far, parallel=2)
        load(net, random, far)
        load(net, random, end)
        unit(net, random, "gen", end, p_mw=0.0, slack=True)
        unit(net, random, "gen", far, p_mw=5.0)
    losses = pick(random, [(0.0, 0.0), (2.0, 0.0), (2.0, 0.5)])
    limits = {"min_p_mw": pick(random, [-25.0, np.nan]), "max_p_mw": 25.0}
    pp.create_dcline(net, start, end, random.uniform(-12, 12), *losses, 1, 1, index=label(random, net.dcline), **limits)


@feature(0.25)
def link_between_any_buses(case, random):
    """An outage may cut off either end."""
    net = case.net
    start, end = random.choice(net.bus.index, 2, replace=False)
    limits = {"min_p_mw": -15.0, "max_p_mw": 15.0}
    pp.create_dcline(net, start, end, 4.0, pick(random, [0.0, 3.0]), 0, 1, 1, index=label(random, net.dcline), **limits)


@feature(0.2)
def second_slack(case, random):
    unit(case.net, random, "ext_grid", pick(random, case.net.bus.index), -30.0, 50.0)


@feature(0.3)
def storage(case, random):
    charge = pick(random, [0.0, 10.0, 60.0, 100.0])
    unit(case.net, random, "storage", pick(random, case.ring), -20.0, 20.0, soc_percent=charge)
    case.options["step_minutes"] = pick(random, [15, 60, 240])


@feature(0.2)
def flexible_load(case, random):
    unit(case.net, random, "load", pick(random, case.net.bus.index), 2.0, 15.0, p_mw=8.0)


@feature(0.3)
def fixed_elements(case, random):
    net, buses = case.net, case.net.bus.index
    pp.create_gen(net, pick(random, case.ring), 16.0, scaling=0.5, controllable=False, index=label(random, net.gen))
    pp.create_ward(net, pick(random, buses), 3.0, 1.0, 2.0, 1.0, index=label(random, net.ward))
    pp.create_xward(net, pick(random, buses), 2.0, 1.0, 1.0, 1.0, 1.0, 20.0, 1.0, index=label(random, net.xward))
    pp.create_motor(net, pick(random, buses), 4.0, 0.9, efficiency_percent=90, index=label(random, net.motor))
    pp.create_shunt(net, pick(random, buses), 1.0, index=label(random, net.shunt))
    pp.create_svc(net, pick(random, buses), 1, -10, 1.0, 135, index=label(random, net.svc))


@feature(0.3)
def idle_elements(case, random):
    net = case.net
    line(net, random, *two_buses(case, random), in_service=False)
    start, end = two_buses(case, random)
    pp.create_switch(net, start, line(net, random, start, end), "l", closed=False, index=label(random, net.switch))
    unit(net, random, "gen", start, in_service=False)
    load(net, random, bus(net, random))


@feature(0.2)
def bus_out_of_service(case, random):
    net = case.net
    start, end = two_buses(case, random)
    off = bus(net, random)
    line(net, random, start, off)
    add_trafo(net, off, end, index=label(random, net.trafo))
    load(net, random, off)
    net.bus.at[off, "in_service"] = False


@feature(0.25)
def curved_costs(case, random):
    costs = case.net.poly_cost
    first, second = costs.index[:2]
    costs.at[first, "cp2_eur_per_mw2"] = random.uniform(0.01, 0.2)
    table, index, price = costs.loc[second, ["et", "element", "cp1_eur_per_mw"]]
    costs.drop(second, inplace=True)
    pp.create_pwl_cost(case.net, index, table, [[0, 30, price], [30, 150, 1.7 * price]])


@feature(0.6)
def emergency_ratings(case, random):
    for name in ("line", "trafo"):
        case.net[name]["max_loading_percent_nminus1"] = random.uniform(100, 125, len(case.net[name]))


# What is uncertain


@feature(0.75)
def wind(case, random):
    net, outputs = case.net, {}
    weather = random.normal(0, 4, SAMPLE_COUNT)
    for _ in range(random.integers(1, 4)):
        limits = {"min_p_mw": 0.0, "max_p_mw": 30.0, "controllable": False}
        index = pp.create_sgen(net, pick(random, net.bus.index), 15.0, index=label(random, net.sgen), **limits)
        outputs[index] = np.clip(15 + weather * pick(random, [1, -0.7]) + random.normal(0, 2, SAMPLE_COUNT), 0, 30)
    case.outcomes["sgen"] = pd.DataFrame(outputs)


@feature(0.2)
def uncertain_load(case, random):
    net = case.net
    limits = {"min_p_mw": 0.0, "max_p_mw": 25.0, "controllable": False}
    index = pp.create_load(net, pick(random, net.bus.index), 12.0, index=label(random, net.load), **limits)
    case.outcomes["load"] = pd.DataFrame({index: random.uniform(8, 16, SAMPLE_COUNT)})


@feature(0.15)
def uncertain_gen(case, random):
    net = case.net
    limits = {"min_p_mw": 0.0, "max_p_mw": 25.0}
    index = pp.create_gen(net, pick(random, case.ring), 10.0, index=label(random, net.gen), **limits)
    case.outcomes["gen"] = pd.DataFrame({index: random.uniform(5, 15, SAMPLE_COUNT)})


# The options


@feature(1)
def method(case, random):
    if case.outcomes:
        case.options["method"] = pick(random, ["scenario", "worst_case", "polyset", "boxset", "joint"])
        case.options |= {"theta": pick(random, [0.0, 0.02]), "epsilon": 0.1, "norm": pick(random, [1, 2, np.inf])}


@feature(0.2)
def curtailment(case, random):
    if "sgen" in case.outcomes:
        case.options["curtailment_cost"] = random.uniform(0, 10)
        if random.random() < 0.6:
            tables = [name for name, frame in case.outcomes.items() for _ in frame]
            case.options["caps"] = [np.inf if name == "load" else random.uniform(12, 22) for name in tables]


@feature(0.85)
def outages(case, random):
    """A few of any kind. Without this feature, the list is the usual one."""
    net = case.net
    if random.random() < 0.1:
        case.options["nminus1_cases"] = "extended"
        return
    tables = ["line", "line", "trafo", "trafo3w", "impedance", "gen", "ext_grid", "sgen", "load", "storage", "dcline"]
    tables = [name for name in (*tables, "bus") if len(net[name])]
    members = list(dict.fromkeys(pick(random, [*tables, *["ward"] * len(net.ward)]) for _ in range(3)))
    group = pp.create_group(net, members, [[pick(random, net[name].index)] for name in members])
    cases = {"group": {"index": [group]}, "line": {"index": random.choice(net.line.index, 2, replace=False).tolist()}}
    for name in (pick(random, tables) for _ in range(4)):
        cases.setdefault(name, {"index": []})["index"].append(int(pick(random, net[name].index)))
    case.options["nminus1_cases"] = cases


@feature(0.65)
def islanding(case, random):
    case.options["islanding"] = "secure"


@feature(0.3)
def tie_for_the_main_part(case, random):
    """A chain with as many buses and as much capacity as the ring's island, whose first line may fail."""
    net = case.net
    if {"storage", "grid_without_limits"} & set(case.features):
        return
    island = list(connected_component(create_nxgraph(net, include_dclines=False), case.ring[0]))
    capacity = 0.0
    for cost in (*net.poly_cost.itertuples(), *net.pwl_cost.itertuples()):
        own = net[cost.et].loc[cost.element]
        if cost.et != "load" and own["in_service"] and own["bus"] in island:
            capacity += own["max_p_mw"]
    chain = [case.ring[0], *(bus(net, random) for _ in island)]
    lines = [line(net, random, start, end) for start, end in pairwise(chain)]
    pp.create_load(net, chain[-1], random.uniform(10, 200), index=label(random, net.load))
    unit(net, random, "gen", chain[-1], high=capacity, p_mw=10.0)
    if isinstance(cases := case.options.get("nminus1_cases"), dict):
        cases["line"]["index"].append(lines[0])


@feature(0.45)
def curative(case, random):
    case.options["curative"] = True
    for name in ("line", "trafo"):
        case.net[name]["max_loading_percent_temporary"] = random.uniform(110, 180, len(case.net[name]))


@feature(0.7)
def controls(case, random):
    links = {"dcline": {"index": case.net.dcline.index.tolist()}}
    case.options["controls"] = pick(random, ["all", "all", links])


@feature(0.3)
def redispatch(case, random):
    """The slack's schedule may lie outside its limits, so every slack needs its prices."""
    costs = case.net.poly_cost
    costs["redispatch_up_eur_per_mw"] = random.uniform(15, 50, len(costs))
    costs["redispatch_down_eur_per_mw"] = random.uniform(-14, 10, len(costs))
    case.options["objective"] = "redispatch"


@feature(0.7)
def soft_ratings(case, random):
    case.options["overload_cost"] = random.uniform(60, 200)


@feature(0.5)
def shedding(case, random):
    """Some loads are protected, wholly or in part. At the lower prices, shedding competes with the units."""
    loads = case.net.load
    loads["max_shedding_percent"] = random.choice([np.nan, np.nan, 0.0, 40.0], len(loads))
    loads["shedding_eur_per_mw"] = random.uniform(pick(random, [20, 60]), 120, len(loads))
    loads.at[loads.index[0], "shedding_eur_per_mw"] = np.nan
    case.options["shedding_cost"] = random.uniform(40, 120)
    if random.random() < 0.7:
        case.options["armed_shedding_cost"] = random.uniform(0.5, 8)


def gate_limits(random):
    """Some are missing, and some ask for a least flow."""
    middle = random.uniform(-15, 15)
    limits = {}
    for suffix, width in (("", random.uniform(5, 25)), ("_nminus1", random.uniform(15, 45))):
        for name, sign in (("max_p_mw", 1), ("min_p_mw", -1)):
            if random.random() < 0.65:
                limits[name + suffix] = middle + sign * width
    return limits


def in_ring_island(case):
    return set(connected_component(create_nxgraph(case.net, include_dclines=False), case.ring[0]))


@feature(0.4)
def flowgates_of_members(case, random):
    """Idle members too. One more is out of service, and its limit could not be met."""
    net, island = case.net, in_ring_island(case)
    ends = {"line": "from_bus", "trafo": "hv_bus", "trafo3w": "hv_bus", "impedance": "from_bus", "dcline": "from_bus"}
    by_table = {name: net[name].index[net[name][end].isin(island)] for name, end in ends.items()}
    tables = ["line", *(name for name in by_table if len(by_table[name]))]
    for index in (7, 2)[: random.integers(1, 3)]:
        chosen = [pick(random, tables) for _ in range(random.integers(1, 5))]
        members = [(name, pick(random, by_table[name]), pick(random, [1, -1, 0.5, -0.3])) for name in chosen]
        pp_wdro.create_flowgate(net, members=members, index=index, **gate_limits(random))
    pp_wdro.create_flowgate(net, members=members, min_p_mw=1e4, in_service=False, index=4)


@feature(0.4)
def flowgate_of_buses(case, random):
    """In any island, with the busbars that they are part of."""
    net = case.net
    start = pick(random, [*case.ring, *net.dcline["to_bus"]])
    island = sorted(connected_component(create_nxgraph(net, include_dclines=False), start))
    buses = {start, *random.choice(island, len(island) // 2).tolist()}
    couplers = net.switch.loc[net.switch["et"] == "b", ["bus", "element"]].to_numpy().ravel().tolist()
    if buses & set(couplers):
        buses |= set(couplers)
    pp_wdro.create_flowgate(net, buses=sorted(buses), **gate_limits(random))


@feature(0.1)
def full_formulation(case, random):
    if "outages" in case.features:
        case.options["formulation"] = "full"


@feature(0.25)
def commitment(case, random):
    """Units have minimums, and costs for running and for starting."""
    net = case.net
    for name in ("gen", "sgen"):
        table = net[name]
        units = table.index.intersection(net.poly_cost.loc[net.poly_cost["et"] == name, "element"])
        table.loc[units, "min_p_mw"] = random.uniform(0, 20, len(units))
        table["start_cost_eur"] = random.uniform(0, 100, len(table))
        table["initial_on_h"] = random.choice([np.nan, 2.0, -2.0], len(table))
    net.poly_cost["cp0_eur"] = random.uniform(0, 150, len(net.poly_cost))
    case.options |= {"commitment": True, "gap": 0.0}
