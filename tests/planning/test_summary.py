import itertools
from dataclasses import replace

import pytest

import pp_wdro
from pp_wdro import DispatchWarning
from pp_wdro.planning.solve import SolvedPlan
from pp_wdro.planning.step_table import step_table
from tests.planning.small import INTACT, errors, loads, two_towns


@pytest.fixture(scope="module")
def day():
    return pp_wdro.plan(two_towns(), loads(80, 90), errors(-5, 5), theta=0, progress=False)


def test_a_secure_plan_gives_one_risk_and_says_that_it_is_for_each_step(day):
    assert str(day).splitlines()[:4] == [
        "Plan of 2 steps (2 h): secure against every outage.",
        f"  It costs {day.cost:,.2f}.",
        "  Hold up to 10.0 MW up and 10.0 MW down for forecast errors, and 70.0 MW for outages.",
        "  Risk, if the samples hold: at most 5% of each step's outcomes break a limit; "
        "on average 0.1 of 2 steps may fail.",
    ]
    assert str(day).count("%") == 1
    assert all(f"Assumed: {text}" in day.details() for text in day.assumptions)


def test_too_few_samples_do_not_promise_epsilon():
    with pytest.warns(DispatchWarning, match="samples"):
        day = pp_wdro.plan(two_towns(), loads(80), errors(*range(-5, 5)), **INTACT)
    assert day.steps["risk"].iloc[0] >= 1 - 0.1 ** (1 / 10) - 1e-9
    assert "at most 5%" not in str(day)


def test_overloads_and_a_missing_risk_are_said():
    net = two_towns()
    net.gen["in_service"] = [True, False]
    with pytest.warns(DispatchWarning):
        day = pp_wdro.plan(net, loads(80, 150), overload_cost=100, progress=False)
    assert day.steps["overload_mw"].tolist() == pytest.approx([0, 30])
    for part in ("NOT secure", "overloads of up to 30.0 MW in 1 step", "no forecast error", "1 skipped outage"):
        assert part in str(day)


LIMITS = [
    ({"overload_mw": 12_345.6}, ["NOT secure", "overloads of up to 12345.6 MW"]),
    ({"ac_diverged_outages": 1_234, "secured_outages": 15_000}, ["NOT secure", "up to 1,234 outages"]),
    ({"shed_mw": 1_000.0}, ["SHED", "8,760,000 MWh shed"]),
    ({"armed_mw": 12_345.0, "shedding_outages": 1_000}, ["ARMED", "12,345 MW armed for 1,000 outages"]),
    ({"lost_load_mw": 12_345.0, "unserved_mw": 0.01}, ["12,345 MW cut off", "0.010 MW unserved"]),
    (
        {"skipped_outages": 1_000, "secured_outages": 15_000, "skipped_load_mw": 1e4, "skipped_generation_mw": 2e4},
        ["1,000 skipped outages", "20,000 MW of generation and 10,000 MW of load"],
    ),
]


def test_nothing_that_limits_secure_drops_out_of_eight_lines(day):
    large = {column: 12_345.0 for column in day.steps if column.startswith("reserve")}
    large |= {"outages": 16_000, "secured_outages": 16_000, "capped_plants": 3, "action_count": 9, "starts": 2}
    year = day.steps.iloc[[0] * 8760].assign(**large)
    for chosen in itertools.product([False, True], repeat=len(LIMITS)):
        limits = list(itertools.compress(LIMITS, chosen))
        steps = year.assign(**{column: value for columns, _ in limits for column, value in columns.items()})
        text = str(replace(day, steps=steps, cost=1e10, gap=0.00123))
        assert len(text.splitlines()) <= 8
        assert max(map(len, text.splitlines())) <= 120, text
        assert [part for _, parts in limits for part in parts if part not in text] == []


def test_the_steps_count_starts_and_shed_load():
    net = two_towns()
    result = pp_wdro.run_scdispatch(net, **INTACT)
    net.res_gen[["on", "started"]] = [[True, True], [False, False]]
    net.res_sgen[["on", "started"]] = [[True, False]]
    net.res_load[["shed_mw", "armed_mw"]] = [[7.0, 3.0]]
    solved = SolvedPlan([net], [result], [500.0], 0.0, [], {})
    row = step_table(loads(0).index, [2.0], solved).iloc[0]
    assert row[["cost", "units_on", "starts", "start_cost"]].tolist() == pytest.approx([1700, 1, 1, 500])
    assert row[["demand_mw", "shed_mw", "armed_mw"]].tolist() == pytest.approx([87, 7, 3])
