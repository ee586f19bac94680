import copy

import numpy as np
import pandas as pd
import pytest
from pandas.testing import assert_frame_equal

from pp_wdro import DispatchWarning, InputError, compare, run_scdispatch, validate


def wind(n, seed):
    return pd.DataFrame(np.random.default_rng(seed).normal(30, 4, (n, 2)), columns=["north", "south"])


def test_a_row_for_each_method_radius_and_draw_equals_a_direct_run(triangle):
    made = []

    def recorded(n, seed):
        made.append(wind(n, seed))
        return made[-1]

    table = compare(triangle, recorded, methods=["polyset", "scenario"], thetas=[0, 0.02], draws=2, n=15)
    assert table[["method", "theta", "draw"]].fillna(-1).to_numpy().tolist() == [
        [method, theta, draw]
        for method, theta in (("polyset", 0), ("polyset", 0.02), ("scenario", -1))
        for draw in (0, 1)
    ]
    fresh, *training = made
    assert len(fresh) == 10_000
    assert len(set(pd.concat(made)["north"])) == 10_030
    for row in table.itertuples():
        net = copy.deepcopy(triangle)
        result = run_scdispatch(net, training[row.draw], method=row.method, theta=np.nan_to_num(row.theta))
        checked = validate(net, fresh)
        assert (row.status, row.message) == ("dispatched", "")
        assert row.cost == pytest.approx(result.cost)
        assert row.violation_probability == checked.violation_probability
        assert (row.violation_low, row.violation_high) == checked.interval
    assert triangle.res_gen.empty
    assert "res_scdispatch" not in triangle


def test_a_pool_is_validated_on_the_rows_that_were_not_drawn(triangle):
    # A dispatch for one of two outcomes fails on the other, and only on that.
    pool = pd.DataFrame({"north": [20.0, 40.0], "south": [20.0, 40.0]})
    table = compare(triangle, pool, methods="scenario", draws=3)
    assert table["violation_probability"].tolist() == [1, 1, 1]
    assert (
        compare(triangle, pool, validation=pool, methods="scenario", draws=1, n=2).at[0, "violation_probability"] == 0
    )


def test_the_seed_fixes_the_draws_for_every_form_of_pool(triangle, tmp_path):
    pool = wind(30, 0)
    pool.to_csv(tmp_path / "pool.csv", index=False)

    def run(samples, seed=0):
        return compare(triangle, samples, methods={"scenario"}, draws=2, seed=seed).drop(columns="seconds")

    first = run(pool)
    for same in (pool.to_numpy(), {"sgen": pool}, tmp_path / "pool.csv"):
        assert_frame_equal(run(same), first)
    assert not run(pool, seed=1).equals(first)


def test_an_automatic_radius_is_marked_and_its_warning_comes_once(triangle):
    with pytest.warns(DispatchWarning, match="samples") as caught:
        table = compare(triangle, wind, methods=["boxset"], thetas=["auto", 0.5], draws=2, n=10)
    assert len({str(warning.message) for warning in caught}) == len(caught)
    assert table["auto_theta"].tolist() == [True, True, False, False]
    assert table["theta"].notna().all()


def test_infeasible_runs_are_recorded(triangle):
    net = copy.deepcopy(triangle)
    net.gen["max_p_mw"] = 100.0
    table = compare(net, wind, methods=["boxset"], thetas=[50, 0], draws=1)
    assert table[["status", "theta"]].to_numpy().tolist() == [["infeasible", 50], ["dispatched", 0]]
    assert table.loc[0, ["cost", "violation_probability", "reserve_up_mw"]].isna().all()
    assert "No secure dispatch" in table.at[0, "message"]


def test_failed_runs_are_recorded_with_a_warning(triangle):
    with pytest.warns(DispatchWarning, match="2 of 2 runs failed"):
        table = compare(triangle, wind, methods=["scenario"], draws=2, time_limit=1e-9)
    assert table["status"].tolist() == ["failed", "failed"]
    assert table["cost"].isna().all()


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"methods": ["best"]}, "method: expected one of"),
        ({"methods": []}, "at least one method"),
        ({"thetas": [-1]}, "theta: expected"),
        ({"theta": 0}, r"thetas=\[...\]"),
        ({"draws": 0}, "draws must be"),
        ({"n": 20}, "leaves too few of the 20 samples"),
        ({"samples": None}, "needs a pool"),
        ({"validation": wind(5, 0)[["north"]], "methods": "scenario"}, "no column for sgen 1"),
    ],
)
def test_bad_input(triangle, change, message):
    with pytest.raises(InputError, match=message):
        compare(triangle, **{"samples": wind(20, 0), **change})
