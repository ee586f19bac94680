import numpy as np
import pytest

from pp_wdro.network.factors import FactorCache
from pp_wdro.options.checked import Options
from pp_wdro.runtime.clock import Clock
from pp_wdro.search.method_search import MethodSearch
from pp_wdro.search.radius import dispatch_as_called
from pp_wdro.solving.inputs import read_inputs
from tests.search.test_caps import weak_feeder


def new_search(method):
    options, clock = Options(method=method, curtailment_cost=5.0), Clock()
    inputs = read_inputs(*weak_feeder(), options, clock, FactorCache())
    return MethodSearch(inputs.model.problems, inputs.uncertainty, inputs.recipe, options, clock)


@pytest.mark.parametrize("method", ["polyset", "joint"])
def test_an_answer_does_not_depend_on_earlier_questions(method):
    first, used = new_search(method).best(0.01), new_search(method)
    used.best(0.5)
    dispatch_as_called(used)
    later = used.best(0.01)
    assert np.isfinite(first.uncertainty.caps).any()
    assert later.costs == first.costs
    assert later.uncertainty.caps.tolist() == first.uncertainty.caps.tolist()
