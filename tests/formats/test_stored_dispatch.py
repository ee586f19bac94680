"""A dispatch stored by an earlier release must open and validate. Never write these files anew: add another."""

from pathlib import Path

import pandas as pd
import pytest

import pp_wdro
from pp_wdro.results.net_tables import FORMAT_VERSION
from tests.grid.nets import dispatch

FOLDER = Path(__file__).parent


def outcomes(net, factors):
    """Each uncertain element at these multiples of its forecast."""
    return {
        name: pd.DataFrame({row.element_index: [row.p_mw * factor for factor in factors] for row in rows.itertuples()})
        for name, rows in net.res_uncertainty.groupby("element")
    }


def test_format_1_opens_and_validates():
    net = pp_wdro.read_net(FOLDER / "format_1.json")
    report = pp_wdro.validate(net, outcomes(net, [1.0, 0.95, 1.05, 0.5, 1.5]))
    assert report.violated.tolist() == [False, False, False, True, True]
    net.trafo3w["tap_pos"] += 1
    with pytest.raises(pp_wdro.InputError, match=r"trafo3w\.tap_pos changed"):
        pp_wdro.validate(net)


def test_present_layout_is_that_of_its_format_version():
    stored, net = (pp_wdro.read_net(FOLDER / f"format_{FORMAT_VERSION}.json") for _ in range(2))
    dispatch(net, outcomes(net, [0.9, 1.1]))
    ours = ("contingency", "participation", "uncertainty", "scdispatch", "scdispatch_checksums")
    for name in (*ours, "gen", "sgen", "ext_grid", "storage", "load", "line", "trafo", "trafo3w", "impedance"):
        assert set(net[f"res_{name}"].columns) >= set(stored[f"res_{name}"].columns)
    assert net.res_cost == pytest.approx(stored.res_cost)
