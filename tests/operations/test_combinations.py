"""Random outage lists and options, against the full program and against power flows."""

import copy

import pandapower as pp
import pytest

import pp_wdro
from tests.grid.nets import dispatch
from tests.operations.cases import operator_case, random_options
from tests.replay import EXCESSES, replay_table

pytestmark = pytest.mark.filterwarnings("ignore::pp_wdro.DispatchWarning")


@pytest.mark.parametrize("seed", [1, 3, 7, 9, 10])
def test_decomposed_equals_full_and_holds_in_power_flows(seed):
    net, samples = operator_case(seed, islands=1 + (seed % 4 >= 2))
    options = random_options(seed, net, outages=7) | {"overload_cost": 80.0, "curtailment_cost": None}
    result = dispatch(net, samples, **options)
    assert dispatch(copy.deepcopy(net), samples, formulation="full", **options).cost == pytest.approx(
        result.cost, rel=1e-6
    )

    covered = samples[result.uncertainty_set.contains(samples)]
    assert replay_table(net, covered.loc[[covered.sum(axis=1).idxmin()]], paid=True)[EXCESSES].max().max() <= 1e-5
    assert pp_wdro.validate(net, samples).violation_probability <= result.certified_risk + 1e-9


def test_bus_prices_are_slopes_with_every_kind_of_outage():
    net, samples = operator_case(3, islands=2)
    cases = {"line": {"index": [2, 3, 9]}, "bus": {"index": [6]}, "group": {"index": [0, 1]}, "dcline": {"index": [0]}}
    options = {"nminus1_cases": cases, "islanding": "secure", "curative": True, "controls": {"dcline": {"index": [0]}}}
    here = dispatch(net, samples, overload_cost=80.0, **options).cost
    for bus in (6, 10, 12):
        slopes = []
        for mw in (-0.01, 0.01):
            pp.create_load(changed := copy.deepcopy(net), bus, mw)
            slopes.append((dispatch(changed, samples, overload_cost=80.0, **options).cost - here) / mw)
        assert slopes[0] - 5e-3 <= net.res_bus.at[bus, "lam_p"] <= slopes[1] + 5e-3
