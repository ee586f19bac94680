"""The 24-bus case of Maghami, Ursavas and Cherukuri, its wind, and a made-up day on it.

Lines and load shares are from Ordoudis, Pinson, Morales and Zugno, "An Updated Version of the IEEE RTS 24-Bus System
for Electricity Market and Power System Operation Studies" (DTU, 2016).
"""

from __future__ import annotations

from typing import Any

import numpy as np
import pandapower as pp
import pandas as pd

from pp_wdro.options.checked import require_count

__all__ = ["rts24", "rts24_day", "rts24_samples"]

_KV, _BASE_MVA, _TOTAL_LOAD_MW = 230.0, 100.0, 2900.0
_WIND_BUSES = (3, 5, 7, 16, 21, 23)
# fmt: off
# From, to, reactance in per unit, rating in MW.
_LINES = (
    (1, 2, 0.0146, 175), (1, 3, 0.2253, 175), (1, 5, 0.0907, 350), (2, 4, 0.1356, 175), (2, 6, 0.205, 175),
    (3, 9, 0.1271, 175), (3, 24, 0.084, 400), (4, 9, 0.111, 175), (5, 10, 0.094, 350), (6, 10, 0.0642, 175),
    (7, 8, 0.0652, 350), (8, 9, 0.1762, 175), (8, 10, 0.1762, 175), (9, 11, 0.084, 400), (9, 12, 0.084, 400),
    (10, 11, 0.084, 400), (10, 12, 0.084, 400), (11, 13, 0.0488, 500), (11, 14, 0.0426, 500), (12, 13, 0.0488, 500),
    (12, 23, 0.0985, 500), (13, 23, 0.0884, 500), (14, 16, 0.0594, 500), (15, 16, 0.0172, 500), (15, 21, 0.0249, 1000),
    (15, 24, 0.0529, 500), (16, 17, 0.0263, 500), (16, 19, 0.0234, 500), (17, 18, 0.0143, 500), (17, 22, 0.1069, 500),
    (18, 21, 0.0132, 1000), (19, 20, 0.0203, 1000), (20, 23, 0.0112, 1000), (21, 22, 0.0692, 500),
)
# Bus, least and most MW, most reserve, and the prices of energy, of up and contingency reserve, and of down reserve.
_UNITS = (
    (1, 30.4, 152, 40, 13.32, 15, 11),
    (2, 30.4, 152, 40, 13.32, 15, 11),
    (7, 75, 350, 70, 20.7, 24, 16),
    (13, 206.85, 591, 180, 20.93, 25, 17),
    (15, 12, 60, 60, 26.11, 28, 23),
    (15, 54.25, 155, 30, 10.52, 16, 7),
    (16, 54.25, 155, 30, 10.52, 16, 7),
    (18, 100, 400, 0, 6.02, 0, 0),
    (21, 100, 400, 0, 5.47, 0, 0),
    (22, 300, 300, 0, 0, 0, 0),
    (23, 108.5, 310, 60, 10.52, 14, 8),
    (23, 140, 350, 40, 10.89, 16, 8),
)
_LOAD_PERCENT = {
    1: 3.8, 2: 3.4, 3: 6.3, 4: 2.6, 5: 2.5, 6: 4.8, 7: 4.4, 8: 6.0, 9: 6.1,
    10: 6.8, 13: 9.3, 14: 6.8, 15: 11.1, 16: 3.5, 18: 11.7, 19: 6.4, 20: 4.5,
}
# Where to draw each bus.
_PLACES = (
    (2, 0), (5, 0), (0, 4), (2, 2.4), (4, 1.8), (8.5, 3), (8, 0), (9.5, 1.2), (3.5, 4), (6, 4), (3.5, 5.5), (6, 5.5),
    (9, 7), (3.5, 7.3), (0, 8), (2, 9), (2, 11), (1.2, 12.5), (4.8, 9.2), (6.6, 9.6), (-0.6, 11.6), (4.2, 12),
    (8.2, 10), (0, 5.8),
)
# For each unit in the day: MW an hour, the cost of a start, the least hours on and off, and the hours on before the
# day (below 0: off). The two nuclear units and the water at bus 22 must run.
_DYNAMICS = (
    (80, 900, 4, 3, 12), (80, 900, 4, 3, 12), (200, 1500, 3, 2, 6), (260, 3000, 4, 3, 6), (60, 150, 1, 1, -8),
    (70, 1100, 6, 4, 24), (70, 1100, 6, 4, 24), (120, 0, 0, 0, 24), (120, 0, 0, 0, 24), (300, 0, 0, 0, 24),
    (130, 2200, 6, 4, 24), (110, 2800, 8, 6, 24),
)
_MUST_RUN = (7, 8, 9)
# Each hour's load, in percent of the case's.
_DAY_PERCENT = (74, 72, 71, 71, 72, 75, 81, 87, 91, 91, 89, 88, 86, 85, 85, 87, 90, 93, 94, 93, 90, 86, 81, 77)
# fmt: on


def rts24() -> pp.pandapowerNet:
    """12 units, 34 lines, 2900 MW of load, and six wind plants of 200 MW that are forecast at 100 MW.

    Buses are named "1" to "24" and indexed from 0.
    """
    net = pp.create_empty_network(name="rts24", sn_mva=_BASE_MVA)
    pp.create_buses(net, 24, _KV, name=[str(number) for number in range(1, 25)], geodata=list(_PLACES))
    start, end, reactance, rating = np.array(_LINES).T
    pp.create_lines_from_parameters(
        net,
        start.astype(int) - 1,
        end.astype(int) - 1,
        length_km=1.0,
        r_ohm_per_km=0.0,
        x_ohm_per_km=reactance * _KV**2 / _BASE_MVA,
        c_nf_per_km=0.0,
        max_i_ka=rating / (np.sqrt(3) * _KV),
        max_loading_percent=100.0,
    )
    bus, least, most, reserve, energy, up, down = np.array(_UNITS).T
    units = pp.create_gens(net, bus.astype(int) - 1, 0.0, min_p_mw=least, max_p_mw=most, controllable=True)
    net.gen["slack"] = net.gen.index == 0
    net.gen["max_reserve_mw"] = reserve
    net.gen["reserve_up_eur_per_mw"], net.gen["reserve_down_eur_per_mw"] = up, down
    net.gen["reserve_con_eur_per_mw"] = up
    pp.create_poly_costs(net, units, "gen", cp1_eur_per_mw=energy)
    shares = np.array(list(_LOAD_PERCENT.values())) / 100
    pp.create_loads(net, [number - 1 for number in _LOAD_PERCENT], shares * _TOTAL_LOAD_MW)
    wind_buses = [number - 1 for number in _WIND_BUSES]
    pp.create_sgens(net, wind_buses, 100.0, name=_wind_names(), min_p_mw=0.0, max_p_mw=200.0, controllable=False)
    return net


def rts24_samples(n: int = 50, seed: Any = None) -> pd.DataFrame:
    """`n` outputs of the six plants: normal around 100 MW, truncated to 80 to 120 MW.

    The variance is 20, and the covariance is 16 within each of two independent groups of three.
    """
    require_count("n", n)
    random = np.random.default_rng(seed)
    mixing = np.linalg.cholesky(np.kron(np.eye(2), 16 + 4 * np.eye(3)))
    errors = np.zeros((0, 6))
    while len(errors) < n:
        drawn = random.standard_normal((n, 6)) @ mixing.T
        errors = np.vstack([errors, drawn[(np.abs(drawn) <= 20).all(axis=1)]])
    return pd.DataFrame(100 + errors[:n], columns=_wind_names())


def rts24_day(n: int = 100, seed: Any = 0) -> tuple[pp.pandapowerNet, pd.DataFrame, pd.DataFrame]:
    """`(net, profiles, errors)` for `plan`: the 24-bus case over 24 hours, with `n` samples of the wind's error.

    The units have ramps, start costs and minimum times, and bus 6 has a battery of 100 MW and 400 MWh. The wind is
    strongest before dawn, and drops as the evening load rises. All of this is made up.
    """
    net = rts24()
    net.name = "rts24_day"
    ramp, start_cost, least_on, least_off, hours_on = np.array(_DYNAMICS, dtype=float).T
    net.gen["ramp_up_mw_per_h"] = net.gen["ramp_down_mw_per_h"] = ramp
    net.gen["committable"] = ~net.gen.index.isin(_MUST_RUN)
    net.gen["start_cost_eur"] = start_cost
    net.gen["min_up_h"] = least_on
    net.gen["min_down_h"] = least_off
    net.gen["initial_on_h"] = hours_on
    battery = pp.create_storage(
        net, 5, 0.0, 400.0, soc_percent=50.0, name="battery", min_p_mw=-100.0, max_p_mw=100.0, controllable=True
    )
    net.storage["charge_efficiency"] = net.storage["discharge_efficiency"] = 0.95
    net.storage["max_reserve_mw"] = 40.0
    net.storage[["reserve_up_eur_per_mw", "reserve_down_eur_per_mw", "reserve_con_eur_per_mw"]] = 6.0
    pp.create_poly_cost(net, battery, "storage", cp1_eur_per_mw=0.0)

    hours = np.arange(24)
    profiles = {f"load:{load}": p_mw * np.array(_DAY_PERCENT) / 100 for load, p_mw in net.load["p_mw"].items()}
    for delay, name in enumerate(_wind_names()):  # A front crosses the plants, an hour apart.
        profiles[name] = 90 + 30 * np.cos(2 * np.pi * (hours - 2 - delay) / 24)
    stamps = pd.date_range("2026-01-15", periods=24, freq="h", name="time")
    return net, pd.DataFrame(profiles, stamps).round(2), rts24_samples(n, seed) - 100


def _wind_names() -> list[str]:
    return [f"wind_{number}" for number in _WIND_BUSES]
