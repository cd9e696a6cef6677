import errno
import hashlib
import os
import struct
import uuid
from pathlib import Path

import numpy as np
import pytest

from tests.support.s3 import s3_bucket  # noqa: F401
from tickcast.engine.base.errors import TickcastError
from tickcast.state.checkpoint import NO_JOURNAL, Checkpoint
from tickcast.state.format import VERSION
from tickcast.state.store import CheckpointStore, journal_offset_of

pytestmark = pytest.mark.xdist_group("s3")


@pytest.fixture(params=["directory", "s3"])
def store(request, tmp_path):
    on_s3 = request.param == "s3"
    store = CheckpointStore(f"{request.getfixturevalue('s3_bucket')}/{uuid.uuid4()}" if on_s3 else tmp_path / "a [b]")
    store.prepare()
    return store


def checkpoint_at(offset, name="p"):
    return Checkpoint({"name": name}, {"ticks": offset + 1, "weights": np.full(100, float(offset))}, offset)


def offsets(store):
    return [journal_offset_of(path) for path in store.paths("p")]


def tear(store, path):
    store.filesystem.pipe_file(path, store.filesystem.cat_file(path)[:-100])


def test_an_empty_store_has_nothing(store):
    assert (store.pipelines(), store.latest("p"), store.prune("p", 2)) == ([], None, None)


def test_the_newest_is_that_of_the_highest_offset_whoever_wrote_last(store):
    for offset in (NO_JOURNAL, 100, 9):
        store.save(checkpoint_at(offset))
    store.save(checkpoint_at(500, "p2"))
    assert (store.pipelines(), offsets(store)) == (["p", "p2"], [100, 9, NO_JOURNAL])
    assert store.latest("p").state["weights"].tolist() == [100.0] * 100


def test_a_torn_snapshot_gives_way_to_the_one_before(store, caplog):
    store.save(checkpoint_at(1))
    tear(store, torn := store.save(checkpoint_at(2)))
    assert store.latest("p").journal_offset == 1
    assert torn in caplog.text and "checksum" in caplog.text


def test_a_newer_format_stops_the_search(store):
    store.save(checkpoint_at(1))
    body = b"TICKCAST" + struct.pack("<IQ", VERSION + 1, 0)
    store.filesystem.pipe_file(store.save(checkpoint_at(2)), body + hashlib.sha256(body).digest())
    with pytest.raises(TickcastError, match="upgrade tickcast"):
        store.latest("p")


def test_a_snapshot_that_vanishes_after_the_listing_is_passed_over(store):
    paths = [store.save(checkpoint_at(offset)) for offset in (1, 2, 3)]
    found = store.valid("p")
    assert next(found).journal_offset == 3
    store.filesystem.rm_file(paths[1])
    assert [checkpoint.journal_offset for checkpoint in found] == [1]


def test_pruning_counts_only_whole_snapshots_and_keeps_the_spared(store):
    paths = [store.save(checkpoint_at(offset)) for offset in (NO_JOURNAL, 1, 2, 3, 4, 5)]
    store.save(checkpoint_at(0, "other"))
    tear(store, paths[-1])
    tear(store, paths[-3])
    assert store.prune("p", 5) is None and len(offsets(store)) == 6
    assert store.prune("p", 2, spare=[NO_JOURNAL]) == 2
    assert offsets(store) == [5, 4, 3, 2, NO_JOURNAL]
    assert store.latest("other")


def test_pruning_removes_abandoned_partial_files_and_nothing_foreign(tmp_path):
    store = CheckpointStore(tmp_path)
    path = store.save(checkpoint_at(1))
    abandoned, in_progress, foreign = Path(f"{path}.ab.partial"), Path(f"{path}.cd.partial"), tmp_path / "p/a.partial"
    for file in (abandoned, in_progress, foreign):
        file.write_bytes(b"TICK")
    for file in (abandoned, foreign):
        os.utime(file, (0, 0))
    assert store.prune("p", 1) == 1
    assert set((tmp_path / "p").iterdir()) == {Path(path), in_progress, foreign}


def test_a_full_disk_leaves_the_one_before_and_no_litter(tmp_path, monkeypatch):
    def refuse(_):
        raise OSError(errno.ENOSPC, "No space left on device")

    store = CheckpointStore(tmp_path)
    before = store.save(checkpoint_at(1))
    monkeypatch.setattr(os, "fsync", refuse)
    with pytest.raises(OSError, match="No space"):
        store.save(checkpoint_at(2))
    assert list((tmp_path / "p").iterdir()) == [Path(before)]
    assert store.latest("p").journal_offset == 1


def test_a_failure_of_the_store_is_an_os_error_and_never_an_empty_store(store, monkeypatch):
    def refuse(*_, **__):
        raise RuntimeError("the library's own exception")

    store.save(checkpoint_at(1))
    for method in ("cat_file", "ls"):
        monkeypatch.setattr(store.filesystem, method, refuse)
        with pytest.raises(OSError, match="the library's own"):
            store.latest("p")


def test_a_mistyped_location_is_refused(s3_bucket, tmp_path):  # noqa: F811
    (tmp_path / "file").touch()
    for location in (f"{s3_bucket}-absent/state", tmp_path / "file", "nonsense://state"):
        with pytest.raises(TickcastError, match="The state store"):
            CheckpointStore(location).prepare()
