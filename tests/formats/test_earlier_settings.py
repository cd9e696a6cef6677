"""Stored state goes on, with the same command, under the settings that it was made with. A fresh run takes the new."""

import logging
import shutil
import tomllib
from dataclasses import replace

import pandas as pd
import pytest
from typer.testing import CliRunner

import tickcast
from tests.formats.samples import HERE
from tests.support.live import MODELS, Rig, days, expected, published
from tickcast import presets
from tickcast.cli import build
from tickcast.config import load_config
from tickcast.engine.base.errors import TickcastError
from tickcast.engine.base.releases import RELEASES
from tickcast.engine.base.settings import Settings
from tickcast.engine.experts.garch.settings import GarchSettings
from tickcast.engine.models.registry import BUILT_IN_CLOCKS, BUILT_IN_MODELS, clock_class, model_class
from tickcast.engine.risk.calibration import CalibrationSettings
from tickcast.live.audit import JournalReplay
from tickcast.live.warm_up import stored_config
from tickcast.replay.driver import ReplayWindow
from tickcast.state.checkpoint import Checkpoint
from tickcast.state.store import CheckpointStore

EVENTS = days(60)
NOTE = "goes on under the settings of release 0.2"
OLD = """
name = "p"
[models]
early = {kind = "white_noise", warm_up = 2}
combined = {kind = "pool", inputs = ["early", "late"]}
late = {kind = "white_noise"}
"""
NEW = "levels = [0.025]\n" + OLD.replace('"late"]', '"late", "added"]') + 'added = {kind = "white_noise", warm_up = 4}'
COMMANDS = {
    "preset": ("made_up", {}),
    "set": ("made_up", {"models.early.warm_up": 3}),
    "on a preset": ({"preset": "made_up", "horizons": [1, 2]}, {}),
    "several": ({"pipelines": {"p": {"preset": "made_up"}}}, {}),
    "own": (tomllib.loads(OLD), {}),
}


@pytest.fixture(autouse=True)
def changes_since(monkeypatch, tmp_path):
    """A preset with a new model and level, and changed defaults in a model and in a nested table."""
    for release, text in (("0.2", OLD), (RELEASES[-1], NEW)):
        (tmp_path / release).mkdir()
        (tmp_path / release / "made_up.toml").write_text(text)
    monkeypatch.setattr(presets, "_folder", lambda release: tmp_path / release)
    for schema, old in ((model_class("white_noise").Settings, {"warm_up": 7}), (CalibrationSettings, {"most": 3.0})):
        monkeypatch.setattr(schema, "earlier_defaults", {"0.2": {**schema.earlier_defaults.get("0.2", {}), **old}})


def config_of(source="made_up", **overrides):
    return load_config(source, "y", overrides).pipelines[0]


def save_as_released(pipeline, folder, lacks=("calibration.most",)):
    """Release 0.2 did not record itself, nor the keys that were added after it."""
    checkpoint = Checkpoint.of(pipeline)
    identity = {key: value for key, value in checkpoint.identity.items() if key not in ("defaults", *lacks)}
    CheckpointStore(folder).save(replace(checkpoint, identity=identity))


def numbers(results):
    return [(one.model, one.summary_values()) for result in results for one in result.forecasts]


def test_a_fresh_run_takes_the_new_settings_unless_it_names_a_release():
    new, old = config_of().identity(), config_of(defaults=0.2).identity()
    keys = ("models.late.warm_up", "calibration.most", "levels")
    assert [old[key] for key in keys] == [7, 3.0, [0.01, 0.05]]
    assert all(new[key] != old[key] for key in keys)
    assert "models.added.kind" in new.keys() - old.keys()
    with pytest.raises(TickcastError, match=r"defaults: name one of the releases 0\.2"):
        config_of(defaults="0.1")


@pytest.mark.parametrize("command", COMMANDS)
def test_a_checkpoint_goes_on_through_several_restarts(command, tmp_path, caplog):
    source, overrides = COMMANDS[command]
    unbroken, state = tickcast.Pipeline(config_of(source, **overrides, defaults="0.2")), tmp_path / "state"
    unbroken.feed(EVENTS[:20])
    save_as_released(unbroken, state)
    for start in (20, 40):
        caplog.clear()
        resumed = tickcast.create_pipeline(source, target="y", settings=overrides, state=state)
        assert caplog.text.count(NOTE) == 1
        assert numbers(resumed.feed(EVENTS[start : start + 20])) == numbers(unbroken.feed(EVENTS[start : start + 20]))
        tickcast.save_checkpoint(resumed, state)
    caplog.clear()
    tickcast.create_pipeline(source, target="y", settings=overrides | {"defaults": 0.2}, state=state)
    assert NOTE not in caplog.text


@pytest.mark.parametrize(
    ("change", "named"),
    [
        ({"seed": 3}, "seed was 0 and is now 3"),
        ({"calibration.most": 100.0}, "calibration.most was unset and is now 100.0"),
        ({"models.late.warm_up": 9}, "models.late.warm_up was 7 and is now 9"),
    ],
)
def test_the_users_own_change_is_refused_and_alone_is_named(change, named, tmp_path):
    save_as_released(tickcast.Pipeline(config_of(defaults="0.2")), tmp_path / "state")
    with pytest.raises(TickcastError, match=f"another config: {named}. Use"):
        tickcast.create_pipeline("made_up", target="y", settings=change, state=tmp_path / "state")


def test_state_of_this_release_is_never_read_as_an_earlier_one():
    own = tomllib.loads(OLD)
    spelt_out = config_of(own, **{"models.late.warm_up": 7, "calibration.most": 3.0})
    with pytest.raises(TickcastError, match=r"models\.late\.warm_up was 7|calibration\.most was 3"):
        Checkpoint.of(tickcast.Pipeline(spelt_out)).resume(config_of(own))


def test_changes_that_suit_only_the_earlier_preset_keep_working(caplog, tmp_path):
    (tmp_path / RELEASES[-1] / "made_up.toml").write_text(NEW + '\ntwin = {like = "late"}')
    config = config_of(**{"models.late": False, "models.combined.inputs": ["early"]})
    assert config.defaults == "0.2"
    assert "models.twin.like" in caplog.text
    with pytest.raises(TickcastError, match="no model is 'added'"):
        config_of(**{"models.added": False})


def test_a_replay_goes_on_and_records_the_settings_that_ran(tmp_path):
    frame = pd.DataFrame({"date": pd.date_range("2020-01-01", periods=60), "y": [one.values[0] for one in EVENTS]})
    frame.to_csv(tmp_path / "y.csv", index=False)

    def replay(name, *more):
        folders = ["--state", str(tmp_path / name / "state"), "--out", str(tmp_path / name / "out")]
        result = CliRunner().invoke(build(), ["replay", "made_up", str(tmp_path / "y.csv"), *folders, *more])
        assert result.exit_code == 0, result.exception
        return result.output

    replay("whole", "--set", "defaults=0.2")
    replay("parts", "--set", "defaults=0.2", "--until", "2020-02-01")
    assert replay("parts").count(NOTE) == 1
    whole, parts = (pd.read_csv(tmp_path / name / "out" / "forecasts.csv") for name in ("whole", "parts"))
    pd.testing.assert_frame_equal(whole, parts)
    assert "those of release 0.2" in CliRunner().invoke(build(), ["inspect", str(tmp_path / "parts/state")]).output


@pytest.mark.parametrize("has_snapshots", [True, False])
def test_a_worker_and_an_audit_go_on(has_snapshots, tmp_path, caplog):
    caplog.set_level(logging.WARNING)
    old, state = config_of(defaults="0.2"), tmp_path / "state"
    rig = Rig(state, old)
    for start in (0, 20, 40):
        caplog.clear()
        rig.send(EVENTS[start : start + 20])
        rig.run()
        rig.runner._drop()  # a lost connection, and a second recovery
        rig.run()
        assert caplog.text.count(NOTE) == (start > 0)
        rig.config = config_of()
        rig.restart(clean=True)
        if not has_snapshots:
            shutil.rmtree(state)
    assert published(rig.log, rig.settings) == expected(old, EVENTS)
    assert stored_config(rig.store, rig.config)[0].defaults == ("0.2" if has_snapshots else RELEASES[-1])
    record = JournalReplay(rig.services, [rig.config], ReplayWindow()).run().record
    assert record["pipelines"]["p"]["config"] == old.identity()
    assert sum(NOTE in note for note in record["notes"]) == 1
    rig.config = config_of(**{"calibration.most": 50.0})
    rig.restart()
    with pytest.raises(TickcastError, match=r"another config: calibration\.most was 3\.0 and is now 50\.0\. Use"):
        rig.run()


def test_the_key_of_shared_work_outlives_a_change_of_default(monkeypatch):
    monkeypatch.setattr(GarchSettings, "earlier_defaults", {"0.2": {"window": 500}})
    models = MODELS | {"g": {"kind": "garch", "variance": "gjr"}}
    old, new = (config_of({"models": models}, defaults=one).resolved_models["g"] for one in ("0.2", RELEASES[-1]))
    assert old.settings.bank_key() == "garch variance=gjr"
    assert new.settings.bank_key() == f"garch variance=gjr window={GarchSettings().window}"


def test_earlier_defaults_name_real_keys_and_releases():
    schemas = [Settings, *(model_class(kind).Settings for kind in BUILT_IN_MODELS)]
    schemas += [clock_class(kind).Settings for kind in BUILT_IN_CLOCKS]
    for schema in schemas:
        schemas += schema.__subclasses__()
        assert set(schema.earlier_defaults) <= set(RELEASES[:-1]), schema
        assert all(set(old) <= set(schema.model_fields) for old in schema.earlier_defaults.values()), schema
    project = tomllib.loads((HERE.parents[1] / "pyproject.toml").read_text())["project"]
    assert project["version"].startswith(f"{RELEASES[-1]}.")
