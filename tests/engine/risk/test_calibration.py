"""The published VaR: how its level adapts, and what stale prices do to it."""

import numpy as np
import pytest

import tickcast
from tests.reference.calibration import levels_used
from tests.support.running import daily, pipeline_of, scores_of
from tickcast import Idle
from tickcast.engine.models.checks import check_continuation, published

pytestmark = pytest.mark.xdist_group("garch")

MOVES = np.random.default_rng(0).standard_t(5, 700)


def on_returns(preset, **settings):
    return tickcast.create_pipeline(preset, target="y", settings={"transform": "none", "horizons": [1], **settings})


def test_the_levels_match_the_reference():
    scores = scores_of(pipeline_of().feed(daily(y=MOVES * np.linspace(1, 4, MOVES.size))))
    for place, level in enumerate((0.01, 0.05)):
        used = [score.forecast.levels_used[place] for score in scores]
        np.testing.assert_allclose(used, levels_used([score.pit for score in scores], level))
        assert used[-1] < 0.6 * level


def test_a_sound_model_is_left_almost_alone():
    values = np.random.default_rng(1).normal(size=4000)
    used = np.array([one.levels_used for one in published(pipeline_of().feed(daily(y=values)))])
    assert np.log(used / (0.01, 0.05)).std(axis=0).max() < 0.2


def test_zeros_teach_no_model_and_no_pool():
    models = {
        "combined": {"kind": "pool", "inputs": ["sv", "garch", "ewma", "fhs"]},
        "sv": {"kind": "stochastic_volatility", "calendar": False, "autoregression": False},
        "garch": {"kind": "garch", "minimum": 100},
        "ewma": {"kind": "ewma"},
        "fhs": {"kind": "historical", "decay": 0.94, "components": 10},
    }
    stale = np.insert(MOVES[:200], [0, 90, 150, 150, *[180] * 40], 0.0)
    made, plain = (
        published(pipeline_of(models, skip_zeros=True).feed([*daily(y=y), Idle()])) for y in (stale, MOVES[:200])
    )
    assert len(made) == len(plain) + 43
    np.testing.assert_array_equal(made[-1].density.components, plain[-1].density.components)


def test_a_peg_has_a_small_positive_var_until_it_breaks_with_a_hit():
    values = np.r_[0.05 * MOVES[:300], np.zeros(400), -26.0, 3.0]
    before, peg, broken, after = (
        scores_of(results := on_returns("returns").feed([*daily(y=values), Idle()]))[at] for at in (-403, -3, -2, -1)
    )
    assert sum(not result.forecasts for result in results) == 4
    assert broken.actual == -26.0
    assert 0.0 < broken.forecast.summary()["var_01"] < 0.05 * before.forecast.summary()["var_01"]
    assert peg.forecast.density.sd > 0.5 * before.forecast.density.sd
    assert after.forecast.levels_used[0] < 0.03


def test_a_price_that_seldom_trades_is_hit_at_its_level():
    random = np.random.default_rng(2)
    values = random.normal(size=5000) * (random.random(5000) < 0.35)
    pipeline = pipeline_of({"combined": {"kind": "ewma", "decay": 0.99}}, skip_zeros=True, calibration={"most": 1})
    hits = [score.pit < score.forecast.levels_used[1] for score in scores_of(pipeline.feed(daily(y=values)))]
    assert np.mean(hits) == pytest.approx(0.05, abs=0.008)


def test_a_stale_target_survives_checkpoints():
    values = np.r_[MOVES[:70], np.zeros(70), MOVES[70:75]]
    check_continuation(on_returns("returns").config, daily(y=values), (65, 100, 135, 141))


@pytest.mark.parametrize(
    ("config", "expected"),
    [
        ({"transform": "log_return"}, True),
        ({"transform": "log_return", "skip_zeros": False}, False),
        ({"transform": "log_return", "clock": {"kind": "bars"}}, False),
        ({"transform": "diff"}, False),
    ],
)
def test_zeros_are_skipped_by_default_only_in_the_returns_of_periods(config, expected):
    assert pipeline_of(**config).config.skips_zeros is expected


@pytest.mark.parametrize("preset", ["risk", "index"])
def test_on_prices_alone_a_preset_reacts_to_a_jump_as_returns_does(preset):
    scale = np.exp(np.sin(np.arange(400) / 12))
    events = [*daily(y=np.r_[0.1 * scale * MOVES[:400], -15.6]), Idle()]
    ours, theirs = (published(on_returns(one).feed(events))[-1].summary()["var_01"] for one in (preset, "returns"))
    assert theirs > 3.0
    assert ours > 0.6 * theirs
