import copy
import functools
import gc
import sys

import pandapower as pp
import pytest

# `-m quick` runs these: about a minute on two cores, with a little of each layer below the studies.
QUICK = (
    "tests/ac/test_second_route.py",
    "tests/dispatch/test_solver.py",
    "tests/dispatch/test_steps.py",
    "tests/files/test_samples.py",
    "tests/formats/",
    "tests/operations/test_flowgates.py",
    "tests/operations/test_outages.py",
    "tests/operations/test_shedding.py",
    "tests/planning/test_by_hand.py",
    "tests/process/",
    "tests/results/test_tables.py",
    "tests/samples/test_history.py",
    "tests/search/test_caps.py",
    "tests/test_inputs.py",
    "tests/test_options.py",
    "tests/uncertainty/",
)


@pytest.fixture(scope="session", autouse=True)
def quick_empty_nets():
    """pandapower takes longer to make an empty net than we take to dispatch a small one, so tests get copies."""
    real, make = pp.create_empty_network, functools.cache(pp.create_empty_network)

    def copied(*arguments, **options):
        return copy.deepcopy(make(*arguments, **options))

    with pytest.MonkeyPatch.context() as patch:
        for name, module in list(sys.modules.items()):
            if name.startswith("pandapower") and vars(module).get("create_empty_network") is real:
                patch.setattr(module, "create_empty_network", copied)
        yield


def pytest_itemcollected(item):
    if item.nodeid.startswith(QUICK):
        item.add_marker("quick")


def pytest_collection_finish():
    """Or the garbage collector would walk through all the imports again and again."""
    gc.freeze()
    gc.set_threshold(20_000)
