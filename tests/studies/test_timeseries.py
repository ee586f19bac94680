import copy

import numpy as np
import pandapower as pp
import pandas as pd
import pytest
from pandapower.control import ConstControl, run_control
from pandapower.timeseries import DFData, OutputWriter, run_timeseries

from pp_wdro import DispatchWarning, InputError, run_scdispatch, timeseries_runner

ERRORS = pd.DataFrame(np.random.default_rng(0).normal(0, 3, (20, 2)), columns=["north", "south"])
OPTIONS = {"sample_kind": "error", "theta": 0.01}
TOO_MUCH = 900.0


def study(triangle, loads, **writer_options):
    net = copy.deepcopy(triangle)
    ConstControl(net, "load", "p_mw", 0, "load", DFData(pd.DataFrame({"load": loads})))
    writer = OutputWriter(net, log_variables=[("res_gen", "p_mw"), ("res_gen", "reserve_up_mw")], **writer_options)
    writer.log_variable("res_scdispatch", "cost", index=[0])
    return net, writer


def run(net, steps, runner=None, **keywords):
    run_timeseries(net, range(steps), run=runner or timeseries_runner(ERRORS, **OPTIONS), verbose=False, **keywords)


def blank_steps(writer):
    """Every logged table must agree on them."""
    blank = [table.isna().to_numpy() for name, table in writer.output.items() if name != "Parameters"]
    assert all((table == blank[0][:, :1]).all() for table in blank)
    return np.flatnonzero(blank[0][:, 0]).tolist()


def test_each_step_equals_a_direct_dispatch(triangle):
    loads, winds = [200.0, 240.0], [20.0, 40.0]
    net, writer = study(triangle, loads)
    ConstControl(net, "sgen", "p_mw", 0, "wind", DFData(pd.DataFrame({"wind": winds})))
    run(net, 2)
    for step, (load, wind) in enumerate(zip(loads, winds, strict=True)):
        direct = copy.deepcopy(triangle)
        direct.load.at[0, "p_mw"], direct.sgen.at[0, "p_mw"] = load, wind
        result = run_scdispatch(direct, ERRORS, **OPTIONS)
        assert writer.output["res_scdispatch.cost"].at[step, 0] == pytest.approx(result.cost)
        for column in ("p_mw", "reserve_up_mw"):
            np.testing.assert_allclose(writer.output[f"res_gen.{column}"].loc[step], direct.res_gen[column], atol=1e-6)
        assert direct.res_gen["reserve_up_mw"].sum() > 1


@pytest.mark.parametrize("failing", [0, 1, 2])
def test_a_failed_step_is_nan_in_memory_and_on_disk(triangle, tmp_path, failing):
    loads = [TOO_MUCH if step == failing else 200.0 for step in range(3)]
    net, writer = study(triangle, loads, output_path=str(tmp_path), output_file_type=".csv")
    with pytest.warns(DispatchWarning, match="No secure dispatch exists"):
        run(net, 3, continue_on_divergence=True)
    assert blank_steps(writer) == [failing]
    assert writer.output["Parameters"]["powerflow_failed"].tolist() == [step == failing for step in range(3)]
    written = pd.read_csv(tmp_path / "res_gen" / "reserve_up_mw.csv", sep=";", index_col=0)
    np.testing.assert_allclose(written, writer.output["res_gen.reserve_up_mw"])


@pytest.mark.parametrize("failing", [0, 1])
def test_without_continue_on_divergence_the_run_stops_and_gives_the_cause(triangle, failing):
    net, writer = study(triangle, [TOO_MUCH if step == failing else 200.0 for step in range(3)])
    with pytest.warns(DispatchWarning, match="No secure dispatch exists"), pytest.raises(pp.LoadflowNotConverged):
        run(net, 3)
    writer.dump_to_file(net)
    assert blank_steps(writer) == list(range(failing, 3))
    assert not net.OPF_converged


def test_the_default_writer_logs_the_dispatch(triangle, tmp_path, monkeypatch):
    monkeypatch.setattr("tempfile.tempdir", str(tmp_path))
    net, _ = study(triangle, [TOO_MUCH, 200.0])
    del net["output_writer"]
    with pytest.warns(DispatchWarning):
        run(net, 2, continue_on_divergence=True)
    loading = net.output_writer.iat[0, 0].output["res_line.loading_percent"]
    assert loading.loc[0].isna().all()
    np.testing.assert_allclose(loading.loc[1], net.res_line["loading_percent"])
    assert loading.loc[1].max() > 10


def test_one_runner_serves_two_runs_and_leaves_the_first_alone(triangle):
    net, writer = study(triangle, [200.0, 210.0, TOO_MUCH])
    runner = timeseries_runner(ERRORS, **OPTIONS)
    run(net, 2, runner)
    first = writer.output["res_gen.p_mw"]
    with pytest.warns(DispatchWarning):
        run(net, 3, runner, continue_on_divergence=True)
    assert blank_steps(writer) == [2]
    assert first.notna().all(axis=None)
    np.testing.assert_array_equal(first, writer.output["res_gen.p_mw"][:2])


def test_another_runner_does_not_wipe_the_log(triangle):
    net, writer = study(triangle, [200.0, 210.0])
    run(net, 2, lambda net, **keywords: timeseries_runner(ERRORS, **OPTIONS)(net, **keywords))
    assert blank_steps(writer) == []
    net.controller["initial_run"] = True
    run_control(net, run=timeseries_runner())
    assert blank_steps(writer) == []


def test_bad_input_in_a_later_step_fails_only_that_step(triangle):
    net, writer = study(triangle, [200.0, np.nan, 210.0])
    with pytest.warns(DispatchWarning, match="load.p_mw at index 0"):
        run(net, 3, continue_on_divergence=True)
    assert blank_steps(writer) == [1]


def test_a_sample_function_that_fails_leaves_no_stale_result(triangle):
    def samples(net):
        if net.load.at[0, "p_mw"] == 210:
            raise InputError("no history for this hour")
        return ERRORS

    net, writer = study(triangle, [200.0, 210.0, 220.0])
    with pytest.warns(DispatchWarning, match="no history"):
        run(net, 3, timeseries_runner(samples, **OPTIONS), continue_on_divergence=True)
    assert blank_steps(writer) == [1]


def test_bad_input_from_the_start_ends_each_run(triangle):
    net, _ = study(triangle, [200.0, 210.0])
    runner = timeseries_runner(ERRORS, **OPTIONS)
    run(net, 1, runner)
    net.sgen["name"] = ["east", "west"]
    with pytest.raises(InputError, match="no sgen has the index or name 'north'"):
        run(net, 2, runner, continue_on_divergence=True)


def test_options_may_come_through_run_timeseries(triangle):
    net, _ = study(triangle, [200.0])
    run(net, 1, timeseries_runner(), samples=ERRORS, sample_kind="error", method="scenario")
    assert net.res_scdispatch.at[0, "method"] == "scenario"


def test_a_wrong_option_fails_at_once():
    with pytest.raises(InputError, match="did you mean 'epsilon'"):
        timeseries_runner(epsilom=0.1)


def test_every_result_column_can_be_logged(triangle):
    direct = copy.deepcopy(triangle)
    run_scdispatch(direct, ERRORS, **OPTIONS)
    tables = {name: table for name, table in direct.items() if name.startswith("res_") and np.ndim(table) == 2}
    net, writer = study(triangle, [TOO_MUCH, 220.0])
    writer.log_variables.clear()
    for name, table in tables.items():
        for column in table if len(table) else ():
            writer.log_variable(name, column, index=None if name[4:] in net else list(table.index))
    with pytest.warns(DispatchWarning, match="No secure dispatch exists"):
        run(net, 2, continue_on_divergence=True)
    logged = {name: table for name, table in writer.output.items() if name != "Parameters"}
    assert {"res_line.worst_element", "res_contingency.status", "res_scdispatch.method"} < logged.keys()
    for name, log in logged.items():
        table, column = name.split(".")
        assert log.loc[0].isna().all()
        pd.testing.assert_series_equal(
            log.loc[1], tables[table][column], check_dtype=False, check_names=False, obj=name
        )
