"""A net that can be worked by hand, for everything that is built on a dispatch with the operator's options.

Two lines of 100 MW, which bear 150 MW for a while, and a link of 20 MW join a cheap unit to a town. The town draws
200 MW, a spur 10 MW more, and its wind gives 30 MW. So the schedule sends 180 MW. With the link at 20 MW, the cheap
unit may give 170 MW, and must go down to 120 MW once a line is lost.
"""

import numpy as np
import pandapower as pp
import pandas as pd

from tests.grid.nets import KV, add_line, add_unit, empty

LEVERS = {"curative": True, "controls": "all", "objective": "redispatch", "islanding": "secure"}
OUTAGES = {"group": {"name": ["north circuit"]}, "line": {"index": [2]}}


def corridor():
    net = empty()
    pp.create_buses(net, 3, KV, name=["plant", "town", "spur"])
    for start, end in [(0, 1), (0, 1), (1, 2)]:
        add_line(net, start, end, 100.0, 10.0)
    net.line["max_loading_percent_temporary"] = 150.0
    pp.create_loads(net, [1, 2], [200.0, 10.0])
    offers = {f"reserve_{product}_eur_per_mw": 1.0 for product in ("up", "down", "con")}
    add_unit(net, "gen", 0, 10.0, 0.0, 300.0, p_mw=0.0, slack=True, **offers)
    add_unit(net, "gen", 1, 30.0, 0.0, 400.0, p_mw=0.0, name="peaker", **offers)
    net.poly_cost["redispatch_up_eur_per_mw"], net.poly_cost["redispatch_down_eur_per_mw"] = (
        [10.0, 30.0],
        [-10.0, -30.0],
    )
    pp.create_sgen(net, 1, 30.0, name="wind", min_p_mw=0.0, max_p_mw=60.0, controllable=False)
    pp.create_dcline(net, 0, 1, 0.0, 0.0, 0.0, 1.0, 1.0, max_p_mw=20.0)
    pp.create_group(net, ["line"], [[0]], name="north circuit")
    return net


def history(hours=12):
    """Forecasts of 30 MW, and outcomes within 4 MW of them."""
    forecast = pd.DataFrame({"wind": 30.0}, pd.date_range("2024-03-01", periods=hours, freq="h", name="time"))
    return forecast, forecast + np.random.default_rng(0).uniform(-4, 4, (hours, 1))
