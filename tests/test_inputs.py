"""Inputs that are valid numbers, but would make the uncertainty vanish or land on the wrong plant."""

import pandapower.networks
import pytest

import pp_wdro
from pp_wdro.networks import rts24, rts24_samples

ERRORS = rts24_samples(200, seed=0) - 100


def test_limits_at_the_forecast_would_erase_every_error():
    net = rts24()
    net.sgen[["min_p_mw", "max_p_mw"]] = 100.0
    with pytest.raises(pp_wdro.InputError, match="no width for wind_3"):
        pp_wdro.run_scdispatch(net, ERRORS, sample_kind="error")


def test_heavy_clipping_warns_in_dispatch_and_validation():
    net = rts24()
    net.sgen["max_p_mw"] = 100.0
    with pytest.warns(pp_wdro.DispatchWarning, match="were clipped"):
        pp_wdro.run_scdispatch(net, ERRORS, sample_kind="error")
    with pytest.warns(pp_wdro.DispatchWarning, match="were clipped"):
        pp_wdro.validate(net, ERRORS, sample_kind="error")


@pytest.mark.filterwarnings("error::pp_wdro.DispatchWarning")
def test_clipping_at_zero_is_ordinary():
    net = rts24()
    net.sgen["p_mw"] = 0.0
    result = pp_wdro.run_scdispatch(net, ERRORS, sample_kind="error", nminus1_cases={})
    assert result.units["reserve_up_mw"].sum() == pytest.approx(0)


def test_a_support_meant_for_the_errors_is_refused():
    with pytest.raises(pp_wdro.InputError, match="It bounds outputs"):
        pp_wdro.run_scdispatch(rts24(), ERRORS, sample_kind="error", support=(-25, 25))


@pytest.mark.parametrize(("forecast", "doubt"), [(130.0, "far from all its samples"), (210.0, "outside the support")])
def test_an_odd_forecast_warns(forecast, doubt):
    net = rts24()
    net.sgen.loc[0, "p_mw"] = forecast
    with pytest.warns(pp_wdro.DispatchWarning, match=f"of wind_3 lies {doubt}"):
        pp_wdro.run_scdispatch(net, ERRORS + 100, nminus1_cases={})


def test_a_radial_net_is_not_headed_secure():
    assert "NOT covered" in repr(pp_wdro.run_scdispatch(pandapower.networks.simple_four_bus_system())).splitlines()[0]
