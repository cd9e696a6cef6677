import numpy as np
import pytest
from scipy import special, stats

from tests.reference.pools import best_weights
from tests.support.running import WHITE_NOISE, daily, pipeline_of, scores_of
from tickcast import Density, OutsideForecast, TickcastError, check_model
from tickcast.engine.models.checks import check_densities, published

EXPERTS = {"noise": WHITE_NOISE, "ar": {"kind": "dma", "lags": 1, "dof": 4, "kappa": 0.9}}
POOLS = {method: {"kind": "pool", "method": method} for method in ("equal", "bma", "dma", "optimal")}
POOLS["generalised"] = {"kind": "generalised_pool", "regions": [2, 3]}
POOLS["smoothed"] = {"kind": "generalised_pool", "search": False, "thresholds": [-1, 0.5], "smoothing": 0.2}
NARROW, WIDE = Density.normal(0, 1), Density.normal(0, 2)
FIXED = {"kind": "generalised_pool", "standardised": False, "search": False, "thresholds": [0.0], "window": 5000}


def pooled(pool, y, experts, absent=lambda name, day: False):
    """Runs a pool over outside experts whose densities never change."""
    models = {name: {"kind": "outside"} for name in experts} | {"combined": pool | {"inputs": list(experts)}}
    events = []
    for day, frame in enumerate(daily(y=y)):
        events += [
            OutsideForecast(name, "y", frame.time, 1, experts[name]) for name in experts if not absent(name, day)
        ]
        events.append(frame)
    return pipeline_of(models).feed(events)


def two_piece(count, seed):
    """Standard deviation 1 below zero and 2 above."""
    random = np.random.default_rng(seed)
    return abs(random.normal(size=count)) * np.where(random.random(count) < 2 / 3, 2.0, -1.0)


@pytest.mark.parametrize("pool", POOLS.values(), ids=POOLS)
def test_the_shared_checks(pool):
    check_model(EXPERTS | {"combined": pool | {"inputs": list(EXPERTS)}}, ticks=150, horizons=[1, 3])


def test_combiners_feed_combiners():
    inner = {name: POOLS[name] | {"inputs": list(EXPERTS)} for name in ("generalised", "dma")}
    check_model(EXPERTS | inner | {"combined": POOLS["generalised"] | {"inputs": list(inner)}}, ticks=120)


@pytest.mark.parametrize(("method", "alpha"), [("bma", 1.0), ("dma", 0.99)])
def test_probabilities_follow_the_discounted_likelihood(method, alpha):
    y = np.random.default_rng(0).normal(0, 1.35, 200)
    last = published(pooled(POOLS[method], y, {"narrow": NARROW, "wide": WIDE}))[-1]
    evidence = alpha ** np.arange(199, 0, -1) @ (NARROW.logpdf(y[1:]) - WIDE.logpdf(y[1:]))
    assert last.diagnostics["weight/narrow"] == pytest.approx(special.expit(evidence))
    assert last.density.sd**2 == pytest.approx(4 - 3 * special.expit(evidence))


def test_the_optimal_pool_finds_the_optimum_of_its_window():
    y = np.random.default_rng(1).standard_t(4, 700)
    experts = {"narrow": NARROW, "wide": WIDE, "off": Density.normal(3, 1)}
    last = published(pooled({"kind": "pool", "window": 500, "prior": 0.5}, y, experts))[-1]
    heights = np.column_stack([expert.pdf(y[-500:]) for expert in experts.values()])
    expected = best_weights(heights, np.zeros(500, int), np.ones((500, 3, 1)), np.full(3, 1 / 3), 1.5)
    np.testing.assert_allclose(list(last.diagnostics.values()), expected[:, 0], atol=1e-3)


def test_the_generalised_pool_finds_the_optimum_with_its_shrinkage():
    y = two_piece(601, 2)
    last = published(pooled(FIXED | {"shrinkage": 30}, y, {"narrow": NARROW, "wide": WIDE}))[-1]
    heights = np.column_stack([NARROW.pdf(y[1:]), WIDE.pdf(y[1:])])
    linear = best_weights(heights, np.zeros(600, int), np.ones((600, 2, 1)), np.full(2, 0.5), 2.0)[:, 0]
    expected = best_weights(heights, (y[1:] >= 0).astype(int), np.full((600, 2, 2), 0.5), linear, 30.0)
    found = [value for name, value in last.diagnostics.items() if name.startswith("region_weight/")]
    np.testing.assert_allclose(found, (expected / expected.sum(axis=0).mean()).ravel(), atol=2e-3)


def test_the_search_recovers_the_two_piece_normal_and_beats_the_linear_pool():
    y, experts, x = two_piece(3000, 3), {"narrow": NARROW, "wide": WIDE}, np.linspace(-5, 9, 1400)
    searching = FIXED | {"search": True, "thresholds": [-1, -0.5, 0, 0.5, 1], "shrinkage": 2}
    generalised, linear = pooled(searching, y, experts), pooled({"kind": "pool"}, y, experts)
    truth = 2 / 3 * stats.norm.pdf(x / np.where(x < 0, 1, 2))
    errors = [np.trapezoid((published(run)[-1].density.pdf(x) - truth) ** 2, x) for run in (generalised, linear)]
    assert errors[0] < errors[1] / 30
    gains = [a.log_score - b.log_score for a, b in zip(scores_of(generalised), scores_of(linear), strict=True)]
    assert np.mean(gains) > 0.08
    last = published(generalised)[-1].diagnostics
    assert last["regions"] == 2
    assert abs(last["threshold/1"]) <= 0.5  # near the mode the two pieces hardly differ
    assert last["linearity_p"] < 1e-10


def test_where_the_linear_pool_is_true_the_test_seldom_rejects_and_one_region_is_mostly_chosen():
    lasts = []
    for seed in range(40):
        random = np.random.default_rng(seed)
        y = random.normal(size=150) * random.choice([1, 2], 150)
        pool = FIXED | {"search": True, "thresholds": [-1, 0, 1], "regions": [1, 2], "shrinkage": 1}
        lasts.append(published(pooled(pool, y, {"narrow": NARROW, "wide": WIDE}))[-1].diagnostics)
    assert np.mean([last["linearity_p"] < 0.05 for last in lasts]) <= 0.1
    assert np.mean([last["regions"] == 1 for last in lasts]) > 0.6


@pytest.mark.parametrize("pool", POOLS.values(), ids=POOLS)
@pytest.mark.parametrize("experts", [{"a": WIDE}, {"a": WIDE, "b": WIDE}, {"a": NARROW, "b": Density.normal(500, 0.1)}])
def test_one_expert_twins_a_hopeless_one_and_skipped_ticks_give_proper_densities(pool, experts):
    y = np.random.default_rng(4).normal(size=60)
    y[30] = 1e4
    forecasts = published(pooled(pool, y, experts, absent=lambda name, day: name == "a" and day % 10 == 5))
    assert len(forecasts) == (54 if len(experts) == 1 else 60)
    assert all(one.density.cdf(1e9) == pytest.approx(1) for one in forecasts)
    assert np.isfinite([one.summary_values() for one in forecasts]).all()
    if experts["a"] is WIDE:
        check_densities(forecasts, most=5)


def test_a_region_without_outcomes_or_mass_keeps_the_density_proper():
    y = abs(np.random.default_rng(5).normal(size=200))
    forecasts = published(pooled(FIXED | {"thresholds": [-1.0, 1000.0]}, y, {"narrow": NARROW, "wide": WIDE}))
    check_densities(forecasts, most=5)
    assert np.isfinite(forecasts[-1].density.logpdf([-3.0, 2000.0])).all()


@pytest.mark.parametrize(
    ("changes", "cause"),
    [
        ({"thresholds": [1, 0]}, "must rise"),
        ({"regions": [20]}, "from 1 to 8"),
        ({"thresholds": list(range(40)), "regions": [6]}, "658,008 sets"),
    ],
)
def test_a_search_that_cannot_be_run_is_refused(changes, cause):
    with pytest.raises(TickcastError, match=cause):
        pooled(POOLS["generalised"] | changes, [0.0], {"a": WIDE})
