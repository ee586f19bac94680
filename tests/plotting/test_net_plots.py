import copy
import sys

import numpy as np
import pandapower as pp
import pandas as pd
import pytest
from scipy.spatial.distance import pdist

import pp_wdro
from pp_wdro import DispatchWarning, InputError, plotting
from pp_wdro.plotting.bus_positions import layout

NET_PLOTS = [plotting.dispatch, plotting.loading, plotting.grid, plotting.overview]


def heights(bars):
    return np.array([bar.get_height() for bar in bars])


def indices(ax):
    return [int(label.get_text().split()[1]) for label in ax.get_xticklabels()]


def coloured(ax):
    (collection,) = (each for each in ax.collections if each.get_array() is not None)
    return collection


@pytest.fixture(scope="module")
def mixed():
    """Every kind of branch, a storage, a switch and a dead bus; no geodata."""
    net = pp.create_empty_network()
    pp.create_buses(net, 7, [110, 110, 20, 10, 21, 110, 110], index=[3, 5, 8, 9, 12, 20, 21])
    pp.create_ext_grid(net, 3)
    pp.create_lines(net, [3, 3], [5, 5], 10, "149-AL1/24-ST1A 110.0", in_service=[True, False])
    pp.create_impedance(net, 3, 5, 0.0, 0.05, 100)
    pp.create_transformer3w(net, 5, 8, 9, "63/25/38 MVA 110/20/10 kV")
    pp.create_transformer(net, 20, 12, "25 MVA 110/20 kV")
    pp.create_switch(net, 5, 20, "b")
    pp.create_loads(net, [8, 9, 12], [20, 5, 10])
    pp.create_storage(net, 5, 0, 10, min_p_mw=2, max_p_mw=4, controllable=True)
    pp.create_poly_cost(net, 0, "ext_grid", 10)
    pp_wdro.run_scdispatch(net, nminus1_cases={"line": {"index": [0]}})
    return net


def test_reserves_stack_on_the_setpoints(rts, drawn):
    ax = plotting.dispatch(rts)
    units = rts.res_gen.loc[indices(ax)]
    assert len(units) == 12 and ax.get_ylabel() == "Injection (MW)"
    np.testing.assert_allclose(heights(drawn(ax, "Setpoint")), units.p_mw)
    for name, bottom, height in [
        ("Up reserve", units.p_mw, units.reserve_up_mw),
        ("Contingency", units.p_mw + units.reserve_up_mw, units.reserve_con_mw),
        ("Down", units.p_mw, -units.reserve_down_mw),
    ]:
        np.testing.assert_allclose([bar.get_y() for bar in drawn(ax, name)], bottom)
        np.testing.assert_allclose(heights(drawn(ax, name)), height, atol=1e-9)


def test_a_charging_storage_points_down(mixed, drawn):
    assert heights(drawn(plotting.dispatch(mixed), "Setpoint"))[-1] == pytest.approx(-2)


def test_a_large_net_keeps_every_branch_and_accounts_for_every_unit(drawn):
    net = pp.create_empty_network()
    buses = pp.create_buses(net, 60, 110)
    pp.create_lines(net, buses, np.roll(buses, 1), 5, "149-AL1/24-ST1A 110.0")
    gens = pp.create_gens(net, buses, 0, min_p_mw=1, max_p_mw=10, slack=buses == 0, controllable=True)
    pp.create_poly_costs(net, gens, "gen", buses + 1.0)
    pp.create_loads(net, buses, 2)
    pp_wdro.run_scdispatch(net, nminus1_cases={})
    ax = plotting.dispatch(net)
    assert len(indices(ax)) == 36 and "The other 24 inject 24 MW" in ax.texts[0].get_text()
    worst = drawn(plotting.loading(net), "Worst").get_data().values
    np.testing.assert_allclose(worst, np.sort(net.res_line.worst_loading_percent)[::-1], atol=1e-3)


def test_loading_shows_the_tables(rts, drawn):
    ax = plotting.loading(rts)
    lines = rts.res_line.loc[indices(ax)]
    bars = np.append(heights(drawn(ax, "At limit")), heights(drawn(ax, "Worst")))
    np.testing.assert_allclose(bars, lines.worst_loading_percent)
    np.testing.assert_allclose(drawn(ax, "At the forecast").get_ydata(), lines.loading_percent)
    assert len(lines) == 34 and "%" in ax.get_ylabel()


@pytest.mark.parametrize("column", ["max_loading_percent_nminus1", "max_loading_nminus1_percent"])
def test_only_loading_beyond_the_emergency_rating_is_over(rts, drawn, column):
    rts.line["max_i_ka"] *= 0.6
    rts.line[column] = 120.0
    with pytest.warns(DispatchWarning):
        result = pp_wdro.run_scdispatch(rts, overload_cost=5)
    ax = plotting.loading(rts)
    assert drawn(ax, "Emergency limit").get_segments()[0][0, 1] == pytest.approx(120)
    assert set(indices(ax)[: len(drawn(ax, "Over limit"))]) == set(result.overloads.element_index)
    assert heights(drawn(ax, "Worst")).max() > 100
    assert "NOT secure" in plotting.overview(rts).get_suptitle()


def test_forecast_loading_is_in_mw_for_every_kind_of_branch(mixed, drawn):
    ax = plotting.loading(mixed)
    names = [label.get_text().split()[0] for label in ax.get_xticklabels()]
    forecast = dict(zip(names, drawn(ax, "At the forecast").get_ydata(), strict=True))
    assert forecast["trafo"] == pytest.approx(40, rel=1e-2)
    assert forecast["trafo3w"] == pytest.approx(80, rel=1e-2)
    assert forecast["impedance"] == pytest.approx(abs(mixed.res_impedance.p_from_mw[0]))


def test_grid_follows_the_geodata_and_fills_its_gaps(rts):
    rts.line.loc[1, "geo"] = '{"coordinates": [[2, 0], [1, 1], [0, 4]], "type": "LineString"}'
    rts.bus.loc[6, "geo"] = None
    lines = coloured(plotting.grid(rts))
    paths = dict(zip(lines.info, lines.get_segments(), strict=True))
    assert paths["line", 0].tolist() == [[2, 0], [5, 0]]
    assert paths["line", 1].tolist() == [[2, 0], [1, 1], [0, 4]]
    assert 0 < np.linalg.norm(paths["line", 10][0] - paths["line", 10][1]) < 1


def test_grid_colours_every_kind_of_branch_and_leaves_the_net_alone(mixed, drawn):
    before = copy.deepcopy(mixed)
    ax = plotting.grid(mixed)
    lines = coloured(ax)
    assert sorted(lines.info) == [("impedance", 0), ("line", 0), ("trafo", 0), ("trafo3w", 0)]
    assert lines.get_array().tolist() == [mixed[f"res_{name}"].worst_loading_percent[i] for name, i in lines.info]
    assert drawn(ax, "Unrated or off").info == [("line", 1)]
    plotting.overview(mixed)
    assert mixed.keys() == before.keys()
    for name in (name for name in before if isinstance(before[name], pd.DataFrame)):
        pd.testing.assert_frame_equal(mixed[name], before[name])


def test_layout_unfolds_a_lattice_and_keeps_islands_apart():
    nodes = np.arange(400).reshape(20, 20)
    edges = np.vstack([np.column_stack([n[:-1].ravel(), n[1:].ravel()]) for n in (nodes, nodes.T)] + [[400, 401]])
    places = layout(np.full((404, 2), np.nan), edges, np.array([[0, 403]]))
    assert (places[0] == places[403]).all()
    assert pdist(places[:403]).min() > 0.5
    assert np.linalg.norm(places[edges[:, 0]] - places[edges[:, 1]], axis=1).max() < 2


def test_names_stay_text(rts, solved, plt):
    name = r"$\nope{$"
    rts.name = rts.bus["name"] = rts.gen["name"] = rts.line["name"] = name
    figure = plotting.overview(rts)
    figure.draw_without_rendering()
    assert figure.get_suptitle().startswith(name) and len(figure.axes) == 4
    samples = solved[1].add_prefix(name)
    ax = plotting.uncertainty_set(pp_wdro.build_uncertainty_set(samples, theta=0.01), samples)
    ax.figure.draw_without_rendering()
    assert ax.get_xlabel().startswith(name)


@pytest.mark.parametrize("plot", NET_PLOTS[:3])
def test_given_axes_are_used_without_pyplot(rts, plt, plot):
    ax = plt.Figure().subplots()
    assert plot(rts, ax=ax) is ax and not plt.get_fignums()


@pytest.mark.parametrize("plot", NET_PLOTS)
def test_a_stale_or_missing_dispatch_is_refused(rts, plt, plot):
    rts.load["p_mw"] *= 1.01
    with pytest.raises(InputError, match="stale"):
        plot(rts)
    del rts["res_scdispatch"]
    with pytest.raises(InputError, match="holds no dispatch"):
        plot(rts)
    assert not plt.get_fignums()


@pytest.mark.parametrize("plot", NET_PLOTS)
def test_missing_matplotlib_says_how_to_get_it(rts, monkeypatch, plot):
    with monkeypatch.context() as patch, pytest.raises(ImportError, match="pip install matplotlib"):
        for name in ("matplotlib", "matplotlib.pyplot"):
            patch.setitem(sys.modules, name, None)
        plot(rts)
