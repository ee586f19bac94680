import copy
import functools
import gc
import sys

import pandapower as pp
import pytest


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


def pytest_collection_finish():
    """Or the garbage collector would walk through all the imports again and again."""
    gc.freeze()
    gc.set_threshold(20_000)
