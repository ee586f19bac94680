"""Seeded nets with all that an operator's list can name and all their levers, and random options for them."""

import numpy as np
import pandapower as pp
import pandas as pd

from tests.grid.nets import KV, add_line, add_unit, empty
from tests.random_cases import copies_of

WIND = ["north", "south", "cape"]


@copies_of
def operator_case(seed, islands=1):
    """A ring, a busbar of four sections, a spur, a shifter, a lossy link, storage, and plants whose errors offset."""
    random = np.random.default_rng(seed)
    net = empty()
    pp.create_buses(net, 11, KV)

    def line(start, end, **columns):
        add_line(net, start, end, random.uniform(35, 70), random.uniform(5, 20), **columns)

    def unit(bus, table="gen", low=0.0, high=None, **columns):
        offers = {f"reserve_{product}_eur_per_mw": random.uniform(1, 6) for product in ("up", "down", "con")}
        price = random.uniform(10, 50) * (-1 if table == "storage" else 1)
        add_unit(net, table, bus, price, low, high or random.uniform(150, 220), **offers, **columns)

    for start, end in [(0, 1), (1, 2), (2, 3), (3, 4), (4, 5), (6, 0), (7, 2), (8, 1), (8, 3), (3, 9), (9, 10)]:
        line(start, end)
    line(0, 4, parallel=2)
    # The sections form a ring or a chain, and a line runs beside the couplers.
    for start, end in [(5, 6), (6, 7), (7, 8), (8, 5)][: random.integers(3, 5)]:
        pp.create_switch(net, start, end, "b")
    line(5, 7)
    step = {"tap_step_degree": 1.5} if seed % 2 else {"tap_step_percent": 2.5}
    taps = {"tap_side": "hv", "tap_neutral": 0, "tap_min": -2, "tap_max": 2, "tap_pos": 0, "tap_changer_type": "Ideal"}
    pp.create_transformer_from_parameters(
        net, 1, 4, 120, KV, KV, 0, 12, 0, 0, max_loading_percent=100.0, **taps, **step
    )
    pp.create_loads(net, range(11), random.dirichlet(np.full(11, 4)) * 330)
    for bus in (0, 2, 4, 5, 7):
        unit(bus, p_mw=45.0, slack=bus == (0, 5)[seed % 3 == 0])
    unit(10, high=60.0, p_mw=20.0)
    unit(3, "storage", -25.0, 30.0, soc_percent=random.uniform(5, 90))
    far = 9
    if islands > 1:
        far, *others = pp.create_buses(net, 3, KV)
        for start, end in [(far, others[0]), (others[0], others[1]), (others[1], far)]:
            line(start, end)
        pp.create_load(net, others[0], 70.0)
        for bus in (far, *others):
            unit(bus, p_mw=10.0, slack=bus == far)
    pp.create_sgens(net, [1, 6, far], 30.0, name=WIND, min_p_mw=0.0, max_p_mw=60.0, controllable=False)
    pp.create_dcline(net, 2, far, random.uniform(-20, 20), 2.0, 0.5, 1.0, 1.0, min_p_mw=-40.0, max_p_mw=40.0)
    for name in ("line", "trafo"):
        net[name]["max_loading_percent_nminus1"], net[name]["max_loading_percent_temporary"] = 110.0, 150.0
    up = random.uniform(15, 50, len(net.poly_cost))
    net.poly_cost["redispatch_up_eur_per_mw"], net.poly_cost["redispatch_down_eur_per_mw"] = up, -0.5 * up
    pp.create_group(net, ["line"], [[1, 11]], name="tower")
    pp.create_group(net, ["line", "sgen", "storage"], [[6], [0], [0]], name="scheme")
    pp.create_group(net, ["gen", "bus", "line"], [[len(net.gen) - 1], [7], [3]], name="storm")
    swing = random.normal(0, 9, (12, 1)) * [1.0, -0.8, 0.3]
    return net, pd.DataFrame(np.clip(30 + swing + random.normal(0, 3, (12, 3)), 0, 60), columns=WIND)


def random_options(seed, net, outages=12):
    random = np.random.default_rng(seed + 1000)
    tables = ("line", "trafo", "gen", "sgen", "load", "storage", "dcline", "bus", "group")
    keys = [(name, index) for name in tables for index in net[name].index.unique()]
    weights = np.array([1 / np.sqrt(len(net[name].index.unique())) for name, _ in keys])
    cases = {}
    for place in random.choice(len(keys), outages, replace=False, p=weights / weights.sum()):
        cases.setdefault(keys[place][0], {"index": []})["index"].append(int(keys[place][1]))
    choices = {
        "method": ["scenario", "scenario", "polyset", "boxset", "joint"],
        "islanding": ["secure", "secure", "skip"],
        "curative": [False, True],
        "controls": [None, {"dcline": {"index": [0]}}, {"trafo": {"index": [0]}}, "all"],
        "objective": ["cost", "cost", "redispatch"],
        "overload_cost": [None, 80.0],
        "curtailment_cost": [None, None, None, 5.0],
        "step_minutes": [15, 60, 240],
    }
    options = {name: values[random.integers(len(values))] for name, values in choices.items()}
    return {"nminus1_cases": cases, "theta": 0.01, "epsilon": 0.1, "norm": 1, **options}
