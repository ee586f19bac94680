"""Each figure in a summary says what it counts."""

import pandapower as pp
import pandas as pd
import pytest

import pp_wdro
from tests.grid.nets import KV, add_line, dispatch, triangle
from tests.operations.test_outages import listed


def with_spur(rating_mw):
    net = triangle()
    net.line["max_i_ka"] *= rating_mw / 200
    add_line(net, 2, end := pp.create_bus(net, KV))
    pp.create_load(net, end, 5.0)
    return net


@pytest.mark.parametrize(
    ("rating_mw", "lines", "islanding", "start"),
    [
        (80, [0, 3], "skip", "Dispatch with overloads, NOT secure; 1 outage is skipped"),
        (80, [0, 3], "secure", "Dispatch with overloads, NOT secure; 1 outage cuts off load"),
        (200, [3], "skip", "Dispatch with most outages NOT covered; 1 outage is skipped"),
        (200, [0, 3], "skip", "Dispatch secure against 1 of 2 outages; 1 is skipped"),
        (200, [0, 3], "secure", "Dispatch secure against 1 of 2 outages; 1 more cuts off load"),
    ],
)
def test_the_title_names_outages_before_it_counts_them(rating_mw, lines, islanding, start):
    result = dispatch(with_spur(rating_mw), nminus1_cases=listed(line=lines), islanding=islanding, overload_cost=500)
    assert result.details().startswith(start)


def test_validation_gives_a_share_only_of_several_samples_and_says_so():
    dispatch(net := with_spur(80), nminus1_cases=listed(line=[0]), overload_cost=500)
    assert pp_wdro.validate(net).details().splitlines()[1] == "  rating of line 2, without line 0: exceeded by 25 MW"
    report = pp_wdro.validate(net, {"load": pd.DataFrame({0: [60.0, 70.0, 70.0, 90.0]})})
    assert "line 2, without line 0: exceeded by up to 15 MW, in 25.00% of the samples" in report.details()
