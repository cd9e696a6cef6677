"""Clustering, the weights within clusters, and what is published."""

import numpy as np
import pytest

from tests.engine.combiners.clusters.scripted import TWO_NORMALS, bank, path, pipeline_over, run
from tests.reference import clusters as reference
from tickcast.engine.base.device import CPU
from tickcast.engine.base.errors import TickcastError
from tickcast.engine.combiners.clusters.members import KMeans
from tickcast.engine.combiners.clusters.pools import Issued
from tickcast.engine.combiners.clusters.settings import ClustersSettings
from tickcast.engine.densities.batch import Densities
from tickcast.engine.densities.density import Density
from tickcast.engine.kernels.cpu import cluster_pools
from tickcast.engine.kernels.layouts.filters import Pools

OUTCOMES = np.random.default_rng(0).normal(size=40)
POINTS = np.linspace(-6.0, 6.0, 25)
PLAIN = {"incompleteness": "none", "clusters": {"bank": 2}}


def k_means(count=3, **settings):
    return KMeans(count, ClustersSettings(inputs=("bank",), **settings), CPU)


def labels_after(allocation, prediction):
    allocation.step(prediction.members)
    return allocation.labels.tolist()


def drifting_features():
    steps = np.random.default_rng(1).normal(size=(30, 60, 2))
    return np.repeat([[0.0, 0.0], [4.0, 1.0], [8.0, 0.0]], 20, axis=0) + 0.4 * steps.cumsum(axis=0)


@pytest.mark.parametrize("rate", [0.99, 0.2, "counts"])
def test_sequential_k_means_follows_the_paper(rate):
    features, allocation = drifting_features(), k_means(centroid_rate=rate)
    assert labels_after(allocation, bank(np.ones(60), features=features[0])) == [0] * 20 + [1] * 20 + [2] * 20
    expected = reference.sequential_k_means(features, allocation.centroids, rate)
    for now, labels in zip(features[1:], expected, strict=True):
        assert labels_after(allocation, bank(np.ones(60), features=now)) == labels.tolist()


def test_converged_clustering_is_a_fixed_point():
    allocation = k_means(clustering="converged")
    for now in drifting_features()[::5]:
        labels = np.array(labels_after(allocation, bank(np.ones(60), features=now)))
        means = np.array([now[labels == j].mean(axis=0) for j in range(3)])
        assert reference.nearest(now, means).tolist() == labels.tolist()


def test_a_frozen_allocation_places_only_newcomers():
    allocation = k_means(2, clustering="frozen")
    assert labels_after(allocation, bank([1.0, 1.1, 5.0])) == [0, 0, 1]
    assert labels_after(allocation, bank([5.0, 1.1, 1.0, 6.0])) == [0, 0, 1, 1]


def test_normals_cluster_by_variance_and_t_by_degrees_of_freedom():
    sds = [5.0, 1.0, 6.0, 1.2]
    assert labels_after(k_means(2), bank(sds)) == [1, 0, 1, 0]
    assert labels_after(k_means(2), bank(sds, dofs=[4.0, 5.0, 20.0, 25.0])) == [0, 0, 1, 1]


def test_a_cluster_that_an_outlier_took_away_comes_back():
    allocation, sds = k_means(2), [1.0, 1.1, 2.0, 2.1, 1e6]
    assert labels_after(allocation, bank(sds)) == [0, 0, 0, 0, 1]
    for _ in range(100):
        labels = labels_after(allocation, bank(sds, present=[1, 1, 1, 1, 0]))
    assert labels[:4] == [0, 0, 1, 1]


def test_the_forecast_is_the_pool_that_the_diagnostics_describe():
    members = bank([1.0, 1.5, 6.0, 9.0, 1.0], present=[1, 1, 1, 1, 0])
    own = Density.student_t(0.3, 2.0, 5.0, -0.2)
    last = run({"bank": members, "own": own}, OUTCOMES, clusters={"bank": 2}, incompleteness="constant")[-1]
    low, high, single = (last.diagnostics[f"weight/{name}"] for name in ("bank:1", "bank:2", "own"))
    extra = 0.1 * OUTCOMES[:-1].var()
    sds = np.sqrt(np.array([1.0, 1.5, 6.0, 9.0, 2.0]) ** 2 + extra)
    weights = [low / 2, low / 2, high / 2, high / 2, single]
    expected = Density.mixture(weights, [0, 0, 0, 0, 0.3], sds, [np.inf] * 4 + [5.0], [0, 0, 0, 0, -0.2])
    assert last.density.pdf(POINTS) == pytest.approx(expected.pdf(POINTS))
    assert [last.diagnostics[f"size/{name}"] for name in ("bank:1", "bank:2", "own")] == [2, 2, 1]
    assert last.diagnostics["incompleteness/own"] == pytest.approx(extra)


def test_the_filter_learns_from_the_density_that_is_published():
    components = Density.mixture(
        1.0, [0.0, 1.0, -1.0], [1.0, 2.0, 0.5], [np.inf, 4.0, 7.0], [0.0, 0.3, -0.4]
    ).components
    components[0] = 0.25, 0.75, 1.0
    regional = Density.by_region(list(TWO_NORMALS.values()), np.array([[1.0, 3.0], [2.0, 1.0]]), np.zeros(1))
    arrays = components, np.array([2, 3, 3]), np.zeros(3), np.ones(3), np.array([0.1, 2.0])
    pools = tuple(array[None] for array in arrays)
    issued = Issued(Pools(*pools), np.zeros(1, int), whole={0: {2: regional}})

    def mixed(masses):
        found = cluster_pools.mix(pools, masses, np.ones((1, 3, 3)), np.ones((1, 5)), 0, np.empty((1, 6)))
        return issued.with_whole(Densities(*found), masses.sum(axis=2)).objects()[0]

    for outcome in np.array([[-2.5], [0.2], [40.0]]):
        logs = np.array([mixed(masses.reshape(1, 3, 2)).logpdf(outcome[0]) for masses in np.eye(6)])
        table, _ = cluster_pools.tabulate(pools, outcome, issued.whole_logs(outcome), np.zeros((1, 3)))
        assert table.ravel() == pytest.approx(logs - logs.max(), abs=1e-8)


def test_an_input_with_regions_keeps_them():
    regional = Density.by_region(list(TWO_NORMALS.values()), np.array([[1.0, 3.0], [2.0, 1.0]]), np.zeros(1))
    last = run({"regional": regional, **TWO_NORMALS}, OUTCOMES, incompleteness="none")[-1]
    inputs = {"regional": regional, **TWO_NORMALS}
    expected = sum(last.diagnostics[f"weight/{name}"] * density.pdf(POINTS) for name, density in inputs.items())
    assert last.density.pdf(POINTS) == pytest.approx(expected)


@pytest.mark.parametrize("horizon", [1, 3])
def test_weights_within_a_cluster_follow_the_forecasts_as_issued(horizon):
    sds = np.array([0.7, 1.4, 8.0, 12.0]) * np.linspace(1.0, 1.5, 50)[:, None]
    script = {"bank": lambda tick, _: bank(sds[tick])}
    last = run(script, OUTCOMES, horizon=horizon, within="likelihood", discount=0.9, **PLAIN)[-1]
    known = len(OUTCOMES) - horizon
    past = np.exp(-0.5 * (OUTCOMES[:known, None] / sds[:known]) ** 2) / sds[:known]
    clusters = np.repeat([last.diagnostics["weight/bank:1"], last.diagnostics["weight/bank:2"]], 2)
    expected = Density.mixture(clusters * reference.loadings(np.array([0, 0, 1, 1]), past, 0.9), 0.0, sds[39])
    assert last.density.pdf(POINTS) == pytest.approx(expected.pdf(POINTS))


def test_a_newcomer_starts_with_its_clusters_average_weight():
    script = {"bank": lambda tick, _: bank([1.0, 2.0] if tick < 39 else [1.0, 2.0, 4.0])}
    last = run(script, OUTCOMES, horizon=2, within="likelihood", clusters={"bank": 1}, incompleteness="none")[-1]
    assert last.density.components[0, last.density.components[2].argmax()] == pytest.approx(1 / 3)


@pytest.mark.parametrize(("within", "tolerance"), [("equal", 0.005), ("likelihood", 0.02)])
def test_the_members_link_is_the_softmax_of_b_v(within, tolerance):
    """Exact for equal b. For unequal b it is a tangent, which is at its worst with clusters as small as these."""
    sds, labels = np.array([0.8, 1.2, 1.6, 8.0, 12.0]), np.array([0, 0, 0, 1, 1])
    settings = {"link": "members", "within": within, "weight_step": 2.0, "reversion": 0.9, "draws": 20_000}
    last = run({"bank": bank(sds)}, OUTCOMES[:8], **settings, **PLAIN)[-1]
    # Sequential importance sampling over whole paths of v, with a weight for each member.
    random, heights = np.random.default_rng(3), np.exp(-0.5 * (OUTCOMES[:8, None] / sds) ** 2) / sds
    v, belief = np.zeros((2, 100_000)), np.ones(100_000)
    for t in range(8):
        b = reference.loadings(labels, heights[:t] if t and within == "likelihood" else np.ones((1, 5)), 0.99)
        v = 0.9 * v + random.normal(0.0, np.sqrt(2.0), v.shape)
        weights = reference.member_link(labels, b, v)
        expected = weights @ belief / belief.sum()
        belief *= heights[t] @ weights
    assert last.density.components[0, last.density.components[2].argsort()] == pytest.approx(expected, abs=tolerance)


def test_empty_clusters_and_absent_inputs_get_no_weight():
    scripts = {
        "bank": lambda tick, _: None if tick in (5, 20) else bank([1.0, 5.0], present=[tick != 21, tick < 10]),
        "own": lambda tick, _: None if tick in (15, 20, 21) else TWO_NORMALS["narrow"],
    }
    forecasts = run(scripts, OUTCOMES, clusters={"bank": 2})
    assert len(forecasts) == len(OUTCOMES) - 2
    weights = np.array([path(forecasts, f"weight/{name}") for name in ("bank:1", "bank:2", "own")])
    assert weights.sum(axis=0) == pytest.approx(1.0)
    assert weights[:, 5] == pytest.approx([0.0, 0.0, 1.0])
    assert weights[:, 15] == pytest.approx([1.0, 0.0, 0.0])
    assert path(forecasts, "size/bank:2")[9:11].tolist() == [1.0, 0.0]


def test_joint_targets_share_the_first_ones_clusters():
    script = {"bank": lambda _, target: bank([1.0, 1.1, 5.0] if target == "y" else [10.0, 50.0, 55.0])}
    for joint, sizes in ((True, [2.0, 2.0]), (False, [2.0, 1.0])):
        forecasts = run(script, OUTCOMES.reshape(20, 2), ("y", "x"), joint=joint, **PLAIN)
        assert path(forecasts[-2:], "size/bank:1").tolist() == sizes


def test_joint_targets_with_different_banks_are_refused():
    script = {"bank": lambda _, target: bank([1.0, 2.0] if target == "y" else [1.0, 2.0, 3.0])}
    with pytest.raises(TickcastError, match="same members for every target"):
        run(script, OUTCOMES.reshape(20, 2), ("y", "x"), joint=True, **PLAIN)


def test_splitting_one_density_is_refused():
    with pytest.raises(TickcastError, match="'wide' is one density"):
        run(TWO_NORMALS, OUTCOMES, clusters={"wide": 2})


@pytest.mark.parametrize(
    ("settings", "message"),
    [
        ({"clusters": {"wode": 2}}, "'wode', which is no input.*wide"),
        ({"clusters": {"wide": 24}}, "25 clusters, and the limit is 24"),
        ({"inputs": ["wide", "wide"]}, "named twice"),
    ],
)
def test_wrong_settings_are_refused(settings, message):
    with pytest.raises(TickcastError, match=message):
        pipeline_over(TWO_NORMALS, **settings)
