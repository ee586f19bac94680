import numpy as np
import pytest
from scipy.stats import binomtest

import pp_wdro
from benchmarks.joint import uncongested_net
from pp_wdro.networks import rts24, rts24_samples
from pp_wdro.uncertainty.calibration import blocks_held_out


def test_the_bare_call_works_and_holds_out_of_sample():
    net = rts24()
    result = pp_wdro.run_scdispatch(net, rts24_samples(50, seed=0))
    assert pp_wdro.validate(net, rts24_samples(10_000, seed=1)).violation_probability < 0.05
    assert result.theta_curve.query("chosen")["theta"].tolist() == [result.theta]


def test_the_choice_is_the_smallest_radius_that_passed():
    result = pp_wdro.run_scdispatch(rts24(), rts24_samples(400, seed=0), method="joint")
    curve = result.theta_curve
    assert result.theta == curve.loc[curve["upper_bound"] <= 0.05, "theta"].min() > 0
    for row in curve.itertuples():
        bound = binomtest(int(row.violations), 400, alternative="less").proportion_ci(0.9).high
        assert row.upper_bound == pytest.approx(bound)


def test_more_confidence_asks_for_a_larger_radius():
    samples = rts24_samples(400, seed=2)
    radii = [pp_wdro.run_scdispatch(rts24(), samples, method="joint", confidence=c).theta for c in (0.5, 0.999)]
    assert radii[0] < radii[1]


@pytest.mark.parametrize("count", [72, 100, 300, 5000])
def test_every_row_is_held_out_once_within_a_block_of_a_day_or_more(count):
    folds = list(blocks_held_out(count))
    assert sorted(np.concatenate([held for _, held in folds])) == list(range(count))
    for kept, held in folds:
        assert sorted([*kept, *held]) == list(range(count))
        assert min(map(len, np.split(held, np.flatnonzero(np.diff(held) > 1) + 1))) >= 24


def test_runs_of_like_hours_are_seen_where_shuffling_would_hide_them():
    ordered, shuffled, net = [], [], uncongested_net(3, 5, 5)
    for random in map(np.random.default_rng, range(5)):
        days = np.repeat(random.normal(100, 10, (12, 3)), 24, axis=0) + random.normal(0, 1, (288, 3))
        ordered.append(pp_wdro.run_scdispatch(net, days, method="joint").theta)
        shuffled.append(pp_wdro.run_scdispatch(net, random.permutation(days), method="joint").theta)
    assert np.mean(ordered) > 3 * np.mean(shuffled)


@pytest.mark.parametrize("count", [1, 2, 44])
def test_too_few_samples_warn_with_the_number_needed(count):
    with pytest.warns(pp_wdro.DispatchWarning, match=f"at least 45 samples.*there are {count}"):
        pp_wdro.run_scdispatch(rts24(), rts24_samples(count, seed=3), nminus1_cases={})


def test_an_infeasible_radius_says_what_risk_the_grid_can_be_held_to():
    net, samples = uncongested_net(1, 5, 5), 100 + np.random.default_rng(1).normal(0, 10, (400, 1))
    net.gen["max_reserve_mw"] = 16.0
    with pytest.raises(pp_wdro.InfeasibleDispatch, match="put the real risk at") as caught:
        pp_wdro.run_scdispatch(net, samples, method="joint")
    claimed = float(str(caught.value).split("real risk at ")[1].split("%")[0])
    # 16 MW covers 1.6 deviations either way, which leaves 11%.
    assert 11 <= claimed <= 25
