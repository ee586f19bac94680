import multiprocessing
import pickle
from concurrent.futures import BrokenExecutor, Executor, Future, ProcessPoolExecutor, ThreadPoolExecutor
from functools import partial

import pandas as pd
import pytest
from pandas.testing import assert_frame_equal

from pp_wdro import DispatchWarning, InputError, backtest, compare, networks
from pp_wdro.network import factors

OPTIONS = {"times": pd.date_range("2024-03-05", periods=3, freq="h"), "n": 20, "epsilon": 0.2}


@pytest.fixture(params=["threads", "processes", "dask"])
def executor(request, tmp_path):
    if request.param == "threads":
        with ThreadPoolExecutor(2) as pool:
            yield pool
    elif request.param == "processes":
        with ProcessPoolExecutor(1, multiprocessing.get_context("spawn")) as pool:
            yield pool
    else:
        distributed = pytest.importorskip("distributed")
        cluster = distributed.LocalCluster(
            n_workers=1,
            threads_per_worker=2,
            host="127.0.0.1",
            dashboard_address=None,
            # The scheduler serves status pages even without a dashboard, on a fixed port by default.
            scheduler_kwargs={"dashboard": False, "dashboard_address": "127.0.0.1:0"},
            local_directory=str(tmp_path),
        )
        with cluster, distributed.Client(cluster) as client:
            with pytest.raises(InputError, match=r"client.get_executor\(\)"):
                backtest(request.getfixturevalue("triangle"), None, None, executor=client)
            yield client.get_executor()


def test_results_are_those_of_a_serial_run(triangle, history, executor):
    # Six plants, since sums of two round alike in any order.
    net, hours = networks.rts24(), history[0].index
    forecast = networks.rts24_samples(len(hours), seed=0).set_axis(hours)
    actual = 0.7 * forecast + 0.3 * networks.rts24_samples(len(hours), seed=1).set_axis(hours)
    options = {**OPTIONS, "times": hours[-3:]}
    serial = backtest(net, forecast, actual, **options)
    assert (serial["status"] == "dispatched").all()
    assert_frame_equal(backtest(net, forecast, actual, **options, executor=executor), serial, check_exact=True)

    options = {"methods": ["polyset"], "thetas": [0.01], "draws": 2}
    pool = history[1].reset_index(drop=True)
    tables = [compare(triangle, pool, **options, executor=each) for each in (None, executor)]
    assert_frame_equal(*(table.drop(columns="seconds") for table in tables), check_exact=True)
    with pytest.raises(InputError, match="no column for sgen 1"):
        compare(triangle, pool, validation=pool[["north"]], **options, executor=executor)


class Remembering(Executor):
    """Like Dask, it answers a call that pickles as an earlier one did with the earlier result."""

    def __init__(self):
        self.results = {}

    def submit(self, work, task):
        key, future = pickle.dumps((work, task)), Future()
        if key not in self.results:
            self.results[key] = work(task)
        future.set_result(self.results[key])
        return future


def load_from_file(net, time, path):
    net.load["p_mw"] = float(path.read_text())


def test_an_executor_that_remembers_gives_no_stale_hours(triangle, history, tmp_path):
    path, executor, costs = tmp_path / "load", Remembering(), []
    options = {**OPTIONS, "times": OPTIONS["times"][0], "theta": 0, "prepare": partial(load_from_file, path=path)}
    for mw in ("220", "220", "150"):
        path.write_text(mw)
        costs.append(backtest(triangle, *history, **options, executor=executor)["cost"].item())
    assert costs[0] > costs[2] == backtest(triangle, *history, **options)["cost"].item()


def test_a_worker_keeps_the_factors_between_tasks(triangle, history, monkeypatch):
    calls, real = [], factors.SparseSolver
    monkeypatch.setattr(factors, "SparseSolver", lambda *arguments: calls.append(1) or real(*arguments))
    with ThreadPoolExecutor(1) as pool:
        backtest(triangle, *history, **OPTIONS, executor=pool)
    assert len(calls) == 2  # One for the input check, one in the worker.


class Unreliable(Executor):
    """Runs the first task, and meets `trouble` with each later one."""

    def __init__(self, trouble):
        self.trouble, self.used = trouble, False

    def submit(self, work, task):
        future = Future()
        if self.used:
            self.trouble(future)
        else:
            future.set_result(work(task))
        self.used = True
        return future


def die(future):
    future.set_exception(BrokenExecutor("a worker died"))


def refuse(future):
    raise BrokenExecutor("the pool is broken")


def cancel(future):
    """As `shutdown(cancel_futures=True)` does: those who wait are not notified."""
    future.cancel()


def shut_down(future):
    raise RuntimeError("cannot schedule new futures after shutdown")


@pytest.mark.parametrize("trouble", [die, refuse, cancel, shut_down])
def test_lost_tasks_are_failed_rows_and_run_again_on_resuming(triangle, history, tmp_path, trouble):
    options = {**OPTIONS, "times": OPTIONS["times"][:2], "checkpoint": tmp_path / "hours"}
    with pytest.warns(DispatchWarning, match="1 of 2 hours"):
        table = backtest(triangle, *history, **options, executor=Unreliable(trouble))
    assert table["status"].tolist() == ["dispatched", "failed"]
    assert set(backtest(triangle, *history, **options, executor=Unreliable(trouble))["status"]) == {"dispatched"}
    with pytest.warns(DispatchWarning, match="1 of 2 runs failed"):
        table = compare(triangle, history[1].to_numpy(), methods="scenario", draws=2, executor=Unreliable(trouble))
    assert table["status"].tolist() == ["dispatched", "failed"]


def test_ctrl_c_in_a_worker_stops_the_study(triangle, history):
    executor = Unreliable(lambda future: future.set_exception(KeyboardInterrupt()))
    with pytest.raises(KeyboardInterrupt):
        backtest(triangle, *history, **OPTIONS, executor=executor)


def test_an_executor_that_is_shut_down_already_is_refused(triangle, history):
    with ThreadPoolExecutor(1) as pool:
        pass
    with pytest.raises(InputError, match=r"takes no tasks.*after shutdown"):
        backtest(triangle, *history, **OPTIONS, executor=pool)
