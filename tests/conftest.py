import copy
import functools

import pandapower as pp
import pytest


@pytest.fixture(scope="session", autouse=True)
def quick_empty_nets():
    """pandapower takes longer to make an empty net than we take to dispatch a small one, so tests get copies."""
    make = functools.cache(pp.create_empty_network)
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(pp, "create_empty_network", lambda **options: copy.deepcopy(make(**options)))
        yield
