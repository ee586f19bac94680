"""Tables that are valid, but leave a plant out or are not samples of one hour."""

import numpy as np
import pandapower as pp
import pandas as pd
import pytest

from pp_wdro import DispatchWarning, backtest, compare, run_scdispatch, samples_from_history, validate

pytestmark = pytest.mark.filterwarnings("error::pp_wdro.DispatchWarning")

OPTIONS = {"method": "scenario", "nminus1_cases": {}}
HOURS = pd.date_range("2023-01-01", periods=8760, freq="h", name="time")
FORECAST = pd.DataFrame({"north": 50 + 40 * np.sin(np.arange(8760) / 9)}, HOURS)
ACTUAL = FORECAST + np.random.default_rng(0).uniform(-5, 5, (8760, 1))


@pytest.fixture
def net():
    net = pp.create_empty_network()
    pp.create_bus(net, 110.0)
    pp.create_poly_cost(net, pp.create_ext_grid(net, 0), "ext_grid", 10.0)
    pp.create_load(net, 0, 400.0)
    pp.create_sgen(net, 0, 50.0, name="north", min_p_mw=0.0, max_p_mw=100.0, controllable=False)
    return net


def drawn():
    return samples_from_history(FORECAST, ACTUAL, [50], 50)


def last_hour(net):
    return backtest(net, FORECAST, ACTUAL, times=HOURS[-1], n=20, **OPTIONS)


@pytest.mark.parametrize(("name", "controllable"), [("south", False), ("Wind 2", True)])
def test_a_plant_that_the_history_lacks_is_named(net, name, controllable):
    pp.create_sgen(net, 0, 30.0, name=name, min_p_mw=0.0, max_p_mw=60.0, controllable=controllable)
    pp.create_poly_cost(net, 1, "sgen", 1.0)
    lack = rf"no column for sgen 1 \({name}\).*taken as certain.*Add a column"
    with pytest.warns(DispatchWarning, match=lack) as notes:
        assert last_hour(net)["message"].item() == ""
    assert len(notes) == 1
    with pytest.warns(DispatchWarning, match=lack):
        run_scdispatch(net, drawn(), **OPTIONS)
    own_choice = run_scdispatch(net, pd.DataFrame({"north": [45.0, 55.0]}), **OPTIONS)
    assert sum(f"sgen 1 ({name})" in note for note in own_choice.assumptions) == 1


def test_plants_that_are_known_off_or_dispatched_are_not_missed(net):
    pp.create_sgen(net, 0, 30.0, min_p_mw=30.0, max_p_mw=30.0, controllable=False)
    pp.create_sgen(net, 0, 30.0, in_service=False, controllable=False)
    engine = pp.create_sgen(net, 0, 0.0, name="engine", min_p_mw=0.0, max_p_mw=9.0, controllable=True)
    pp.create_poly_cost(net, engine, "sgen", 50.0)
    assert last_hour(net)["status"].item() == "dispatched"


def test_errors_as_the_outcomes_of_a_study(net):
    with pytest.warns(DispatchWarning, match="In actual, north .*errors.*forecast plus the error"):
        backtest(net, FORECAST, ACTUAL - FORECAST, times=HOURS[-1], n=20, **OPTIONS)


def test_errors_as_the_outcomes_of_a_replay_in_a_calm_hour(net):
    net.sgen["p_mw"] = 6.0
    errors = (ACTUAL - FORECAST)[:200]
    run_scdispatch(net, errors, sample_kind="error", **OPTIONS)
    with pytest.warns(DispatchWarning, match='if they are errors, pass sample_kind="error"'):
        validate(net, errors.to_numpy())


def test_errors_in_only_one_column(net):
    samples = {"sgen": drawn().to_numpy(), "load": (ACTUAL - FORECAST)[:50].to_numpy()}
    with pytest.warns(DispatchWarning, match="if they are errors"):
        run_scdispatch(net, samples, **OPTIONS)


@pytest.mark.parametrize("form", ["frame", "file", "text", "dict"])
def test_a_year_of_outcomes_as_one_hours_samples(net, tmp_path, form):
    ACTUAL.to_csv(path := tmp_path / "year.csv")
    forms = {"frame": ACTUAL, "file": path, "text": pd.read_csv(path, index_col=0), "dict": {"sgen": ACTUAL}}
    with pytest.warns(DispatchWarning, match="time series, from 2023-01-01 .* 2023-12-31.*samples_from_history"):
        run_scdispatch(net, forms[form], **OPTIONS)


def test_a_time_series_to_validate_or_compare_on(net):
    run_scdispatch(net, drawn(), **OPTIONS)
    with pytest.warns(DispatchWarning, match="time series"):
        validate(net, ACTUAL)
    with pytest.warns(DispatchWarning, match="time series"):
        compare(net, ACTUAL[:200], methods="scenario", draws=1, nminus1_cases={})


def test_stamped_samples_that_are_of_one_hour(net, tmp_path):
    drawn().to_csv(tmp_path / "drawn.csv")
    every_row = samples_from_history(FORECAST[:100], ACTUAL[:100], [50], 100)
    for samples in (tmp_path / "drawn.csv", every_row, ACTUAL.reset_index(drop=True)):
        assert run_scdispatch(net, samples, **OPTIONS).cost > 0
