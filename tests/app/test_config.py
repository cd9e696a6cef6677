import pytest

from tickcast import TickcastError
from tickcast.config import load_config, parse_overrides
from tickcast.presets import preset_names


@pytest.mark.parametrize("preset", preset_names())
def test_init_prints_a_config_that_means_the_same_as_its_preset(cli, tmp_path, preset):
    (tmp_path / "own.toml").write_text(cli("init", preset).stdout)
    (printed,), (named,) = (load_config(source).pipelines for source in (tmp_path / "own.toml", preset))
    assert printed.identity() == named.identity()
    assert named.name == preset


def test_overrides_reach_into_a_preset_and_can_remove_or_replace_a_model():
    assignments = ["clock.period=1w", "horizons=[2, 1]", "models.combined.alpha = 0.9", "models.dms=false"]
    overrides = parse_overrides([*assignments, "models.har.kind=white_noise"])
    (config,) = load_config("volatility", "rv", overrides).pipelines
    assert (config.targets, config.horizons, config.clock["period"]) == (("rv",), (1, 2), "1w")
    assert {name: model.kind for name, model in config.resolved_models.items()} == {
        "combined": "dma",
        "har": "white_noise",
    }
    assert config.resolved_models["combined"].settings.alpha == 0.9
    assert config.resolved_models["combined"].settings.har == (1, 5, 22)


def test_several_pipelines_inherit_the_top_level_keys():
    pipelines = {"a": {"preset": "volatility", "target": "rv"}, "b": {"preset": "returns", "target": "p", "seed": 1}}
    loaded = load_config({"seed": 7, "pipelines": pipelines}).pipelines
    assert [(one.name, one.targets, one.seed) for one in loaded] == [("a", ("rv",), 7), ("b", ("p",), 1)]


@pytest.mark.parametrize(
    ("assignment", "message"),
    [
        ("horizon=1", "config: unknown key 'horizon'. Did you mean 'horizons'?"),
        ("clock.periode=1d", "clock: unknown key 'periode'. Did you mean 'period'?"),
        ("clock.period=daily", "clock.period: 'daily' is not a period"),
        ("models.combined.alfa=1", "models.combined: unknown key 'alfa'. Did you mean 'alpha'?"),
        ("models.har.kind=dmaa", "models.har: unknown kind 'dmaa'. Did you mean 'dma'?"),
        ("models.new.window=5", "models.new.kind: Field required."),
        ("models.dms.like=combine", "Did you mean 'combined'?"),
        ("models.combined=false", "one model must be named 'combined'"),
        ('models.p={kind="pool", inputs=["hra"]}', "models.p.inputs: no model is 'hra'. Did you mean 'har'?"),
        ('models.p={kind="pool", inputs=["p"]}', "in a circle: p -> p"),
        ("levels=[5]", "levels: Input should be less than or equal to 0.5."),
        ("name=../up", "name: "),
        ("seed", "--set takes KEY=VALUE"),
    ],
)
def test_a_mistake_is_named_by_its_key(assignment, message):
    with pytest.raises(TickcastError) as caught:
        load_config("volatility", None, parse_overrides([assignment]))
    assert message in str(caught.value)


def test_a_config_that_cannot_be_read(tmp_path):
    with pytest.raises(TickcastError, match="Did you mean 'returns'"):
        load_config("return")
    (tmp_path / "bad.toml").write_text("name = \n")
    with pytest.raises(TickcastError, match=r"not valid TOML.*line 1"):
        load_config(tmp_path / "bad.toml")
