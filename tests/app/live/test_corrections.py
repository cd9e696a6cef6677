"""A corrected value restates the pipeline, and rewrites nothing that was published."""

import numpy as np
import pytest

from tests.support.live import FIRST_DAY, Rig, days, expected, observations_of, published, values_in
from tickcast.config import load_config
from tickcast.connectors.messages.wire import unpack
from tickcast.engine.base.times import DAY, HOUR
from tickcast.engine.events import Frame, Observation
from tickcast.engine.positions import Position, Positions
from tickcast.live import corrections
from tickcast.live.audit import JournalReplay
from tickcast.replay.driver import ReplayWindow

RIGHT = [one for frame in days(50) for one in observations_of(frame)]
AT = 25
WRONG = [*RIGHT[:AT], Observation("y", RIGHT[AT].time, 40.0), *RIGHT[AT + 1 :]]


def messages(rig, topic):
    return [unpack(raw) for raw in values_in(rig.log, topic)]


def spliced(config, before, right):
    """What was published up to the correction, and from there on what the right history gives."""
    first, whole = expected(config, before), expected(config, right)
    return {topic: first[topic] + whole[topic][len(first[topic]) :] for topic in whole}


def prices(series, count=320):
    paths = 100 * np.exp(np.random.default_rng(1).normal(0, 0.01, (count, len(series))).cumsum(axis=0))
    return [Frame(series, FIRST_DAY + day * DAY, row) for day, row in enumerate(paths)]


@pytest.mark.parametrize("pace", ["backlog", "trickled", "clean restarts", "crashes"])
@pytest.mark.parametrize("delay", [0, 2, 6])
def test_later_forecasts_are_those_of_the_corrected_history(tmp_path, pace, delay):
    rig, cut = Rig(tmp_path, snapshot_every="3s"), AT + delay + 1
    events = [*WRONG[:cut], RIGHT[AT], *RIGHT[cut:]]
    for number, some in enumerate([events] if pace == "backlog" else [[event] for event in events]):
        rig.send(some)
        rig.run(2)
        if pace in ("clean restarts", "crashes") and number > AT - 4 and number % 2:
            rig.restart(clean=pace != "crashes")
    assert published(rig.log, rig.settings) == spliced(rig.config, WRONG[:cut], RIGHT)
    right = {
        (one["origin"], one["horizon"]): one for one in map(unpack, expected(rig.config, RIGHT)[rig.topics.forecasts])
    }
    revised = messages(rig, rig.topics.revisions)
    assert len(revised) == 1 + min(delay + 1, 3)  # those that wait, and were made since the wrong value
    marks = {"type": "revision", "revises": "forecast", "revision": 1}
    marks["corrected"] = [{"series": "y", "time": "2020-01-26", "was": 40.0, "value": RIGHT[AT].value}]
    assert all(one == right[one["origin"], one["horizon"]] | marks for one in revised)
    assert rig.reports.causes == []


def test_beyond_the_window_a_correction_is_a_dead_letter(tmp_path):
    rig = Rig(tmp_path)
    rig.send([*WRONG[: AT + 8], RIGHT[AT], *WRONG[AT + 8 :]])
    rig.run()
    rig.assert_published(WRONG)
    assert [(one["cause"], one["offset"]) for one in messages(rig, rig.topics.dead_letters)] == [("too_late", AT + 8)]


@pytest.mark.parametrize(
    ("second", "settings", "is_correction"),
    [
        (Observation("y", RIGHT[AT].time + HOUR, RIGHT[AT].value), {}, False),
        (RIGHT[AT], {"corrections": 0}, False),
        (Observation("y", RIGHT[AT].time, RIGHT[AT].value, RIGHT[AT + 1].time), {}, False),
        (Observation("y", RIGHT[AT].time, RIGHT[AT].value, RIGHT[AT + 1].time), {"dated_corrections": True}, True),
    ],
)
def test_what_a_replay_can_hold_is_no_correction_unless_asked(tmp_path, second, settings, is_correction):
    rig = Rig(tmp_path, **settings)
    rig.send([*WRONG[: AT + 1], second, *WRONG[AT + 1 :]])
    rig.run()
    assert published(rig.log, rig.settings) == spliced(rig.config, WRONG[: AT + 1], RIGHT if is_correction else WRONG)


def test_an_audit_follows_the_journal_and_not_its_own_settings(tmp_path):
    rig = Rig(tmp_path, corrections=20)
    for event in [*WRONG[: AT + 15], RIGHT[AT], *RIGHT[AT + 15 :]]:
        rig.send([event])
        rig.run(1)
    rig.restart(corrections=0)
    audit = JournalReplay(rig.services, [rig.config], ReplayWindow()).run()
    last = {(one["origin"], one["horizon"]): one["var_01"] for one in messages(rig, rig.topics.forecasts)}
    [correction] = audit.record["corrections"]
    assert all(last[one["origin"], one["horizon"]] == one["var_01"] for one in correction["superseded"])
    last |= {(one["origin"], one["horizon"]): one["var_01"] for one in messages(rig, rig.topics.revisions)}
    rows = audit.forecasts.dropna(subset="var_01")
    assert {(str(row.origin.date()), row.horizon): row.var_01 for row in rows.itertuples()} == last


def test_what_is_kept_stays_bounded(tmp_path, monkeypatch):
    monkeypatch.setattr(corrections, "_MAX_WEIGHT", 500)
    rig, kept = Rig(tmp_path), []
    for event in [*RIGHT, *[RIGHT[-1]] * 100]:
        rig.send([event, Observation("unread", event.time, 1.0)][:: 1 if len(kept) % 2 else -1])
        rig.run(1)
        kept.append(len(rig.runner.session._corrections.state()["events"]))
    assert max(kept[:50]) <= 16 and max(kept) < 50


def test_a_price_divided_by_ten_leaves_no_trace_in_the_returns_preset(tmp_path):
    [config], frames = load_config("returns", "y").pipelines, prices(("y",))
    rig, wrong = Rig(tmp_path, config), [*frames[:300], Observation("y", frames[300].time, frames[300].values[0] / 10)]
    for some in (wrong[:280], wrong[280:290], [*wrong[290:], *frames[300:]]):
        rig.send(some)
        rig.run()
    assert published(rig.log, rig.settings) == spliced(config, wrong, frames)


def test_a_books_risk_is_revised(tmp_path):
    [config], frames = load_config("book").pipelines, prices(("a", "b"), 280)
    book = Positions([Position("a", 10), Position("b", -4)], FIRST_DAY)
    rigs = Rig(tmp_path / "wrong", config), Rig(tmp_path / "right", config)
    wrong = Frame(("a", "b"), frames[275].time, frames[275].values / [10, 1])
    for rig, extra in zip(rigs, ([wrong], []), strict=True):
        rig.send([book, *frames[:275], *extra, *frames[275:]])
        rig.run()
    found, right = ([one for one in messages(rig, rig.topics.risk) if one["type"] == "book_risk"] for rig in rigs)
    [revised] = [one for one in messages(rigs[0], rigs[0].topics.revisions) if one["revises"] == "book_risk"]
    assert found[-4:] == right[-4:] and found[-5]["risk"] != right[-5]["risk"] == revised["risk"]
