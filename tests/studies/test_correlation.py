import numpy as np
import pytest
from scipy.signal import lfilter
from scipy.stats import binomtest, norm

from pp_wdro.studies.correlation import hours_per_independent_one, share_bound


def test_for_independent_hours_the_bound_is_clopper_and_pearsons():
    exact = binomtest(12, 400, alternative="less").proportion_ci(0.9).high
    assert share_bound(12 / 400, 400, 0.9) == pytest.approx(exact)
    assert share_bound(1.0, 400, 0.9) == 1


def test_an_hour_given_three_times_counts_once_in_any_order():
    random = np.random.default_rng(0)
    clock, marked = 500.0 * np.arange(400).repeat(3), (random.random(400) < 0.05).repeat(3)
    order = random.permutation(1200)
    assert hours_per_independent_one(clock[order], marked[order]) == pytest.approx(3, rel=0.01)


@pytest.mark.parametrize(("memory", "every"), [(0.0, 1), (0.9, 1), (0.97, 1), (0.97, 12)])
def test_the_bound_keeps_its_confidence_when_bad_hours_come_in_spells(memory, every):
    random, count = np.random.default_rng(0), 2000
    weather = lfilter([np.sqrt(1 - memory**2)], [1, -memory], random.normal(size=(200, count * every + 200)))
    marked, clock = weather[:, 200::every] > norm.isf(0.05), every * np.arange(float(count))
    effects = np.array([hours_per_independent_one(clock, row) for row in marked])
    bounds = np.array([share_bound(row.mean(), count / each, 0.9) for row, each in zip(marked, effects, strict=True)])
    assert np.mean(bounds >= 0.05) >= 0.86  # 0.9, less two standard errors of 200 trials
    assert effects.mean() == pytest.approx(marked.mean(axis=1).var() / (0.05 * 0.95 / count), rel=0.3)
