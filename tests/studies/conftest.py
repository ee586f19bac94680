import numpy as np
import pandapower as pp
import pandas as pd
import pytest


@pytest.fixture(scope="session")
def triangle():
    """Three buses, three units and two wind plants. Tests that change it take a copy."""
    net = pp.create_empty_network()
    pp.create_buses(net, 3, 110.0)
    for start, end in ((0, 1), (1, 2), (0, 2)):
        pp.create_line_from_parameters(net, start, end, 10, 0, 0.4, 0, 1.0, max_loading_percent=100.0)
    for bus, price in enumerate((10.0, 20.0, 30.0)):
        unit = pp.create_gen(net, bus, 0.0, min_p_mw=0.0, max_p_mw=200.0, slack=bus == 0, controllable=True)
        pp.create_poly_cost(net, unit, "gen", price)
    for product in ("up", "down", "con"):
        net.gen[f"reserve_{product}_eur_per_mw"] = [1.0, 2.0, 3.0]
    pp.create_load(net, 2, 220.0)
    pp.create_sgens(net, [0, 1], 30.0, name=["north", "south"], min_p_mw=0.0, max_p_mw=60.0, controllable=False)
    return net


@pytest.fixture
def history():
    """Five days of hourly forecasts and outcomes."""
    random = np.random.default_rng(0)
    hours = pd.date_range("2024-03-01", periods=120, freq="h")
    forecast = pd.DataFrame(random.uniform(15, 45, (120, 2)), hours, ["north", "south"])
    return forecast, (forecast + random.normal(0, 4, forecast.shape)).clip(0, 60)
