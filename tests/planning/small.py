"""Plans that are small enough to work by hand, and seeded random ones on a meshed net."""

import numpy as np
import pandapower as pp
import pandas as pd

import pp_wdro
from tests.grid.nets import KV, add_unit, empty
from tests.random_cases import random_case

INTACT = {"nminus1_cases": {}, "progress": False}


def hours(count, start="2026-01-15", **options):
    return pd.date_range(start, periods=count, **{"freq": "h", "name": "time", **options})


def two_towns():
    """A unit at 10 behind two lines of 100 MW, and one at 50 beside a load of 80 MW and a wind plant at 20 MW."""
    net = pp.create_empty_network()
    pp.create_buses(net, 2, 110, name=["north", "town"])
    for _ in range(2):
        pp.create_line_from_parameters(net, 0, 1, 10, 0, 0.4, 0, 100 / (np.sqrt(3) * 110), max_loading_percent=100)
    for bus, price, name in ((0, 10, "cheap"), (1, 50, "dear")):
        pp.create_gen(net, bus, 0, min_p_mw=0, max_p_mw=200, controllable=True, slack=bus == 0, name=name)
        pp.create_poly_cost(net, bus, "gen", price)
    net.gen[["reserve_up_eur_per_mw", "reserve_down_eur_per_mw", "reserve_con_eur_per_mw"]] = [[1.0] * 3, [5.0] * 3]
    pp.create_load(net, 1, 80, name="town")
    pp.create_sgen(net, 1, 20, min_p_mw=0, max_p_mw=60, controllable=False, name="wind")
    return net


def loads(*values, index=None):
    return pd.DataFrame({"load:0": values}, hours(len(values)) if index is None else index, dtype=float)


def errors(*values):
    return pd.DataFrame({"wind": values}, dtype=float)


def one_bus(*units):
    """Each unit is a price and its columns. It runs from 0 to 100 MW unless those say otherwise."""
    net = empty()
    pp.create_bus(net, KV)
    pp.create_load(net, 0, 0.0)
    for number, (price, columns) in enumerate(units):
        columns = {"low": 0.0, "high": 100.0, **columns}
        add_unit(net, "gen", 0, price, slack=number == 0, **columns)
    return net


def add_store(net, soc_percent=50.0, **columns):
    efficiencies = {"charge_efficiency": 0.9, "discharge_efficiency": 0.9}
    limits = {"min_p_mw": -10.0, "max_p_mw": 10.0, "controllable": True}
    return pp.create_storage(net, 0, 0.0, 20.0, soc_percent=soc_percent, **(limits | efficiencies | columns))


def plan_loads(net, loads, others=None, **options):
    profiles = pd.DataFrame({"load:0": loads, **(others or {})})
    return pp_wdro.plan(net, profiles, nminus1_cases={}, **options)


def ramps(mw):
    return {"ramp_up_mw_per_h": mw, "ramp_down_mw_per_h": mw}


def random_plan(seed, steps=4, costs="linear", starts=False):
    """A net with ramps and a lossy store, its profiles, errors, and options for steps of unequal length."""
    random = np.random.default_rng(seed)
    net, samples = random_case(seed, costs=costs, storage=True, count=6, tightness=1.1)
    net.poly_cost = net.poly_cost[net.poly_cost["et"] != "storage"]
    net.storage["soc_percent"], net.storage["max_e_mwh"] = random.uniform(20, 80), 60.0
    net.storage["charge_efficiency"], net.storage["discharge_efficiency"] = random.uniform(0.8, 1, 2)
    for column in ramps(0):
        net.gen[column] = np.where(random.random(5) < 0.8, random.uniform(20, 60, 5), np.nan)
    if starts:
        net.gen["committable"] = net.gen.index >= 3
        net.gen["min_p_mw"] = random.uniform(15, 50, 5)
        net.gen["start_cost_eur"] = random.uniform(0, 300, 5)
        net.gen["min_up_h"], net.gen["min_down_h"] = random.choice([0, 1.5, 3], (2, 5))
        net.gen["initial_on_h"] = random.choice([np.nan, 1, 5, -1, -5], 5)
        net.poly_cost["cp0_eur"] = random.uniform(0, 300, len(net.poly_cost))
    level = random.uniform(0.6, 0.95, (steps, 1))
    profiles = pd.DataFrame(level * net.load["p_mw"].to_numpy(), columns=[f"load:{index}" for index in net.load.index])
    outages = {
        "line": {"index": random.choice(len(net.line), 2, replace=False)},
        "gen": {"index": [random.integers(5)]},
    }
    options = {
        "method": "scenario",
        "nminus1_cases": outages,
        "step_minutes": random.choice([30, 60, 120], steps).tolist(),
    }
    return net, profiles, (samples - 30) / 2, options | {"shedding_cost": 500.0, "overload_cost": 2000.0}
