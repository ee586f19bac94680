"""Nets that are small enough to plan by hand."""

import numpy as np
import pandapower as pp
import pandas as pd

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
