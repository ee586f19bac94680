"""Seeded nets with every element that AC flows handle, and the options of `runpp` that they keep."""

import copy
import functools

import numpy as np
import pandapower as pp
import pandas as pd
from pandapower.control.util.auxiliary import create_q_capability_characteristics_object

from tests.grid.nets import KV, add_line, add_trafo, add_trafo3w, add_unit, empty

SHARES = ["const_z_p_percent", "const_i_p_percent", "const_z_q_percent", "const_i_q_percent"]
SVC = {"x_l_ohm": 1, "x_cvar_ohm": -10, "thyristor_firing_angle_degree": 145}


def plain_net(seed):
    """Every table that the fast solver takes. Buses 0 to 5 form a ring, and 7 is at the end of a spur."""
    return copy.deepcopy(_plain_net(seed))


@functools.cache
def _plain_net(seed):
    random = np.random.default_rng(seed)
    net = empty()
    net.sn_mva = float(random.choice([1, 100]))
    pp.create_buses(net, 11, [KV] * 8 + [20.0, 10.0, 20.0])
    for start, end in [(0, 1), (1, 2), (2, 3), (3, 4), (4, 5), (5, 0), (6, 4), (3, 7), (0, 3), (1, 4)]:
        add_line(net, start, end, random.uniform(70, 110), random.uniform(5, 20), parallel=1 + (start == 1))
    net.line["c_nf_per_km"] = random.uniform(0, 900, len(net.line))
    net.line["g_us_per_km"] = random.uniform(0, 5, len(net.line))
    pp.create_switch(net, 4, 9, "l", closed=False)
    pp.create_switch(net, 2, 6, "b")
    pp.create_switch(net, 8, 10, "b", z_ohm=0.1)
    tap = {"tap_side": "hv", "tap_neutral": 0, "tap_step_percent": 1.5, "tap_changer_type": "Ratio"}
    add_trafo(net, 1, 8, 50.0, tap_pos=int(random.integers(-2, 3)), shift_degree=150, **tap)
    add_trafo3w(net, (2, 8, 9), shift_mv_degree=150, shift_lv_degree=30)
    pp.create_impedance(net, 0, 2, 0.01, 0.2, 100.0, rtf_pu=0.012, bf_pu=0.01, gt_pu=0.001)
    pp.create_dcline(net, 0, 5, random.uniform(-10, 10), 2.0, 0.1, 1.02, 1.01)
    pp.create_ward(net, 4, *random.uniform(0, 3, 4))
    pp.create_xward(net, 3, *random.uniform(0, 3, 4), 1.0, 60.0, 1.01)
    pp.create_shunt(net, 2, random.uniform(-8, 8), 0.2, step=2, max_step=2)
    pp.create_svc(net, 4, set_vm_pu=1.0, in_service=False, **SVC)
    pp.create_ssc(net, 4, 0.1, 20.0, 1.0, in_service=False)
    pp.create_motor(net, 10, 3.0, 0.85)
    pp.create_loads(net, [0, 1, 2, 4, 6, 7, 10], random.uniform(15, 35, 7), random.uniform(2, 10, 7), scaling=0.9)
    pp.create_sgen(net, 4, 10.0, 6.0, scaling=0.5, min_q_mvar=-4.0, max_q_mvar=4.0, controllable=False)
    add_unit(net, "ext_grid", 0, 20.0, high=200.0, vm_pu=1.02)
    for bus in (1, 5):
        limits = {"min_q_mvar": -25.0, "max_q_mvar": random.uniform(15, 40)}
        add_unit(net, "gen", bus, random.uniform(15, 40), high=random.uniform(150, 200), vm_pu=1.01, **limits)
    add_unit(net, "sgen", 7, 10.0, high=20.0, q_mvar=3.0)
    add_unit(net, "storage", 3, -25.0, -10.0, 10.0, q_mvar=1.0)
    pp.create_group(net, ["line", "ward", "motor"], [[2], [0], [0]], name="scheme")
    return net


def _options(**options):
    return lambda net, random: pp.set_user_pf_options(net, **options)


def _voltage_dependent(net, random):
    net.load[SHARES] = random.uniform(0, 50, (len(net.load), 4))


def _ignored_shares(net, random):
    _voltage_dependent(net, random)
    pp.set_user_pf_options(net, voltage_depend_loads=False)


def _svc(net, random):
    pp.create_svc(net, 7, set_vm_pu=random.uniform(1.0, 1.01), **SVC)


def _fixed_svc(net, random):
    pp.create_svc(net, 7, 100, -1000, 1.0, random.uniform(140, 150), controllable=False)


def _ssc(net, random):
    pp.create_ssc(net, 7, 0.1, 20.0, random.uniform(1.0, 1.01))


def _fixed_ssc(net, random):
    pp.create_ssc(net, 7, 0.1, 40.0, vm_internal_pu=random.uniform(1.0, 1.03), controllable=False)


def _capability_curves(net, random):
    points = {"p_mw": [0.0, 200.0], "q_min_mvar": [-30.0, -20.0], "q_max_mvar": [random.uniform(10, 25), 8.0]}
    net["q_capability_curve_table"] = pd.DataFrame({"id_q_capability_curve": 0, **points})
    net.gen["id_q_capability_characteristic"] = pd.array([0, 0], dtype="Int64")
    net.gen["curve_style"] = "straightLineYValues"
    create_q_capability_characteristics_object(net)
    pp.set_user_pf_options(net, enforce_q_lims=True)


def _warm_lines(net, random):
    net.line["temperature_degree_celsius"] = random.uniform(20, 90, len(net.line))
    net.line["alpha"] = 0.004
    pp.set_user_pf_options(net, consider_line_temperature=True)


def _heated_lines(net, random):
    net.line["tdpf"] = net.line.index % 2 == 0
    net.line["conductor_outer_diameter_m"] = 0.03
    net.line["mc_joule_per_m_k"] = 1500.0
    pp.set_user_pf_options(net, tdpf=True, tdpf_delay_s=float(random.choice([0, 600])) or None)


def _second_grid(net, random):
    add_unit(net, "ext_grid", 4, random.uniform(15, 40), high=60.0, vm_pu=1.0)


# What each adds to a plain net, and whether the fast solver still takes it.
FEATURES = {
    "plain": (_options(), True),
    "second ext_grid": (_second_grid, True),
    "trafo_model": (_options(trafo_model="pi"), True),
    "trafo_loading": (_options(trafo_loading="power"), True),
    "trafo3w_losses": (_options(trafo3w_losses="star"), True),
    "switch_rx_ratio": (_options(switch_rx_ratio=0.2), True),
    "solver settings": (_options(tolerance_mva=1e-7, init="dc", numba=True), True),
    "consider_line_temperature": (_warm_lines, True),
    "voltage_depend_loads": (_ignored_shares, True),
    "voltage-dependent loads": (_voltage_dependent, False),
    "neglect_open_switch_branches": (_options(neglect_open_switch_branches=True), False),
    "enforce_q_lims": (_options(enforce_q_lims=True), False),
    "delta_q": (_options(enforce_q_lims=True, delta_q=2.0), False),
    "capability curves": (_capability_curves, False),
    "tdpf": (_heated_lines, False),
    "svc": (_svc, False),
    "fixed svc": (_fixed_svc, False),
    "ssc": (_ssc, False),
    "fixed ssc": (_fixed_ssc, False),
}


def net_with(seed, *features):
    net = plain_net(seed)
    for feature in features:
        FEATURES[feature][0](net, np.random.default_rng(seed))
    return net


def without_vector_groups(net):
    """On its own, `runpp` cannot solve a net with both these and compensators."""
    net.trafo["shift_degree"] = 0.0
    net.trafo3w[["shift_mv_degree", "shift_lv_degree"]] = 0.0
    return net


def two_buses(*ratings, x=10.0):
    """An unlimited ext_grid at 10 per MW at bus 0, and a line to bus 1 for each rating."""
    net = empty()
    pp.create_buses(net, 2, KV)
    add_unit(net, "ext_grid", 0, 10.0, np.nan, np.nan)
    for rating in ratings:
        add_line(net, 0, 1, rating, x)
    return net


def every_outage(net):
    names = ("line", "trafo", "trafo3w", "impedance", "ext_grid", "gen", "sgen", "load", "storage", "dcline", "bus")
    return {name: {"index": net[name].index.unique().tolist()} for name in (*names, "group")}
