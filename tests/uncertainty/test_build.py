import numpy as np
import pandas as pd
import pytest

from pp_wdro import DispatchWarning, InputError, Polyhedron, build_uncertainty_set
from pp_wdro.networks import rts24_samples
from pp_wdro.samples.columns import column_position
from pp_wdro.samples.plausibility import suspicion
from pp_wdro.uncertainty.partitions import LARGEST_AUTO_GROUP, correlated_groups
from pp_wdro.uncertainty.recipe import slab_margins
from tests.uncertainty.oracles import NORMS, exits, moved_mass, random_case

WIND = rts24_samples(200, seed=0)
HALVES = [[0, 1, 2], [3, 4, 5]]


@pytest.mark.parametrize("norm", NORMS)
@pytest.mark.parametrize("shape", ["box", "polyhedron"])
def test_each_slab_keeps_its_share_and_the_set_keeps_epsilon(norm, shape):
    samples, _, inequalities = random_case(5, norm, shape, count=30)
    options = {"epsilon": 0.4, "theta": 0.03, "norm": norm, "partitions": [[0, 1, 2]]}
    built = build_uncertainty_set(samples, support=Polyhedron(*inequalities), **options)
    distances = exits(samples, built.G, built.g, inequalities, norm)[0]
    assert moved_mass(np.minimum(distances[:5], distances[5:10]), 0.03).sum(axis=1).max() <= 0.4 / 5 + 1e-7
    assert moved_mass(distances.min(axis=0), 0.03).sum() <= 0.4 + 1e-7


def test_partitions_follow_the_correlation():
    shuffled = WIND.iloc[:, [0, 3, 1, 4, 2, 5]].assign(night=0.0, mirror=-WIND["wind_3"])
    assert build_uncertainty_set(shuffled, theta=0).partitions == [
        ["wind_3", "wind_5", "wind_7", "mirror"],
        ["wind_16", "wind_21", "wind_23"],
        ["night"],
    ]


def test_noise_forms_no_groups_and_large_groups_are_split():
    noise = np.random.default_rng(0).standard_normal((200, 20))
    for samples in (noise, noise[:1], noise[:3]):
        assert correlated_groups(samples) == [[column] for column in range(20)]
    groups = correlated_groups(noise + 3 * noise[:, :1])
    assert sorted(np.concatenate(groups)) == list(range(20))
    assert 1 < max(map(len, groups)) <= LARGEST_AUTO_GROUP


@pytest.mark.parametrize(("kappa", "count"), [(None, 10), (0, 6), (1, 8), ([2, 0], 8), (np.array([1, 2]), 9)])
def test_kappa_sets_the_number_of_slabs(kappa, count):
    assert len(build_uncertainty_set(WIND, theta=0.01, partitions=HALVES, kappa=kappa).slabs) == count


def test_axes_come_first_and_then_the_least_varying_directions():
    built = build_uncertainty_set(WIND, theta=0.01, partitions=[["WIND_7", "wind_3", "wind_5"]], kappa=1)
    assert np.array_equal([slab.normal for slab in built.slabs[:6]], np.eye(6))
    assert not built.slabs[6].normal[3:].any()
    assert np.var(WIND @ built.slabs[6].normal, ddof=1) == pytest.approx(np.linalg.eigvalsh(WIND.iloc[:, :3].cov())[0])


@pytest.mark.parametrize("method", ["polyset", "boxset"])
def test_automatic_radius_covers_fresh_samples(method):
    built = build_uncertainty_set(WIND, method=method, support=(80, 120))
    assert built.theta > 0
    assert 0.95 <= built.contains(rts24_samples(5000, seed=1)).mean() < 0.9999
    assert np.array_equal(built.g, build_uncertainty_set(WIND, method=method, support=(80, 120), theta=built.theta).g)


@pytest.mark.parametrize("count", [1, 2, 10])
def test_automatic_radius_warns_of_too_few_samples(count):
    with pytest.warns(DispatchWarning, match="at least 45 samples"):
        assert build_uncertainty_set(WIND[:count]).contains(WIND[:count]).all()


def test_automatic_radius_of_constant_samples_is_zero():
    assert build_uncertainty_set(np.full((60, 2), 3.0)).theta == 0


def test_faces_on_the_edge_of_a_polyhedron_have_no_margin():
    samples, _, inequalities = random_case(0, 2.0, "polyhedron")
    built = build_uncertainty_set(samples, theta=1e3, partitions=[[0, 1, 2]], support=Polyhedron(*inequalities))
    assert np.isinf(slab_margins(built, samples)).all()


def test_support_by_label_keeps_the_default_elsewhere():
    built = build_uncertainty_set(WIND, theta=100, method="boxset", support=(0, {"wind_5": 130}))
    assert [slab.upper == 130 for slab in built.slabs] == [False, True, False, False, False, False]


def test_a_number_is_a_position_only_where_no_label_is_a_number():
    assert column_position(1, ["a", "b"]) == 1
    assert column_position(1, ["a", 7]) is None
    assert column_position(1, [("sgen", 4), ("load", 7)]) is None
    assert column_position(("load", np.int64(7)), [("sgen", 7), ("load", 7)]) == 1


@pytest.mark.parametrize(
    ("options", "cause"),
    [
        *[({"epsilon": value}, "epsilon: expected") for value in (0, 1, np.nan, "0.05", None)],
        *[({"theta": value}, "theta: expected") for value in (-1, np.inf, np.nan, "big", np.ones(2), True)],
        *[({"method": value}, "method: expected") for value in ("box", None, np.array(["joint", "joint"]))],
        ({"method": "joint"}, "shapes its set to the grid"),
        ({"method": "worst_case"}, "needs a bounded support"),
        ({"confidence": 90}, "confidence: expected"),
        ({"norm": 3}, "norm: expected"),
        *[({"partitions": value}, "partitions: expected") for value in (None, "all", [0, 1], np.array(1), {"a": [0]})],
        ({"partitions": [[0, 1], [1]]}, "appears twice"),
        ({"partitions": [[0], []]}, "is empty"),
        *[({"partitions": [[value]]}, "is not a column") for value in ("wind_4", 6, -1, True, [0])],
        *[({"kappa": value}, "kappa: expected") for value in (3, -1, 1.5, "1", [1], [1, 3], [1, 1, 1], np.array(1))],
        *[({"support": value}, r"expected \(low, high\)") for value in (5, "ab", (0, 1, 2), np.array(1))],
        *[({"support": (0, value)}, "one for each of the 6") for value in ([200, 200], [200], "high")],
        ({"support": (200, 0)}, "lower bound is above"),
        ({"support": (0, 100)}, "outside the support of 0 to 100"),
        ({"support": (0, {"wind_4": 200})}, "'wind_4' is not a column"),
        ({"support": (0, pd.Series([200.0] * 6))}, "0 is not a column"),
        ({"support": (0, {"wind_3": 200, "WIND_3": 300})}, "appears twice"),
        ({"support": Polyhedron(np.ones((1, 5)), [1])}, r"shape \(1, 6\)"),
        ({"support": Polyhedron(np.ones((1, 6)), [np.nan])}, "must be finite"),
        ({"support": Polyhedron("A", "b")}, "arrays of numbers"),
        ({"support": Polyhedron([[1] * 6, [-1] * 6], [1, -2])}, "is empty"),
        ({"support": Polyhedron(np.ones((1, 6)), [600])}, "outside the polyhedral support"),
        ({"samples": None}, "expected a file"),
        ({"samples": [1.0, 2.0]}, "2-D array"),
        ({"samples": [[1.0, 2.0], [1.0]]}, "differ in length"),
        ({"samples": WIND[:0]}, "there are none"),
        *[({"samples": [[1.0], [value]]}, "at index 1: is NaN") for value in (np.nan, np.inf, "calm", None, 1e9)],
        ({"samples": WIND.assign(time=pd.Timestamp(0))}, "times belong in the index"),
    ],
)
def test_bad_input_names_its_cause(options, cause):
    with pytest.raises(InputError, match=cause):
        build_uncertainty_set(**{"samples": WIND, "theta": 0.01, **options})


def test_one_error_names_every_fault():
    with pytest.raises(InputError) as error:
        build_uncertainty_set(WIND, epsilon=5, norm="two", support=(9, 1), partitions=[["x"]])
    assert [str(fault).split(":")[0] for fault in error.value.faults] == ["epsilon", "norm", "support", "partitions"]


@pytest.mark.parametrize(
    ("samples", "kind", "hint"),
    [
        (WIND * 1000, "output", "kW"),
        (WIND / 200, "output", "per unit"),
        (WIND - 100, "output", "if they are errors"),
        (WIND, "error", "look like outputs"),
        (WIND, "output", None),
        (WIND - 100, "error", None),
    ],
)
def test_mixed_up_units_and_kinds_are_noticed(samples, kind, hint):
    doubt = suspicion(samples.to_numpy(), np.full(6, 100.0), np.zeros(6), np.full(6, 200.0), kind)
    assert doubt is None if hint is None else hint in doubt
