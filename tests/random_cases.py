"""Seeded random nets whose limits bind, with samples for their wind."""

import copy
import functools

import numpy as np
import pandapower as pp
import pandas as pd

import pp_wdro
from pp_wdro.options.checked import Options
from pp_wdro.run import dispatch_net
from pp_wdro.solving.context import Context

MW_PER_KA = np.sqrt(3) * 110


def copies_of(make):
    """Each case is made once in a process, and every test gets its own copy."""
    cached = functools.cache(make)
    return functools.wraps(make)(lambda *arguments, **keywords: copy.deepcopy(cached(*arguments, **keywords)))


@copies_of
def random_case(seed, costs="linear", storage=False, count=40, tightness=0.8):
    """A ring with chords, five units and three plants. Ratings are cut until the cheapest dispatch breaks several."""
    random = np.random.default_rng(seed)
    size = int(random.integers(5, 9))
    net = pp.create_empty_network()
    pp.create_buses(net, size, 110)
    chords = [random.choice(size, 2, replace=False) for _ in range(3)]
    start, end = np.array([(bus, (bus + 1) % size) for bus in range(size)] + chords).T
    pp.create_lines_from_parameters(net, start, end, 1, 0, random.uniform(5, 20, len(start)), 0, 100.0)
    pp.create_loads(net, range(size), random.dirichlet(np.full(size, 3)) * 400)
    pp.create_gens(
        net, random.choice(size, 5), 0, min_p_mw=random.uniform(0, 15, 5), max_p_mw=random.uniform(140, 220, 5)
    )
    net.gen["slack"] = net.gen.index == 0
    net.gen["max_reserve_mw"] = random.uniform(50, 120, 5)
    for product in ("up", "down", "con"):
        net.gen[f"reserve_{product}_eur_per_mw"] = 0.0 if costs == "free" else random.uniform(1, 8, 5)
    for unit, price in enumerate(random.uniform(10, 50, 5)):
        if costs == "piecewise" and unit % 2:
            pp.create_pwl_cost(net, unit, "gen", [[0, 40, price], [40, 90, 1.3 * price], [90, 250, 2 * price]])
        else:
            pp.create_poly_cost(
                net, unit, "gen", price, cp2_eur_per_mw2=random.uniform(0, 0.2) * (costs == "quadratic")
            )
    if storage:
        pp.create_storage(net, 1, 0, 100, min_p_mw=-20, max_p_mw=30, controllable=True, reserve_con_eur_per_mw=2.0)
        pp.create_poly_cost(net, 0, "storage", -35)
    names = ["north", "east", "west"]
    pp.create_sgens(net, random.choice(size, 3), 30.0, name=names, min_p_mw=0.0, max_p_mw=50.0, controllable=False)
    errors = random.normal(0, 4, (count, 3)) + random.normal(0, 5, (count, 1))
    samples = pd.DataFrame(np.clip(30 + errors, 0, 50), columns=names)

    net.line["max_loading_percent"] = 100.0
    pp_wdro.run_scdispatch(net, samples, method="scenario")
    worst_mw = net.res_line["worst_loading_percent"].to_numpy() * MW_PER_KA
    net.line["max_i_ka"] = np.maximum(worst_mw, 60) * random.uniform(tightness, 1.5, len(start)) / MW_PER_KA
    return net, samples


def binding_case(seed, options, **shape):
    """The first case from this seed on that is feasible with a priced branch limit; it is returned dispatched."""
    for trial in range(10 * seed, 10 * seed + 20):
        net, samples = random_case(trial, **shape)
        if (result := _result_or_none(net, samples, options)) and len(result.binding):
            return net, samples, result
    raise AssertionError("no seed gave a feasible case with a binding limit")


def cost_or_none(net, samples, **options):
    result = _result_or_none(net, samples, options)
    return result and result.cost


def _result_or_none(net, samples, options):
    """Without the search for remedies, which nobody would read."""
    try:
        return dispatch_net(net, samples, Options(**options), Context(seeks_remedies=False))
    except pp_wdro.InfeasibleDispatch:
        return None
