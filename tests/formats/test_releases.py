"""A program written against an earlier release keeps working, and so does the state that it stored."""

import gzip
import json

import numpy as np
import pytest

import tickcast
from tests.formats.release import RELEASE_RUNS, rows_of
from tests.formats.samples import HERE, TO_COME
from tests.formats.surface import surface
from tickcast.state.format import decode
from tickcast.state.store import CheckpointStore

releases = pytest.mark.parametrize("release", sorted(HERE.glob("release_*")), ids=lambda folder: folder.name)


@releases
def test_every_released_name_is_still_there(release):
    assert set((release / "surface.txt").read_text().splitlines()) - set(surface()) == set()


@releases
@pytest.mark.parametrize("name", RELEASE_RUNS)
def test_a_released_checkpoint_goes_on_with_the_same_call_as_that_release_did(release, name, tmp_path):
    source, overrides, make_events = RELEASE_RUNS[name]
    CheckpointStore(tmp_path).save(decode(gzip.decompress((release / f"{name}.ckpt.gz").read_bytes())))
    pipeline = tickcast.create_pipeline(source, settings=overrides, state=tmp_path)
    ours = np.array(rows_of(pipeline.feed(make_events()[-TO_COME:])))
    theirs = np.array(json.loads(gzip.decompress((release / "forecasts.json.gz").read_bytes()))[name])
    assert ours.shape == theirs.shape
    assert (ours[:, :2] == theirs[:, :2]).all()
    assert (abs(ours - theirs) < 1e-6 * theirs[:, 3:4]).all()  # in sds: the sample may come from another processor
