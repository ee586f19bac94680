"""Seeded random plans against second routes: the steps alone, the full program, enumeration, and power flows."""

import copy
import itertools
from dataclasses import replace

import numpy as np
import pandapower as pp
import pandas as pd
import pytest

import pp_wdro
from pp_wdro.dispatch.master.angles import Angles
from pp_wdro.horizon import whole
from pp_wdro.solving.together import Together
from tests.ac_replay import ac_replay
from tests.operations.cases import operator_case
from tests.planning.small import one_bus, ramps, random_plan
from tests.replay import replay

pytestmark = pytest.mark.filterwarnings("ignore::pp_wdro.DispatchWarning")
TOLERANCE = 1e-5


def step_net(net, profiles, step):
    own = copy.deepcopy(net)
    own.load["p_mw"] = profiles.iloc[step].to_numpy()
    return own


def test_without_ramps_or_storage_a_plan_costs_the_sum_of_its_steps():
    net, profiles, errors, options = random_plan(0)
    net.gen = net.gen.drop(columns=list(ramps(0)))
    net.storage["in_service"] = False
    day = pp_wdro.plan(net, profiles, errors, **options)
    hours = np.array(options.pop("step_minutes")) / 60
    nets = [step_net(net, profiles, step) for step in profiles.index]
    alone = [pp_wdro.run_scdispatch(own, errors, sample_kind="error", **options).cost for own in nets]
    assert day.cost == pytest.approx(hours @ alone, rel=1e-7)


@pytest.mark.parametrize(
    ("seed", "costs", "more"),
    [(1, "linear", {}), (2, "quadratic", {}), (3, "free", {"curative": True}), (4, "piecewise", {"commitment": True})],
)
def test_the_full_program_gives_the_same_cost(seed, costs, more):
    net, profiles, errors, options = random_plan(seed, steps=3, costs=costs, starts="commitment" in more)
    fast, full = (
        pp_wdro.plan(net, profiles, errors, formulation=each, **options, **more) for each in ("decomposed", "full")
    )
    assert fast.cost == pytest.approx(full.cost, rel=1e-6)


@pytest.mark.parametrize(
    ("seed", "more"),
    [(14, {}), (15, {"curative": True, "shedding_cost": 500.0}), (16, {"commitment": True, "method": "joint"})],
)
def test_angles_in_the_master_change_no_cost(seed, more, monkeypatch):
    net, profiles, errors, options = random_plan(seed, steps=3, starts="commitment" in more)
    net.line["max_loading_percent"] = 70.0
    dense = pp_wdro.plan(net, profiles, errors, **(options | more))
    sparse_cuts = []
    weighted_flows = Angles.weighted_flows
    monkeypatch.setattr(Angles, "weighted_flows", lambda *given: sparse_cuts.append(1) or weighted_flows(*given))
    monkeypatch.setattr("pp_wdro.run_steps._needs_angles", lambda *_: True)
    assert pp_wdro.plan(net, profiles, errors, **(options | more)).cost == pytest.approx(dense.cost, rel=1e-6)
    assert sparse_cuts


def outputs_along(day, errors, path):
    """Steps by units, for the gens and for the store: what each injects if these samples come true."""
    shortfall = -errors.iloc[list(path)].sum(axis=1).to_numpy()[:, None]
    gens = day.output["res_gen.p_mw"] + day.output["res_gen.participation"] * shortfall
    store = -day.output["res_storage.p_mw"] + day.output["res_storage.participation"] * shortfall
    return gens.to_numpy(), store.to_numpy()[:, 0]


@pytest.mark.parametrize(
    ("seed", "more"),
    [
        (5, {}),
        (6, {"curative": True}),
        (7, {"commitment": True}),
        (8, {"commitment": True, "method": "boxset", "theta": 0.0, "epsilon": 0.01}),
    ],
)
def test_every_limit_ramp_and_energy_holds_along_paths_between_the_extreme_samples(seed, more):
    net, profiles, errors, options = random_plan(seed, steps=3, starts="commitment" in more)
    del options["overload_cost"]
    day = pp_wdro.plan(net, profiles, errors, **(options | more))
    extremes = errors.sum(axis=1).agg(["idxmin", "idxmax"]).tolist()
    for step in profiles.index:
        assert replay(day.net(step), 30 + errors.loc[extremes]) <= TOLERANCE

    hours = np.array(options["step_minutes"]) / 60
    between = ((hours[1:] + hours[:-1]) / 2)[:, None]
    on = day.output["res_gen.on"].to_numpy() if "commitment" in more else np.ones((3, 5), dtype=bool)
    jump = np.where(on[1:] != on[:-1], net.gen["min_p_mw"], 0.0)
    up, down = (np.maximum(between * net.gen[column].fillna(np.inf).to_numpy(), jump) for column in ramps(0))
    store = net.storage.iloc[0]
    for path in itertools.product(extremes, repeat=3):
        gens, injected = outputs_along(day, errors, path)
        assert (np.diff(gens, axis=0) <= up + TOLERANCE).all() and (-np.diff(gens, axis=0) <= down + TOLERANCE).all()
        assert np.abs(gens[~on]).max(initial=0.0) <= TOLERANCE
        drawn = np.where(injected > 0, injected / store["discharge_efficiency"], injected * store["charge_efficiency"])
        energy = 0.6 * store["soc_percent"] - (hours * drawn).cumsum()
        assert energy.min() >= -TOLERANCE and energy.max() <= 60 + TOLERANCE
    assert day.output["res_storage.soc_percent"].iloc[-1, 0] >= store["soc_percent"] - TOLERANCE


def is_allowed(unit, on, hours):
    """Whether no run of this unit ends before its minimum time."""
    before = unit["initial_on_h"]
    state, length = (on[0], np.inf) if np.isnan(before) else (before > 0, abs(before))
    for now, more in zip(on, hours, strict=True):
        if now != state and length < unit["min_up_h" if state else "min_down_h"]:
            return False
        state, length = now, length + more if now == state else more
    return True


def cost_of_commitment(net, profiles, errors, options, on):
    """As a plan without commitment, in which a unit that is off is out of service."""
    net, switched = copy.deepcopy(net), net.gen.index[net.gen["committable"]]
    profiles = profiles.assign(**{f"gen:{unit}:in_service": own for unit, own in zip(switched, on, strict=True)})
    starts = 0.0
    for unit, own in zip(switched, on, strict=True):
        before = net.gen.at[unit, "initial_on_h"]
        was_on = [own[0] if np.isnan(before) else before > 0, *own[:-1]]
        starts += net.gen.at[unit, "start_cost_eur"] * sum(
            now and not was for now, was in zip(own, was_on, strict=True)
        )
        if before < 0 and own[0]:  # The limit of a start.
            most = max(
                net.gen.at[unit, "min_p_mw"], options["step_minutes"][0] / 60 * net.gen.at[unit, "ramp_up_mw_per_h"]
            )
            if not np.isnan(net.gen.at[unit, "ramp_up_mw_per_h"]):
                size = net.gen.at[unit, "max_p_mw"]
                profiles[f"gen:{unit}:max_p_mw"] = [min(most, size), *[size] * (len(profiles) - 1)]
    try:
        return starts + pp_wdro.plan(net, profiles, errors, **options).cost
    except pp_wdro.InfeasibleDispatch:
        return np.inf


@pytest.mark.parametrize(("seed", "costs"), [(10, "linear"), (11, "quadratic"), (12, "piecewise")])
def test_the_commitment_is_the_best_of_all(seed, costs):
    net, profiles, _, options = random_plan(seed, steps=2, costs=costs, starts=True)
    options["nminus1_cases"] = {"line": options["nminus1_cases"]["line"]}
    hours = np.array(options["step_minutes"]) / 60
    patterns = list(itertools.product([False, True], repeat=2))
    allowed = [[own for own in patterns if is_allowed(unit, own, hours)] for _, unit in net.gen.iloc[3:].iterrows()]
    costs = [cost_of_commitment(net, profiles, None, options, on) for on in itertools.product(*allowed)]
    day = pp_wdro.plan(net, profiles, commitment=True, **options)
    assert len(costs) > 1
    assert day.cost == pytest.approx(min(costs), rel=1e-6)
    assert day.gap <= 1e-6


def test_the_best_plan_lies_between_the_bound_and_the_cost(monkeypatch):
    net, profiles, errors, options = random_plan(13, steps=6, costs="quadratic", starts=True)
    net.gen["committable"] = True
    best = pp_wdro.plan(net, profiles, errors, commitment=True, gap=0, **options)
    monkeypatch.setattr(whole, "_FEW_DECISIONS", 0)
    loose = pp_wdro.plan(net, profiles, errors, commitment=True, gap=0.2, **options)
    assert 0 < loose.gap <= 0.2
    assert loose.cost / (1 + loose.gap) <= best.cost * (1 + 1e-7) <= loose.cost * (1 + 2e-7)


@pytest.mark.parametrize("proposals", [0, 1])
def test_at_the_time_limit_only_a_secure_plan_is_returned(proposals, monkeypatch):
    """The time is up after so many proposals of a search that would never be satisfied."""
    net, profiles, errors, options = random_plan(13, steps=3, starts=True)
    del options["overload_cost"]
    propose, calls = whole.JoinedSolver._propose, itertools.count()

    def until_the_time_is_up(solver, gap, dives):
        if next(calls) == proposals:
            solver._clock._limit = 1e-9
            solver._clock.tick()
        proposal = propose(solver, gap, dives)
        solver._bound -= 100
        return proposal

    monkeypatch.setattr(whole.JoinedSolver, "_propose", until_the_time_is_up)
    if not proposals:
        with pytest.raises(pp_wdro.SolverError, match="No dispatch was proved secure within"):
            pp_wdro.plan(net, profiles, errors, commitment=True, time_limit=600, **options)
        return
    with pytest.warns(pp_wdro.DispatchWarning, match="the best that was found within time_limit"):
        day = pp_wdro.plan(net, profiles, errors, commitment=True, time_limit=600, **options)
    assert day.gap > 0
    assert replay(day.net(1), 30 + errors.iloc[:2]) <= TOLERANCE


def test_a_bound_above_a_known_plan_proves_nothing(monkeypatch):
    net, profiles, errors, options = random_plan(13, steps=3, starts=True)
    net.gen["committable"] = True
    monkeypatch.setattr(whole, "_FEW_DECISIONS", 0)
    monkeypatch.setattr("pp_wdro.lp.program.Program.solve_whole", lambda *_: None)
    with pytest.warns(pp_wdro.DispatchWarning, match="ended before it had proved gap"):
        assert pp_wdro.plan(net, profiles, errors, commitment=True, gap=0, **options).gap > 1e-4


@pytest.mark.parametrize("commitment", [False, True])
def test_the_gap_counts_the_taps_that_were_not_tried(commitment, monkeypatch):
    net, samples = operator_case(1)
    net.line["max_loading_percent"] = 60.0
    options = {"method": "scenario", "sample_kind": "output", "nminus1_cases": {}, "overload_cost": 200.0}
    options |= {"controls": "all", "commitment": commitment, "steps": 1}
    net.trafo["tap_step_degree"] = 4.0
    best = pp_wdro.plan(net, None, samples, **options)
    monkeypatch.setattr("pp_wdro.dispatch.branching._GAP_OF_FEW", 0.5)
    rough = pp_wdro.plan(net, None, samples, **options)
    assert best.gap < 1e-6 < rough.gap
    assert rough.cost / (1 + rough.gap) <= best.cost


def test_a_refinement_that_runs_out_of_time_keeps_the_plan(monkeypatch):
    net, profiles, errors, options = random_plan(5, steps=2)
    solve, plans = Together._for_these_sets, []

    def late_and_no_better(together, steps, known):
        if known is None:
            return solve(together, steps, known)
        plans.append(known)
        together._clock._limit = 1e-9
        return replace(known, joined=replace(known.joined, is_cut_short=True))

    monkeypatch.setattr(Together, "_for_these_sets", late_and_no_better)
    monkeypatch.setattr(Together, "_searched_again", lambda _, plan, chosen: (plan.steps, np.inf))
    with pytest.warns(pp_wdro.DispatchWarning, match="the best that was found within time_limit"):
        day = pp_wdro.plan(net, profiles, errors, time_limit=600, **(options | {"method": "joint", "theta": 0.01}))
    assert day.cost == pytest.approx(plans[0].total)


def test_the_last_check_reads_the_rows_between_steps(monkeypatch):
    net, profiles, errors, options = random_plan(5, steps=3)
    net.gen[list(ramps(0))] = 5.0
    monkeypatch.setattr("pp_wdro.horizon.joins.add_ramps", lambda *_: None)
    with pytest.raises(pp_wdro.SolverError, match="failed the final check: it misses a ramp"):
        pp_wdro.plan(net, profiles, errors, **options)


def test_caps_are_lowered_where_a_ramp_leaves_the_wind_no_room():
    """Alone, neither step needs a cap. Together, the unit cannot come down for the wind."""
    net = one_bus((10.0, ramps(20.0)))
    pp.create_sgen(net, 0, 0.0, max_p_mw=60.0, controllable=False)
    profiles = pd.DataFrame({"load:0": [80, 80], "sgen:0": [5, 50]})
    options = {"nminus1_cases": {}, "method": "scenario"}
    errors = np.array([[-1.0], [1.0]])
    with pytest.raises(pp_wdro.InfeasibleDispatch, match="ramp down"):
        pp_wdro.plan(net, profiles, errors, **options)
    day = pp_wdro.plan(net, profiles, errors, curtailment_cost=0, **options)
    assert day.output["res_sgen.cap_mw"].iloc[1, 0] == pytest.approx(24, abs=0.5)


@pytest.mark.parametrize("commitment", [False, True])
def test_a_plan_holds_in_ac(commitment):
    net, profiles, _, options = random_plan(7, steps=2, starts=commitment)
    net.line["r_ohm_per_km"] = net.line["x_ohm_per_km"] / 10
    day = pp_wdro.plan(net, profiles, ac=True, commitment=commitment, **options)
    for step in profiles.index:
        flows = ac_replay(day.net(step))
        assert flows["of_limit"].max() <= 1 + 1e-6
        assert abs(flows["slack_mw"].iloc[0]) <= 0.5
    between = np.mean(options["step_minutes"]) / 60
    on = day.output["res_gen.on"].all() if commitment else net.gen["in_service"]
    rise = day.output["res_gen.p_mw"].diff().iloc[1]
    assert not ((rise > between * net.gen["ramp_up_mw_per_h"] + TOLERANCE) & on).any()
    assert on.all() != commitment
