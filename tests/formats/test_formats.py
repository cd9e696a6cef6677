"""What users stored with an earlier release must open whole, and go on."""

import gzip
from itertools import product

import msgpack
import numpy as np
import pytest

from tests.formats.samples import HERE, LIVE_DAYS, NEWER_RUNS, RUNS, TO_COME, config_and_events
from tests.support.live import Rig, expected, values_in
from tickcast import Pipeline
from tickcast.connectors.log import Topic
from tickcast.connectors.memory_log import _Entry
from tickcast.engine.models.checks import published
from tickcast.engine.models.registry import BUILT_IN_MODELS
from tickcast.state.checkpoint import Checkpoint
from tickcast.state.format import VERSION, decode, encode

VERSIONS = [f"v{number}" for number in range(1, VERSION + 1)]


def stored(version, name):
    return gzip.decompress((HERE / version / name).read_bytes())


@pytest.mark.parametrize(("version", "name"), [*product(VERSIONS, RUNS), *product(VERSIONS[2:], NEWER_RUNS)])
def test_a_stored_checkpoint_goes_on_as_an_unbroken_run_does(version, name):
    config, events = config_and_events(name)
    resumed = decode(stored(version, f"{name}.ckpt.gz")).resume(config)
    unbroken = Pipeline(resumed.config)
    unbroken.feed(events[:-TO_COME])
    assert len(resumed.waiting()) == len(unbroken.waiting()) > 0
    ours, theirs = (
        np.array([one.summary_values() for one in published(pipeline.feed(events[-TO_COME:]))])
        for pipeline in (resumed, unbroken)
    )
    assert ours.shape == theirs.shape
    assert (abs(ours - theirs) < 0.05 * theirs[:, 1:2]).all()  # in sds: the sample may come from another processor


@pytest.mark.parametrize("name", ["subsets", "volatility"])
@pytest.mark.parametrize("version", VERSIONS)
def test_stored_filters_lose_nothing_when_they_are_rearranged(version, name):
    config, events = config_and_events(name)
    resumed = decode(stored(version, f"{name}.ckpt.gz")).resume(config)
    ours = published(decode(encode(Checkpoint.of(resumed))).resume(config).feed(events[-TO_COME:]))
    theirs = published(Pipeline(resumed.config).feed(events))[-len(ours) :]
    for one, other in zip(ours, theirs, strict=True):
        assert one.summary() | one.diagnostics == pytest.approx(other.summary() | other.diagnostics, rel=1e-9)


def test_the_samples_cover_every_kind_of_model():
    configs = (config_and_events(name)[0] for name in RUNS | NEWER_RUNS)
    assert {model.kind for config in configs for model in config.resolved_models.values()} == set(BUILT_IN_MODELS)


@pytest.mark.parametrize("has_snapshot", [True, False])
@pytest.mark.parametrize("version", VERSIONS)
def test_a_worker_recovers_from_a_stored_snapshot_and_journal(version, has_snapshot, tmp_path):
    sample, rig = msgpack.unpackb(stored(version, "live.msgpack.gz")), Rig(tmp_path)
    for name, content in sample["files"].items() if has_snapshot else ():
        (tmp_path / name).parent.mkdir(exist_ok=True)
        (tmp_path / name).write_bytes(content)
    if version in VERSIONS[:2]:
        rig.log.topics[rig.journal[0]] = Topic("6", 1)  # its id then, before there was a topic of revisions
    for topic, entries in sample["topics"].items():
        rig.log.stored[topic, 0].entries = [_Entry(offset, *entry) for offset, entry in enumerate(entries)]
    rig.send(LIVE_DAYS[30:])
    rig.run()
    found, wanted = (
        [msgpack.unpackb(message) for message in messages]
        for messages in (
            values_in(rig.log, rig.topics.risk),
            expected(rig.runner.config, LIVE_DAYS)[rig.topics.risk][-20:],
        )
    )
    assert [one["origin"] for one in found] == [one["origin"] for one in wanted]
    assert [one["var_01"] for one in found] == pytest.approx([one["var_01"] for one in wanted])
