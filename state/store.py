"""Where checkpoints are kept: a directory, or any URL that fsspec opens."""

import contextlib
import itertools
import json
import logging
import os
import re
import time
import uuid
from collections.abc import Collection, Iterator, Sequence
from typing import Any

import fsspec
from fsspec.implementations.local import LocalFileSystem

from tickcast.engine.base.errors import TickcastError
from tickcast.state.checkpoint import Checkpoint
from tickcast.state.format import CorruptCheckpointError, decode, encode, verify

_NAME = re.compile(r"\d{20}-\d{12}\.ckpt")
_PARTIAL = re.compile(rf"{_NAME.pattern}\.[0-9a-f]+\.partial")
_ABANDONED_SECONDS = 3600  # a younger partial file may still be in the hands of another worker
_log = logging.getLogger(__name__)


class CheckpointStore:
    """Files are `PIPELINE/NEXT_JOURNAL_OFFSET-TICKS.ckpt`, so names sort by age. Each is written atomically.

    Whatever the kind of store, a failure to reach, read or write it is an OSError.
    """

    def __init__(self, location: str | os.PathLike[str]) -> None:
        try:
            self.filesystem, self.root = fsspec.url_to_fs(os.fspath(location), use_listings_cache=False)
        except (ImportError, ValueError) as error:
            raise TickcastError(f"The state store cannot be opened: {error}") from None
        self._is_local = isinstance(self.filesystem, LocalFileSystem)

    def prepare(self) -> None:
        """Makes the directory, or finds the bucket, so that a mistyped location is not taken for an empty store."""
        try:
            with _as_os_error():
                if self._is_local:
                    os.makedirs(self.root, exist_ok=True)
                elif not self._list(self.root):
                    self.filesystem.ls(self.root.split("/")[0])
        except OSError as error:
            raise TickcastError(f"The state store {self.root} cannot be used: {error}. Check --state.") from None

    def save(self, checkpoint: Checkpoint, superseded: Sequence[str] = ()) -> str:
        """Returns the file's path. `superseded` rest on data since corrected, and are renamed so that none is used."""
        for path in sorted(superseded, reverse=True):  # so that a crash here leaves a true past to go on from
            with _as_os_error():
                self.filesystem.mv(path, f"{path}.superseded")
        name = f"{checkpoint.journal_offset + 1:020d}-{checkpoint.ticks:012d}.ckpt"
        return self._write(checkpoint.pipeline, name, encode(checkpoint))

    def write_note(self, pipeline: str, name: str, note: dict[str, Any]) -> None:
        """A small JSON file beside a pipeline's checkpoints, on which no forecast depends."""
        self._write(pipeline, name, json.dumps(note).encode())

    def read_note(self, pipeline: str, name: str) -> dict[str, Any]:
        """Empty if it is absent or damaged."""
        try:
            return dict(json.loads(self._read(f"{self.root}/{pipeline}/{name}")))
        except (FileNotFoundError, NotADirectoryError, TypeError, ValueError):
            return {}

    def _write(self, pipeline: str, name: str, data: bytes) -> str:
        path = f"{self.root}/{pipeline}/{name}"
        with _as_os_error():
            if self._is_local:
                os.makedirs(os.path.dirname(path), exist_ok=True)
                _write_atomically(path, data)
            else:
                self.filesystem.pipe_file(path, data)  # an object store shows an object only when it is whole
        return path

    def pipelines(self) -> list[str]:
        names = (_last_part(path) for path in self._list(self.root))
        return sorted(name for name in names if self.paths(name))

    def paths(self, pipeline: str) -> list[str]:
        """Newest first."""
        found = self._list(f"{self.root}/{pipeline}")
        return sorted((path for path in found if _NAME.fullmatch(_last_part(path))), reverse=True)

    def load(self, path: str) -> Checkpoint:
        try:
            return decode(self._read(path))
        except TickcastError as error:
            raise type(error)(f"The checkpoint {path} cannot be used: {error}.") from None

    def valid(self, pipeline: str) -> Iterator[Checkpoint]:
        """The undamaged checkpoints, newest first."""
        for path in self.paths(pipeline):
            try:
                yield self.load(path)
            except CorruptCheckpointError as error:
                _log.warning("%s Trying the one before it.", error, extra={"pipeline": pipeline})
            except FileNotFoundError:
                continue  # the pipeline's previous owner has pruned it since the listing

    def latest(self, pipeline: str) -> Checkpoint | None:
        """None if there is no checkpoint. Damaged ones alone are an error, or a fresh start would hide the loss."""
        checkpoint = next(self.valid(pipeline), None)
        if checkpoint is None and self.paths(pipeline):
            raise TickcastError(f"Every checkpoint of '{pipeline}' is damaged. Start from an empty --state.")
        return checkpoint

    def prune(self, pipeline: str, keep: int, spare: Collection[int] = ()) -> int | None:
        """Removes all that is older than the newest `keep` undamaged checkpoints, and abandoned partial files.

        Returns the journal offset of the oldest one kept: no recovery needs the records up to it. While there are
        fewer than `keep`, it returns None, since the journal itself is then the fallback. Checkpoints at the journal
        offsets in `spare` stay whatever their age.
        """
        if self._is_local:
            _remove_abandoned(self._list(f"{self.root}/{pipeline}"))
        paths = self.paths(pipeline)
        kept = list(itertools.islice(filter(self._is_whole, paths), keep))
        if len(kept) < keep:
            return None
        for path in paths[paths.index(kept[-1]) + 1 :]:
            if journal_offset_of(path) not in spare:
                with contextlib.suppress(FileNotFoundError), _as_os_error():
                    self.filesystem.rm_file(path)
        return journal_offset_of(kept[-1])

    def _is_whole(self, path: str) -> bool:
        try:
            verify(self._read(path))
        except (CorruptCheckpointError, FileNotFoundError):
            return False
        return True

    def _read(self, path: str) -> bytes:
        with _as_os_error():
            return bytes(self.filesystem.cat_file(path))

    def _list(self, folder: str) -> list[str]:
        try:
            with _as_os_error():
                found = self.filesystem.ls(folder, detail=False)
        except (FileNotFoundError, NotADirectoryError):
            return []
        return [path for path in found if path != folder]  # a file lists itself


def journal_offset_of(path: str) -> int:
    """A checkpoint's `journal_offset`, from its name."""
    return int(_last_part(path).partition("-")[0]) - 1


@contextlib.contextmanager
def _as_os_error() -> Iterator[None]:
    """Each cloud's library has exceptions of its own."""
    try:
        yield
    except OSError:
        raise
    except Exception as error:
        raise OSError(f"{type(error).__name__}: {error}") from error


def _last_part(path: str) -> str:
    return path.rstrip("/").rpartition("/")[2]


def _remove_abandoned(paths: list[str]) -> None:
    for path in paths:
        if _PARTIAL.fullmatch(_last_part(path)):
            with contextlib.suppress(FileNotFoundError):
                if time.time() - os.path.getmtime(path) > _ABANDONED_SECONDS:
                    os.remove(path)


def _write_atomically(path: str, data: bytes) -> None:
    partial = f"{path}.{uuid.uuid4().hex}.partial"
    try:
        with open(partial, "wb") as file:
            file.write(data)
            file.flush()
            os.fsync(file.fileno())
        os.replace(partial, path)
    finally:
        with contextlib.suppress(FileNotFoundError):
            os.remove(partial)
    if os.name == "posix":  # the rename lasts through a power cut only once its folder is synced
        folder = os.open(os.path.dirname(path), os.O_RDONLY)
        try:
            os.fsync(folder)
        finally:
            os.close(folder)
