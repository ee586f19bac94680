import copy
from functools import partial

import numpy as np
import pandapower as pp
import pandas as pd
import pytest
from pandas.testing import assert_frame_equal

from pp_wdro import DispatchWarning, InputError, backtest, run_scdispatch, samples_from_history, validate
from pp_wdro.network import factors
from pp_wdro.options.checked import Options
from pp_wdro.studies import checkpoint, hours

OPTIONS = {"n": 20, "theta": 0.0, "method": "boxset", "epsilon": 0.4}
TIMES = pd.date_range("2024-03-05", periods=3, freq="h")
DAY = pd.Timedelta("24h")
PLANNED = ["cost", "reserve_up_mw", "reserve_down_mw", "reserve_con_mw", "expected_spill_mw", "theta", "certified_risk"]


@pytest.fixture
def run(triangle, history):
    def run(forecast=history[0], actual=history[1], net=triangle, **changes):
        return backtest(net, forecast, actual, **{"times": TIMES, **OPTIONS, **changes})

    return run


@pytest.fixture
def dispatches(monkeypatch):
    """Grows by one with each dispatch."""
    calls, real = [], hours.dispatch_net
    monkeypatch.setattr(hours, "dispatch_net", lambda *arguments: calls.append(1) or real(*arguments))
    return calls


def set_load(net, time, mw):
    net.load["p_mw"] = mw


def test_each_row_equals_a_direct_dispatch_and_replay(run, triangle, history):
    forecast, actual = history
    actual.loc[TIMES[1]] = 8.0
    actual.loc[TIMES[2]] = forecast.loc[TIMES[2]]
    table = run()
    assert table.index.tolist() == TIMES.tolist()
    for time, row in table.iterrows():
        net, known = copy.deepcopy(triangle), forecast.index < time - DAY
        net.sgen["p_mw"] = forecast.loc[time].to_numpy()
        samples = samples_from_history(forecast[known], actual[known], forecast.loc[time], 20, limits=(0, 60))
        result = run_scdispatch(net, samples, theta=0.0, method="boxset", epsilon=0.4)
        replay = validate(net, actual.loc[[time]])
        assert (row["status"], row["theta"]) == ("dispatched", 0)
        assert row["cost"] == pytest.approx(result.cost)
        assert row["reserve_up_mw"] == pytest.approx(net.res_gen["reserve_up_mw"].sum())
        assert row["shortfall_mw"] == pytest.approx((forecast - actual).loc[time].sum())
        assert row["violated"] == replay.violated[0]
        assert row["worst_excess_mw"] == pytest.approx(max(replay.violations["worst_excess_mw"], default=0))
    assert table["violated"].tolist()[1:] == [True, False]
    assert "reserve_up" in table.at[TIMES[1], "violations"]
    assert table.loc[TIMES[2], ["violations", "worst_excess_mw"]].tolist() == ["", 0]


def test_nothing_from_the_last_day_or_later_reaches_the_dispatch(run, triangle, history):
    net = copy.deepcopy(triangle)
    net.sgen["max_p_mw"] = np.nan  # The limits then come from the history, where they could leak too.
    forecast, actual = (table.copy() for table in history)
    time, options = TIMES[0], {"net": net, "times": TIMES[0], "n": 72, "theta": "auto", "epsilon": 0.1}
    before = run(**options)
    unknown = forecast.index >= time - DAY
    actual[unknown] *= 3
    forecast[unknown & (forecast.index != time)] *= 2
    after = run(forecast, actual, **options)
    assert_frame_equal(after[PLANNED], before[PLANNED], check_exact=True)
    assert after["actual_mw"].iloc[0] == pytest.approx(3 * before["actual_mw"].iloc[0])
    actual.loc[time - DAY - pd.Timedelta("1h")] = 0.0
    assert run(forecast, actual, **options)["cost"].iloc[0] != before["cost"].iloc[0]


def test_spill_is_what_the_caps_cut_off(run, history):
    table = run(curtailment_cost=1.0, caps=[20.0, 60.0])
    np.testing.assert_allclose(table["spill_mw"], (history[1].loc[TIMES, "north"] - 20).clip(lower=0))
    assert table["spill_mw"].max() > 1


def test_samples_keep_to_a_given_support(run):
    assert (run(support=(14, 46), n=60)["status"] == "dispatched").all()


@pytest.mark.parametrize("prepare", [None, partial(set_load, mw=200.0)])
def test_the_net_is_unchanged(run, triangle, prepare):
    net = copy.deepcopy(triangle)
    run(net=net, prepare=prepare, times=TIMES[0])
    assert net.keys() == triangle.keys()
    assert not net.OPF_converged
    for name, table in net.items():
        if isinstance(table, pd.DataFrame):
            assert_frame_equal(table, triangle[name])


def test_the_factors_are_built_once_and_again_when_the_grid_changes(run, monkeypatch):
    def open_line(net, time):
        net.line.at[0, "in_service"] = time != TIMES[2]

    calls, real = [], factors.SparseSolver
    monkeypatch.setattr(factors, "SparseSolver", lambda *arguments: calls.append(1) or real(*arguments))
    run(prepare=open_line)
    assert len(calls) == 2


def test_failed_hours_do_not_lose_the_rest(run):
    def prepare(net, time):
        net.load["p_mw"] = {TIMES[0]: 900.0, TIMES[2]: 220.0}[time]

    with pytest.warns(DispatchWarning, match="2 of 3 hours have no dispatch"):
        table = run(prepare=prepare)
    assert table["status"].tolist() == ["infeasible", "failed", "dispatched"]
    assert "No secure dispatch exists" in table["message"].iloc[0]
    assert "KeyError" in table["message"].iloc[1]
    assert table[[*PLANNED, "spill_mw", "violated"]][:2].isna().all(axis=None)
    assert_frame_equal(table[2:], run(times=TIMES[2]))


def test_by_default_every_hour_with_enough_history_has_a_row_gaps_included(run, history):
    forecast, actual = (table[:49].copy() for table in history)
    forecast.iloc[45, 0] = np.nan
    with pytest.warns(DispatchWarning, match="2 of 5 hours"):
        table = run(forecast, actual.drop(actual.index[46]), times=None)
    assert table.index.tolist() == forecast.index[44:].tolist()
    assert table["status"].tolist() == ["dispatched", "no_data", "no_data", "dispatched", "dispatched"]


def test_hours_outside_the_history_have_no_data(run):
    with pytest.warns(DispatchWarning):
        table = run(times=["2024-03-01 05:00", "2024-03-05", "2025-01-01"])
    assert table["status"].tolist() == ["no_data", "dispatched", "no_data"]


def test_files_give_the_same_as_frames(run, history, tmp_path):
    paths = [tmp_path / "forecast.csv", tmp_path / "actual.csv"]
    for table, path in zip(history, paths, strict=True):
        table[:46].to_csv(path, index_label="time")
    assert_frame_equal(run(*paths, times=None), run(times=history[0].index[44:46]), check_index_type=False)


def test_time_zones_are_converted(run, history):
    forecast, actual = (table.tz_localize("UTC") for table in history)
    times = ["2024-03-05 01:00", "2024-03-05 01:00+00:00", "2024-03-05 04:00+02:00"]
    table = run(forecast.tz_convert("Europe/Berlin"), actual, times=times)
    assert str(table.index.tz) == "Europe/Berlin"
    assert_frame_equal(table.tz_convert(None), run())


def test_both_passes_through_the_doubled_autumn_hour_are_run(run, history):
    zoned = pd.date_range(end="2024-10-27 03:00", periods=47, freq="h", tz="Europe/Berlin")
    forecast, actual = (table[:47].set_axis(zoned.tz_localize(None)) for table in history)
    table = run(forecast, actual, times=None)
    assert table.index.hour.tolist() == [2, 2, 3]
    np.testing.assert_allclose(table["actual_mw"], actual[-3:].sum(axis=1))


def test_an_interrupted_run_resumes(run, tmp_path, monkeypatch, dispatches):
    whole, counted = run(), hours.dispatch_net

    def interrupt_the_third(*arguments):
        if len(dispatches) == 2:
            raise KeyboardInterrupt
        return counted(*arguments)

    dispatches.clear()
    with monkeypatch.context() as patch, pytest.raises(KeyboardInterrupt):
        patch.setattr(hours, "dispatch_net", interrupt_the_third)
        run(checkpoint=tmp_path / "hours")
    assert_frame_equal(run(checkpoint=tmp_path / "hours"), whole, check_exact=True)
    assert len(dispatches) == 3


@pytest.mark.parametrize(
    ("tear", "lost"),
    [
        (lambda text: text[:-30], 1),
        (lambda text: text[:-1], 0),
        (lambda text: text + b'5\n[[], {"status": 1}]\n\x00\xff', 0),
        (lambda text: text[:50], 2),
        (lambda text: text.splitlines()[0], 2),
    ],
    ids=["last line", "last newline", "rubbish", "first line", "first newline"],
)
def test_a_torn_checkpoint_costs_only_the_torn_hours(run, tmp_path, dispatches, tear, lost):
    path = tmp_path / "hours"
    whole = run(checkpoint=path, times=TIMES[:2])
    path.write_bytes(tear(path.read_bytes()))
    for _ in range(2):
        assert_frame_equal(run(checkpoint=path, times=TIMES[:2]), whole, check_exact=True)
        assert len(dispatches) == 2 + lost


def test_a_checkpoint_of_something_else_is_refused_and_kept(run, triangle, tmp_path):
    path, other_net = tmp_path / "hours", copy.deepcopy(triangle)
    other_net.line["max_i_ka"] = 2.0
    run(checkpoint=path, times=TIMES[0])
    content = path.read_bytes()
    for change in ({"epsilon": 0.2}, {"net": other_net}, {"nminus1_cases": {}}):
        with pytest.raises(InputError, match="another net or other options"):
            run(checkpoint=path, **change)
    run(checkpoint=path, times=TIMES[0], theta=0, time_limit=100)
    assert path.read_bytes() == content
    path.write_text("my notes")
    with pytest.raises(InputError, match="not a backtest's checkpoint"):
        run(checkpoint=path)
    assert path.read_text() == "my notes"


def test_nothing_is_hashed_without_a_checkpoint(run, monkeypatch):
    monkeypatch.setattr(checkpoint, "_plain", lambda value: pytest.fail("hashed"))
    assert run(times=TIMES[0], prepare=partial(set_load, mw=200.0))["status"].tolist() == ["dispatched"]


def test_groups_count_in_a_checkpoint_only_if_the_outages_name_them(triangle):
    nets = [copy.deepcopy(triangle) for _ in range(2)]
    for line, net in enumerate(nets):
        pp.create_group(net, ["line"], [[line, 2]])
    for cases, digests in ((None, 1), ({"line": {"index": [0]}}, 1), ({"group": {"index": [0]}}, 3)):
        assert len({checkpoint.setup_digest(net, Options(nminus1_cases=cases)) for net in (triangle, *nets)}) == digests


def test_hours_whose_data_changed_run_again(run, history, tmp_path, dispatches):
    run(checkpoint=tmp_path / "hours")
    history[1].loc[TIMES[1]] = 0.0
    assert run(checkpoint=tmp_path / "hours").at[TIMES[1], "actual_mw"] == 0
    assert len(dispatches) == 4


def test_hours_that_are_prepared_differently_run_again(run, tmp_path, dispatches):
    prepares = [partial(set_load, mw=200.0), partial(set_load, mw=200.0), partial(set_load, mw=240.0), None]
    costs = [run(checkpoint=tmp_path / "hours", times=TIMES[0], prepare=each)["cost"].iloc[0] for each in prepares]
    assert costs[0] == costs[1] < costs[3] < costs[2]
    assert len(dispatches) == 3


def test_a_failed_hour_gets_another_try(run, tmp_path):
    with pytest.warns(DispatchWarning, match="time_limit"):
        assert set(run(checkpoint=tmp_path / "hours", time_limit=1e-9)["status"]) == {"failed"}
    assert set(run(checkpoint=tmp_path / "hours")["status"]) == {"dispatched"}


def test_a_checkpoint_that_becomes_unwritable_does_not_end_the_run(run, tmp_path):
    path = tmp_path / "hours"

    def block(net, time):
        if path.is_file():
            path.unlink()
            path.mkdir()

    with pytest.warns(DispatchWarning, match="goes on without it"):
        assert set(run(checkpoint=path, prepare=block)["status"]) == {"dispatched"}


@pytest.mark.parametrize(
    ("change", "message"),
    [
        *(({"lead": lead}, "lead: expected a duration") for lead in (24, np.int64(24), "24", "-1h", "soon", None)),
        ({"times": ["2030-01-01"]}, "none of them is in the history"),
        ({"times": ["someday"]}, "expected timestamps"),
        ({"times": TIMES.tz_localize("UTC")}, "the history has none"),
        ({"times": None, "n": 500}, "lower n"),
        ({"sample_kind": "error"}, "must stay 'output'"),
        ({"prepare": "loads.csv"}, "prepare: expected a function"),
        ({"executor": 4}, "concurrent.futures.Executor"),
        ({"partitions": [["north", "east"]]}, "east"),
        ({"nminus1_cases": {"line": {"index": [9]}}}, "no such line"),
        ({"checkpoint": "no/such/folder/hours"}, "checkpoint: cannot use"),
    ],
)
def test_bad_input_is_raised_before_any_hour(run, dispatches, change, message):
    with pytest.raises(InputError, match=message):
        run(**change)
    assert not dispatches
