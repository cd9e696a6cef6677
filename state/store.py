"""Where checkpoints are kept: a directory, or any URL that fsspec opens."""

import contextlib
import logging
import os
import re
import uuid
from collections.abc import Iterator

import fsspec
from fsspec.implementations.local import LocalFileSystem

from tickcast.engine.errors import TickcastError
from tickcast.state.checkpoint import Checkpoint
from tickcast.state.format import CorruptCheckpointError, decode, encode

_NAME = re.compile(r"\d{20}-\d{12}\.ckpt")
_log = logging.getLogger(__name__)


class CheckpointStore:
    """Files are `PIPELINE/NEXT_JOURNAL_OFFSET-TICKS.ckpt`, so names sort by age. Each is written atomically."""

    def __init__(self, location: str | os.PathLike[str]) -> None:
        try:
            self.filesystem, self.root = fsspec.url_to_fs(os.fspath(location), use_listings_cache=False)
        except (ImportError, ValueError) as error:
            raise TickcastError(f"The state store cannot be opened: {error}") from None

    def save(self, checkpoint: Checkpoint) -> str:
        """Returns the file's path."""
        folder = f"{self.root}/{checkpoint.pipeline}"
        path = f"{folder}/{checkpoint.journal_offset + 1:020d}-{checkpoint.ticks:012d}.ckpt"
        if isinstance(self.filesystem, LocalFileSystem):
            os.makedirs(folder, exist_ok=True)
            _write_atomically(path, encode(checkpoint))
        else:
            self.filesystem.pipe_file(path, encode(checkpoint))  # an object store shows an object only when it is whole
        return path

    def pipelines(self) -> list[str]:
        return sorted({path.split("/")[-2] for path in self.filesystem.glob(f"{self.root}/*/*.ckpt")})

    def paths(self, pipeline: str) -> list[str]:
        """Newest first."""
        try:
            found = self.filesystem.ls(f"{self.root}/{pipeline}", detail=False)
        except FileNotFoundError:
            return []
        return sorted((path for path in found if _NAME.fullmatch(path.rpartition("/")[2])), reverse=True)

    def load(self, path: str) -> Checkpoint:
        try:
            return decode(self.filesystem.cat_file(path))
        except TickcastError as error:
            raise type(error)(f"The checkpoint {path} cannot be used: {error}.") from None

    def valid(self, pipeline: str) -> Iterator[Checkpoint]:
        """The undamaged checkpoints, newest first."""
        for path in self.paths(pipeline):
            try:
                yield self.load(path)
            except CorruptCheckpointError as error:
                _log.warning("%s Trying the one before it.", error)

    def latest(self, pipeline: str) -> Checkpoint | None:
        return next(self.valid(pipeline), None)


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
