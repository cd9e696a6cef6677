"""A changed config keeps the state of all that did not change."""

import itertools

import pytest

from tests.support.live import MODELS, config_of, days
from tickcast.config import load_config
from tickcast.engine.config import PipelineConfig
from tickcast.engine.pipeline import Pipeline
from tickcast.rehearsal import made_up
from tickcast.state.carrying import carry
from tickcast.state.changes import change_to, config_with
from tickcast.state.checkpoint import Checkpoint
from tickcast.state.continuation import OtherConfigError
from tickcast.state.format import decode, encode

PRESETS = ("returns", "risk", "volatility", "index", "intraday", "inflation", "gdp", "macro", "book")


def preset(name, **overrides):
    [config] = load_config(name, None if name == "book" else "y", overrides).pipelines
    return config


def figures(results, like):
    """The figures that a pipeline under the config `like` would have."""
    wanted = {f"{like.name}/{target}": target for target in like.targets} | {like.name: like.targets[0]}
    return {
        (wanted[one.pipeline], one.model, one.origin, one.horizon): one.summary()
        for result in results
        for one in result.forecasts
        if one.pipeline in wanted and one.model in like.models
    }


def assert_goes_on(old, new, before, after):
    unbroken, changed = Pipeline(old), Pipeline(old)
    unbroken.feed(before)
    changed.restore(unbroken.state())
    carry(changed, change_to(new, old))
    results = changed.feed(after[: len(after) // 2])
    resumed = decode(encode(Checkpoint.of(changed))).resume(changed.config)
    results += resumed.feed(after[len(after) // 2 :])
    want, found = figures(unbroken.feed(after), old), figures(results, old)
    assert want and found.keys() == want.keys()
    for key, summary in want.items():
        assert {name: found[key][name] for name in summary} == pytest.approx(summary, rel=1e-9, nan_ok=True), key
    return results


@pytest.mark.parametrize("release", [{}, {"defaults": "0.2"}], ids=["now", "0.2"])
def test_a_config_is_rebuilt_from_its_identity(release):
    names = ("returns", "volatility", "index", "intraday", "macro", "gdp") if release else PRESETS
    for config in (preset(name, **release) for name in names):
        assert config_with(config.identity()).identity() == config.identity()


def test_names_with_dots_are_rebuilt():
    models = dict.fromkeys(("a", "a.b"), MODELS["late"]) | {"combined": {"kind": "pool", "inputs": ["a", "a.b"]}}
    config = config_of(models=models, clock={"kind": "release", "period": "1q", "lags": {"BRK.B": "3d"}})
    assert config_with(config.identity()).identity() == config.identity()


@pytest.mark.parametrize(("name", "rounds"), [("returns", 300), ("volatility", 150), ("intraday", 100)])
def test_a_level_a_target_and_a_model_are_added_and_no_other_figure_moves(name, rounds):
    old = preset(name)
    table = old.model_dump()
    models = table["models"] | {"extra": {"kind": "white_noise", "warm_up": 2}}
    new = PipelineConfig.parse(table | {"target": ["first", "y"], "levels": [0.001, *old.levels], "models": models})
    events = list(itertools.islice(made_up(Pipeline(new)), rounds + 12))
    before, after = (list(itertools.chain(*part)) for part in (events[:rounds], events[rounds:]))
    last = assert_goes_on(old, new, before, after)[-1]
    assert {one.pipeline for one in last.forecasts if one.model == "extra"} == {f"{name}/first", f"{name}/y"}
    assert all(0.001 in one.levels for one in last.forecasts)


def test_a_changed_model_and_what_it_feeds_learn_anew_and_the_rest_goes_on():
    models = {name: table | {"report": True} for name, table in MODELS.items()}
    old, new = config_of(models=models), config_of(models=models | {"late": models["late"] | {"warm_up": 4}})
    change, data = change_to(new, old), days(40)
    assert change.restarted == {"late", "combined"} and change.losses == ["models.late.warm_up was 6 and is now 4"]
    pipeline = Pipeline(old)
    pipeline.feed(data[:30])
    carry(pipeline, change)
    results = pipeline.feed(data[30:])
    assert any(score.forecast.model == "combined" for score in results[0].scores)  # what was published is scored
    found, warm, cold = (
        figures(one, old) for one in (results, Pipeline(old).feed(data), Pipeline(new).feed(data[30:]))
    )
    assert {key[1] for key in found} == set(models)
    for key, summary in found.items():
        assert key[1] == "combined" or summary["sd"] == (warm if key[1] == "early" else cold)[key]["sd"]


def test_a_new_input_of_a_combiner_is_an_addition():
    pool = MODELS["combined"] | {"inputs": ["early", "late", "more"]}
    change = change_to(config_of(models=MODELS | {"more": MODELS["late"], "combined": pool}), config_of())
    assert change.restarted == {"combined"} and not change.losses


@pytest.mark.parametrize(
    "other", [{"transform": "diff"}, {"horizons": [1]}, {"target": "z"}, {"target": "*"}, {"clock": {"period": "1h"}}]
)
def test_what_changes_the_meaning_of_all_state_is_refused(other):
    with pytest.raises(OtherConfigError, match=next(iter(other))):
        change_to(config_of(**other), config_of())


def test_the_release_clock_takes_a_level_and_a_model_but_no_target():
    old = preset("gdp")
    table = old.model_dump()
    with pytest.raises(OtherConfigError, match="release clock"):
        change_to(PipelineConfig.parse(table | {"target": ["y", "z"]}), old)
    models = table["models"] | {"extra": {"kind": "midas", "indicators": ["x"]}}
    new = PipelineConfig.parse(table | {"levels": [0.001], "models": models})
    events = list(itertools.chain(*itertools.islice(made_up(Pipeline(old), ["a"]), 100)))
    assert_goes_on(old, new, events[:94], events[94:])


def test_a_pipeline_of_an_earlier_release_changes_under_that_releases_settings():
    change = change_to(preset("returns", levels=[0.025]), preset("returns", defaults="0.2"))
    assert change.new.defaults == "0.2" and str(change) == "the level 0.025 is added"
