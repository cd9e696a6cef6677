import numpy as np

from tests.support.running import WHITE_NOISE, daily, pipeline_of, scores_of
from tickcast import Density, Idle, OutsideForecast
from tickcast.engine.models.checks import check_continuation, published

MODELS = {
    "noise": WHITE_NOISE,
    "desk": {"kind": "outside", "expert": "their desk"},
    "combined": {"kind": "pool", "method": "equal", "inputs": ["noise", "desk"]},
}
FRAMES = daily(y=np.random.default_rng(0).normal(size=12))


def sent(day, expert="their desk"):
    return OutsideForecast(expert, "y", FRAMES[day].time, 1, Density.normal(day, 1.0))


def test_the_tick_waits_for_a_live_expert_whose_density_is_then_combined_and_scored():
    pipeline = pipeline_of(MODELS)
    results = []
    for day, frame in enumerate(FRAMES):
        assert pipeline.feed([frame]) == []
        results += pipeline.feed([sent(day), *[Idle()] * (day == 0)])
    assert [score.forecast.density.mean for score in scores_of(results, "desk")] == list(range(11))
    assert published(results)[-1].diagnostics == {"weight/noise": 0.5, "weight/desk": 0.5}


def test_a_late_absent_or_unknown_expert_is_left_out_of_that_tick():
    pipeline = pipeline_of(MODELS)
    events = [FRAMES[0], sent(1), FRAMES[1], FRAMES[2], sent(2, "stranger"), FRAMES[3], sent(2), sent(4), FRAMES[4]]
    weights = [one.diagnostics["weight/desk"] for one in published(pipeline.feed(events))]
    assert weights == [0.5, 0.0, 0.0, 0.5]
    assert pipeline.counts.by_cause == {"unknown_expert": {"stranger": 1}, "late": {"their desk": 1}}


def test_a_density_that_waits_for_its_period_survives_a_checkpoint():
    events = [event for day, frame in enumerate(FRAMES) for event in (sent(day), frame)]
    check_continuation(pipeline_of(MODELS).config, events, (5, 13))
