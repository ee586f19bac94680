import numpy as np
import pytest

from pp_wdro.uncertainty.transport import affordable_radius, allowed_outside, needed_margin, worst_case_risk
from tests.uncertainty.oracles import moved_mass


def some_distances(seed):
    distances = np.random.default_rng(seed).normal(2, 1.5, 20).round(1)
    distances[:seed] = np.inf
    return distances


def risk_by_lp(distances, theta):
    return moved_mass(np.maximum(distances, 0), theta).sum()


@pytest.mark.parametrize("seed", range(4))
@pytest.mark.parametrize("theta", [1e-4, 0.3, 50])
def test_greedy_transport_equals_the_linear_program(seed, theta):
    assert worst_case_risk(some_distances(seed), theta) == pytest.approx(risk_by_lp(some_distances(seed), theta))


@pytest.mark.parametrize("seed", range(3))
@pytest.mark.parametrize("risk", [0.02, 0.15, 0.33])
def test_needed_margin_and_affordable_radius_spend_the_risk_exactly(seed, risk):
    distances = some_distances(seed)
    distances += needed_margin(distances, risk, 0.01)
    assert risk_by_lp(distances, 0.01) == pytest.approx(risk)
    assert affordable_radius(distances, risk) == pytest.approx(0.01)


def test_zero_radius_counts_the_samples_outside():
    distances = np.array([-2.0, -1.0, 0.0, 3.0])
    assert worst_case_risk(distances, 0) == 0.5
    assert needed_margin(distances, 0.3, 0) == 1


def test_rounding_does_not_cost_a_sample():
    assert allowed_outside(0.29, 100) == 29
    assert allowed_outside(1 - 1e-12, 5) == 4
