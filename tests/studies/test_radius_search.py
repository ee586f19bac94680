"""The search on made-up hours, against trying every hour at every θ."""

import numpy as np
import pytest

from pp_wdro.studies.radius_search import RadiusSearch, ladder

COUNT, ALLOWED = 600, 22
RADII = ladder(10.0)


class Hours:
    """Hour h holds from θ = needs[h], except in a relapse, and is infeasible from θ = limit[h]."""

    def __init__(self, seed, violated=0.07, infeasible=0.0, relapsing=0.0):
        random = np.random.default_rng(seed)
        scale = 10 ** random.uniform(-3, 0)
        self.guess = scale * 10 ** random.uniform(-0.5, 0.5)
        self.needs = np.where(random.random(COUNT) < violated, scale * random.lognormal(0, 1, COUNT), 0)
        limits = scale * random.lognormal(0, 2, COUNT) * (random.random(COUNT) < 0.8)
        self.limit = np.where(random.random(COUNT) < infeasible, limits, np.inf)
        self.relapse = np.where(random.random(COUNT) < relapsing, scale * random.lognormal(0, 1, COUNT), np.inf)
        self.solves = []

    def violated(self, theta):
        return (theta < self.needs) | ((self.relapse <= theta) & (theta < 2 * self.relapse))

    def passes(self, theta):
        return (self.violated(theta) | (theta >= self.limit)).sum() <= ALLOWED

    def solve(self, theta, hours):
        self.solves += [(theta, hour) for hour in hours]
        violated, headroom = self.violated(theta), np.where(np.isfinite(self.relapse), 1.1, 3.0)
        return [
            {"status": "infeasible"}
            if theta >= self.limit[hour]
            else {
                "status": "dispatched",
                "violated": violated[hour],
                "headroom": 1 if violated[hour] else headroom[hour],
            }
            for hour in hours
        ]

    def search(self):
        theta = RadiusSearch(COUNT, self.solve, lambda lost: lost.sum() <= ALLOWED).smallest_passing(RADII, self.guess)
        assert len(set(self.solves)) == len(self.solves)
        assert theta is None or sum(radius == theta for radius, _ in self.solves) == COUNT
        return theta


@pytest.mark.parametrize(("violated", "infeasible"), [(0.02, 0), (0.07, 0), (0.3, 0), (0.07, 0.03), (0.07, 0.06)])
def test_it_finds_the_smallest_radius_that_passes_or_that_none_does(violated, infeasible):
    for seed in range(5):
        hours = Hours(seed, violated, infeasible)
        assert hours.search() == next(filter(hours.passes, RADII), None)


def test_the_answer_holds_even_where_a_larger_radius_breaks_an_hour():
    for seed in range(8):
        hours = Hours(seed, relapsing=0.03)
        assert hours.passes(hours.search())


def test_it_runs_each_hour_little_more_than_twice():
    histories = [Hours(seed, relapsing=0.01) for seed in range(8)]
    assert all(hours.search() for hours in histories)
    assert np.mean([len(hours.solves) for hours in histories]) <= 2.5 * COUNT


def test_hours_that_no_radius_mends_end_the_search_early():
    hours = Hours(0)
    hours.needs[: ALLOWED + 1] = np.inf
    assert hours.search() is None
    assert len(hours.solves) <= 1.5 * COUNT
