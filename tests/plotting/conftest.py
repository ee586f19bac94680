import copy

import pytest

import pp_wdro


@pytest.fixture(autouse=True)
def plt():
    pyplot = pytest.importorskip("matplotlib.pyplot")
    pyplot.switch_backend("Agg")
    yield pyplot
    pyplot.close("all")


@pytest.fixture(scope="session")
def solved():
    net, samples = pp_wdro.networks.rts24(), pp_wdro.networks.rts24_samples(60, seed=3)
    return net, samples, pp_wdro.run_scdispatch(net, samples)


@pytest.fixture
def rts(solved):
    return copy.deepcopy(solved[0])


@pytest.fixture
def drawn():
    """The artist whose legend entry starts with the given words."""

    def find(ax, start):
        (artist,) = (a for a, label in zip(*ax.get_legend_handles_labels(), strict=True) if label.startswith(start))
        return artist

    return find
