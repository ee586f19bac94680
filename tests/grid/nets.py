"""Nets for the tests: a triangle to build on, and seeded nets that hold every kind of element."""

import copy
import functools
import warnings

import numpy as np
import pandapower as pp
import pandas as pd

import pp_wdro

KV = 110.0


@functools.cache
def _empty():
    return pp.create_empty_network()


def empty():
    return copy.deepcopy(_empty())


def add_line(net, start, end, mw=200.0, x=10.0, **columns):
    columns.setdefault("max_loading_percent", 100.0)
    ka = mw / (np.sqrt(3) * net.bus.at[start, "vn_kv"])
    return pp.create_line_from_parameters(net, start, end, 1.0, x / 10, x, 0.0, ka, **columns)


def add_unit(net, table, bus, price, low=0.0, high=200.0, square=0.0, **columns):
    """A dispatchable element with its cost row."""
    if table != "ext_grid":
        columns = {"p_mw": 0.0, "controllable": True, **columns}
    if table == "storage":
        columns["max_e_mwh"] = 100.0
    index = getattr(pp, f"create_{table}")(net, bus, min_p_mw=low, max_p_mw=high, **columns)
    if price is not None:
        pp.create_poly_cost(net, index, table, cp1_eur_per_mw=price, cp2_eur_per_mw2=square)
    return index


def add_trafo(net, high, low, mva=100.0, **columns):
    kv = net.bus["vn_kv"]
    columns.setdefault("max_loading_percent", 100.0)
    return pp.create_transformer_from_parameters(net, high, low, mva, kv[high], kv[low], 0.3, 12, 30, 0.1, **columns)


def add_trafo3w(net, buses, mva=(120.0, 90.0, 60.0), **columns):
    columns.setdefault("max_loading_percent", 100.0)
    return pp.create_transformer3w_from_parameters(
        net, *buses, *net.bus["vn_kv"].loc[list(buses)], *mva, 10, 11, 12, 0.3, 0.3, 0.3, 30, 0.1, **columns
    )


@functools.cache
def _triangle():
    net = empty()
    pp.create_buses(net, 3, KV)
    for ends in ((0, 1), (1, 2), (0, 2)):
        add_line(net, *ends)
    add_unit(net, "ext_grid", 0, 50.0, np.nan, np.nan)
    pp.create_load(net, 2, 100.0)
    return net


def triangle():
    """Lines 0-1, 1-2 and 0-2 of 200 MW, an unlimited ext_grid at 50 per MW at bus 0, and 100 MW of load at bus 2."""
    return copy.deepcopy(_triangle())


def windy_triangle():
    """With a gen at bus 1 and sgen 0, "wind", at bus 2: forecast at 20 MW of 60."""
    net = triangle()
    add_unit(net, "gen", 1, 20.0, high=60.0)
    pp.create_sgen(net, 2, 20.0, name="wind", min_p_mw=0.0, max_p_mw=60.0, controllable=False)
    return net


def dispatch(net, samples=None, **options):
    """For tests that are not about warnings. With samples, the dispatch covers exactly those, by default."""
    if samples is not None:
        options.setdefault("method", "scenario")
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", pp_wdro.DispatchWarning)
        return pp_wdro.run_scdispatch(net, samples, **options)


def tables(net, results=False):
    """Copies of the input tables, and of the result tables too if asked."""
    skipped = ("_",) if results else ("_", "res_")
    return {
        name: table.copy()
        for name, table in net.items()
        if isinstance(table, pd.DataFrame) and not name.startswith(skipped)
    }


def assert_same_tables(before, after):
    assert before.keys() == after.keys()
    for name, table in before.items():
        if len(table) or not table.dtypes.equals(after[name].dtypes) or len(after[name]):
            pd.testing.assert_frame_equal(after[name], table, check_exact=True, obj=name)


def untidy(seed):
    """Two live islands and a dead one, with shuffled indices. Which parts are open or out of service varies."""
    return copy.deepcopy(_untidy(seed))


def untidy_samples(net, count, seed, spread=0.15):
    random = np.random.default_rng(seed)
    samples = {}
    for name in ("sgen", "gen", "load"):
        own = net[name][net[name]["name"] == "uncertain"]
        factors = 1 + spread * random.uniform(-1, 1, (count, len(own)))
        samples[name] = pd.DataFrame(factors * (own["p_mw"] * own["scaling"]).to_numpy(), columns=own.index)
    return samples


@functools.cache
def _untidy(seed):
    random, net = np.random.default_rng(seed), empty()
    net.sn_mva = float(random.choice([1, 100]))
    labels = iter(random.permutation(400).tolist())

    def maybe(chance=0.75):
        return bool(random.random() < chance)

    def bus(kv=KV, **columns):
        return pp.create_bus(net, kv, index=next(labels), **columns)

    def line(start, end, **columns):
        return add_line(net, start, end, random.uniform(35, 70), random.uniform(5, 20), index=next(labels), **columns)

    def unit(table, at, low=0.0, high=90.0, price=None, **columns):
        prices = {f"reserve_{kind}_eur_per_mw": random.uniform(1, 5) for kind in ("up", "down", "con")}
        price, square = price or random.uniform(10, 60), random.choice([0, 0.05])
        return add_unit(net, table, at, price, low, high, square, index=next(labels), **prices, **columns)

    def anywhere():
        return int(random.choice(ring))

    ring = [bus() for _ in range(5)]
    line(ring[0], ring[2], in_service=False)
    for position, start in enumerate(ring):
        line(start, ring[position - 1], parallel=int(random.choice([1, 1, 2])), df=random.choice([1, 0.9]))
    pp.create_impedance(net, ring[1], ring[3], 0.01, 0.1, 80.0, index=next(labels), in_service=maybe())
    pp.create_switch(net, ring[4], line(ring[1], ring[4]), "l", closed=maybe(0.3), index=next(labels))
    fused, coupled, off, dead = bus(), bus(), bus(in_service=False), bus()
    pp.create_switch(net, ring[2], fused, "b", index=next(labels))
    pp.create_switch(net, ring[3], coupled, "b", z_ohm=2.0, closed=maybe(), index=next(labels))
    pp.create_switch(net, ring[0], dead, "b", closed=False, index=next(labels))
    for ends in ((fused, anywhere()), (coupled, ring[0]), (ring[4], off)):
        line(*(ends if ends[0] != ends[1] else (fused, ring[2])))

    middle, low = bus(30.0), bus(10.0)
    taps = {"tap_neutral": 0, "tap_min": -9, "tap_max": 9, "tap_step_percent": 1.5, "tap_changer_type": "Ratio"}
    for _ in range(2):
        tap = {"tap_side": str(random.choice(["hv", "lv"])), "tap_pos": int(random.integers(-5, 6)), **taps}
        shift, parallel = 150 + random.uniform(-1, 1), int(random.choice([1, 2]))
        last = add_trafo(
            net, anywhere(), middle, 30.0, shift_degree=shift, parallel=parallel, index=next(labels), **tap
        )
    pp.create_switch(net, middle, last, "t", closed=maybe(), index=next(labels))
    for count in range(2):
        tap = {"tap_side": "mv", "tap_pos": int(random.integers(-5, 6)), "tap_at_star_point": maybe(0.5), **taps}
        buses, used = (anywhere(), middle, low), count == 0 or maybe(0.6)
        last = add_trafo3w(
            net, buses, (45.0, 35.0, 25.0), shift_mv_degree=150, in_service=used, index=next(labels), **tap
        )
    pp.create_switch(net, int(random.choice(buses)), last, "t3", closed=maybe(0.5), index=next(labels))
    spelling = str(random.choice(["max_loading_percent_nminus1", "max_loading_nminus1_percent"]))
    net.line[spelling] = random.choice([np.nan, 120.0], len(net.line))

    unit("gen", anywhere(), price=1.0, in_service=False, slack=maybe(0.3))
    unit("ext_grid", anywhere(), -40.0, 120.0, in_service=(has_grid := maybe()), vm_pu=1.0)
    unit("ext_grid", anywhere(), 0.0, 60.0, in_service=maybe(0.5), va_degree=0.0)
    unit("gen", anywhere(), 5.0, 120.0, slack=not has_grid or maybe(0.3), scaling=0.5)
    unit("gen", anywhere(), high=150.0, max_reserve_mw=70.0)
    unit("gen", dead)
    unit("sgen", middle, high=50.0)
    unit("storage", anywhere(), -30.0, 30.0, price=-random.uniform(10, 60))
    unit("load", fused, high=20.0, price=-random.uniform(20, 80))
    curved = add_unit(net, "gen", ring[3], None, high=100.0, index=next(labels))
    pp.create_pwl_cost(net, curved, "gen", [[0, 30, 15], [30, 100, 45]])
    pp.create_gen(net, anywhere(), 20.0, scaling=0.5, controllable=False, index=next(labels))
    for at in (*ring[1:], middle, dead, off):
        pp.create_load(net, at, random.uniform(20, 50), scaling=random.uniform(0.7, 1.1), index=next(labels))
    pp.create_load(net, low, 8.0, in_service=maybe(0.5), index=next(labels))
    pp.create_storage(net, anywhere(), 4.0, 10.0, scaling=0.5, controllable=False, index=next(labels))
    pp.create_ward(net, anywhere(), 3.0, 1.0, 2.0, 1.0, index=next(labels))
    pp.create_xward(net, anywhere(), 2.0, 1.0, 1.0, 1.0, 1.0, 20.0, 1.0, index=next(labels), in_service=maybe())
    pp.create_shunt(net, anywhere(), 1.0, p_mw=0.7, step=2, max_step=2, vn_kv=100.0, index=next(labels))
    pp.create_motor(net, middle, 4.0, 0.9, efficiency_percent=90, loading_percent=80, index=next(labels))

    other = [bus() for _ in range(1 + maybe())]
    if len(other) > 1:
        line(*other, parallel=2)
    unit("ext_grid" if maybe(0.5) else "gen", other[0])
    net.gen.loc[(net.gen["bus"] == other[0]), "slack"] = True
    unit("sgen", other[-1], in_service=maybe())
    pp.create_load(net, other[-1], 40.0, name="uncertain", index=next(labels))
    pp.create_dcline(net, anywhere(), other[0], random.choice([-10, 10]), 2.0, 0.2, 1.0, 1.0, index=next(labels))
    plant = {"name": "uncertain", "min_p_mw": 0.0, "max_p_mw": 80.0}
    pp.create_sgen(net, anywhere(), 50.0, scaling=0.8, controllable=False, index=next(labels), **plant)
    pp.create_sgen(net, dead, 10.0, controllable=False, index=next(labels), **plant)
    pp.create_gen(net, anywhere(), 30.0, controllable=maybe(0.5), index=next(labels), **plant)
    pp.create_load(net, anywhere(), 25.0, name="uncertain", index=next(labels))
    net.poly_cost = net.poly_cost.sample(frac=1, random_state=seed)
    return net
