"""Plans on the random nets and options of `tests/operations/draws.py`, with ramps and loads that change."""

import numpy as np
import pandas as pd
import pytest

import pp_wdro
from tests.operations.draws import draw
from tests.operations.test_properties import SEEDS, TOLERANCE_MW, rows_of
from tests.replay import EXCESSES, replay_table

pytestmark = pytest.mark.filterwarnings("ignore::pp_wdro.DispatchWarning")
STEP_COUNT = 3


def with_profiles(case, seed):
    random, net = np.random.default_rng(seed), case.net
    for name in ("gen", "sgen", "ext_grid", "storage"):
        for column in ("ramp_up_mw_per_h", "ramp_down_mw_per_h"):
            net[name][column] = random.choice([np.nan, 15.0, 40.0], len(net[name]))
    net.storage["charge_efficiency"], net.storage["discharge_efficiency"] = 0.9, 0.8
    fixed = net.load.index.difference(case.outcomes["load"].columns if "load" in case.outcomes else [])
    levels = random.uniform(0.7, 1.1, (STEP_COUNT, 1))
    return {("load", "p_mw"): pd.DataFrame(levels * net.load.loc[fixed, "p_mw"].to_numpy(), columns=fixed)}


@pytest.mark.parametrize("seed", SEEDS[::2])
def test_a_random_plan_holds_in_pandapower_and_between_its_steps(seed):
    case = draw(seed)
    print(case.features, case.options)
    profiles = with_profiles(case, seed)
    options = case.options | ({"method": "scenario", "sample_kind": "output"} if case.outcomes else {})
    try:
        day = pp_wdro.plan(case.net, profiles, case.samples, **options)
    except pp_wdro.InfeasibleDispatch as error:
        assert error.step in range(STEP_COUNT)
        return

    path = []
    if case.outcomes:
        total = sum(frame.sum(axis=1) for frame in case.outcomes.values())
        path = [total.argmin(), total.argmax(), total.argmin()]
    for step in range(STEP_COUNT):
        replayed = replay_table(day.net(step), rows_of(case.outcomes, path[step : step + 1]), paid=True)
        assert (replayed[EXCESSES] <= TOLERANCE_MW).all(axis=None), replayed.to_string()
    if case.outcomes:
        broken = day.validate(rows_of(case.outcomes, path)).violations["limit"]
        assert not broken.str.contains("ramp|energy|reserve").any()
