"""Changed configs, and the advice that is given when one cannot be taken."""

import shutil

import pytest

from tests.app.live.test_recovery import DATA, fails, started, trickle, warm
from tests.support.live import MODELS, Rig, config_of, expected, published
from tickcast.engine.base.errors import TickcastError
from tickcast.engine.pipeline import Pipeline
from tickcast.live.audit import JournalReplay
from tickcast.live.doctor import check_pipeline
from tickcast.replay.driver import ReplayWindow
from tickcast.state.carrying import carry
from tickcast.state.changes import change_to

MORE = config_of(levels=[0.025], models=MODELS | {"extra": {"kind": "white_noise", "warm_up": 2}})
ALTERED = config_of(models=MODELS | {"late": MODELS["late"] | {"warm_up": 4}})


def with_change(new, first=0, at=40):
    pipeline = Pipeline(config_of())
    pipeline.feed(DATA[:first])
    before = expected(None, DATA[first:at], pipeline=pipeline)
    carry(pipeline, change_to(new, pipeline.config))
    return {topic: before.get(topic, []) + own for topic, own in expected(None, DATA[at:], pipeline=pipeline).items()}


def changed(folder, **settings):
    rig = started(folder, **settings)
    rig.config = MORE
    rig.restart()
    trickle(rig, DATA[40:50])
    return rig


@pytest.mark.parametrize("has_snapshots", [True, False])
def test_an_addition_is_journalled_and_an_old_worker_cannot_undo_it(tmp_path, has_snapshots, caplog):
    rig = changed(tmp_path)
    assert "the level 0.025 is added; the model extra is added, and starts cold" in caplog.text
    if not has_snapshots:
        shutil.rmtree(tmp_path / "p")
    rig.config = config_of()
    fails(rig, "the level 0.025 is removed; the model extra is removed")
    rig.config = MORE
    assert "change" not in check_pipeline(rig.services, MORE)
    rig.restart()
    trickle(rig, DATA[50:])
    assert published(rig.log, rig.settings) == with_change(MORE)


def test_a_warm_start_can_begin_with_a_change(tmp_path):
    rig = Rig(tmp_path)
    warm(rig, 40)
    rig.config = MORE
    for part in (DATA[40:50], DATA[50:]):
        rig.restart()
        trickle(rig, part)
        for path in rig.store.paths("p")[:-1]:
            rig.store.filesystem.rm_file(path)
    assert published(rig.log, rig.settings) == with_change(MORE, first=40)


def test_the_advice_after_a_changed_model_works(tmp_path):
    rig = started(tmp_path)
    rig.config = ALTERED
    fails(rig, "warm_up was 6 and is now 4.*run once with --set live.accept_changes=true")
    for accepts, part in ((True, DATA[40:50]), (False, DATA[50:])):
        rig.restart(accept_changes=accepts)
        trickle(rig, part)
    assert published(rig.log, rig.settings) == with_change(ALTERED)


@pytest.mark.parametrize("replayed", [0, 40])
def test_the_advice_after_a_lost_state_directory_works_and_a_cold_start_is_announced(tmp_path, caplog, replayed):
    rig = started(tmp_path, history="0s")
    shutil.rmtree(tmp_path / "p")
    fails(rig, "give the pipeline a new name.*replay its history under that name")
    before, rig.config = published(rig.log, rig.settings), config_of("q")
    pipeline = warm(rig, replayed) if replayed else Pipeline(rig.config)
    rig.log.create(rig.topics.to_create(["q"]))
    caplog.clear()
    rig.restart()
    trickle(rig, DATA[40:])
    after = expected(None, DATA[replayed:], pipeline=pipeline)
    assert published(rig.log, rig.settings) == {topic: before[topic] + after[topic] for topic in after}
    assert ("Cold start" in caplog.text) == (not replayed)


def test_an_audit_gives_the_stretch_of_the_config_that_it_is_given(tmp_path):
    rig = changed(tmp_path)
    old, new = (JournalReplay(rig.services, [one], ReplayWindow()).run().forecasts for one in (config_of(), MORE))
    assert (str(old["origin"].max().date()), set(old["model"])) == ("2020-02-09", {"combined"})
    assert (str(new["origin"].max().date()), set(new["model"])) == ("2020-02-19", {"combined", "extra"})
    assert new.columns.difference(old.columns).str.contains("025").all()
    with pytest.raises(TickcastError, match="another config"):
        JournalReplay(rig.services, [ALTERED], ReplayWindow())
