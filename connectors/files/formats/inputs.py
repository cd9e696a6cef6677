"""From the paths that a user gives to streams of bytes: folders, archives, compression and standard input."""

import bz2
import gzip
import hashlib
import lzma
import re
import shutil
import sys
import zipfile
from collections import Counter
from collections.abc import Callable, Iterator, Sequence
from contextlib import ExitStack, contextmanager
from dataclasses import dataclass
from functools import partial
from pathlib import Path, PurePath
from typing import IO, Any, cast

import pyarrow as pa

from tickcast.connectors.files.parsing.words import TIME, listed, tidy
from tickcast.engine.base.errors import TickcastError

MAX_WHOLE = 200_000_000  # bytes, unpacked, of a workbook or a JSON document: those do not stream
_DATA_SUFFIXES = {".csv", ".tsv", ".tab", ".txt", ".dat", ".prn", ".json", ".jsonl", ".ndjson", ".parquet", ".pq"}
_DATA_SUFFIXES |= {".xlsx", ".xlsm", ".xlsb", ".xls", ".ods", ".gz", ".bz2", ".xz", ".zst", ".zip"}
_DECOMPRESSORS: dict[bytes, Callable[[IO[bytes]], Any]] = {
    b"\x1f\x8b": gzip.open,
    **{b"BZh%d1AY&" % level: bz2.open for level in range(1, 10)},
    b"\xfd7zXZ": lzma.open,
    b"\x28\xb5\x2f\xfd": partial(pa.input_stream, compression="zstd"),
}
_WORKBOOK_MEMBERS = {"[Content_Types].xml", "content.xml"}
_DOWNLOAD_MARKS = re.compile(r"(?i)(?: stock price history| historical data)?(?: \(\d+\))?$")
_DATE_MARK = re.compile(r"(?i)[-_ .](?:19|20)\d\d(?:[-_]?q?\d\d?){0,2}$")


@dataclass
class Input:
    """One file, or one `member` of an archive. One that was only `found`, in a folder, may be no table."""

    name: str
    path: Path
    member: str | None = None
    found: bool = False
    label: str = ""

    @contextmanager
    def open(self) -> Iterator[IO[bytes]]:
        """Decompressed, whatever the name says."""
        with ExitStack() as stack:
            stream: IO[bytes] = stack.enter_context(self.path.open("rb"))
            if self.member is not None:
                stream = stack.enter_context(zipfile.ZipFile(stream).open(self.member))
            magic = stream.read(8)
            stream.seek(0)
            unpack = next((one for start, one in _DECOMPRESSORS.items() if magic.startswith(start)), None)
            yield cast("IO[bytes]", unpack(stream)) if unpack else stream

    def head(self, size: int) -> bytes:
        with self.open() as stream:
            return stream.read(size)

    def fingerprint(self) -> str:
        with self.path.open("rb") as raw:
            return hashlib.file_digest(raw, "sha256").hexdigest()


def find_inputs(paths: Sequence[str], scratch: Path, notes: list[str]) -> list[Input]:
    """What can be read only once, such as a pipe, is copied into the folder `scratch`."""
    inputs: list[Input] = []
    for given in dict.fromkeys(paths):
        path = Path(given)
        if given == "-":
            inputs += _members(Input("standard input", _copy(sys.stdin.buffer, scratch / "input")))
        elif path.is_dir():
            inputs += _in_folder(path, notes)
        elif path.is_file():
            inputs += _members(Input(given, path))
        elif path.exists():
            with path.open("rb") as pipe:
                inputs += _members(Input(given, _copy(pipe, scratch / f"pipe{len(inputs)}")))
        else:
            raise TickcastError(f"There is no file or folder '{given}'.")
    if not inputs:
        raise TickcastError(f"No data file is in {listed(paths) or 'the list given'}.")
    for one, label in zip(inputs, _labels([PurePath(one.member or one.name) for one in inputs]), strict=True):
        one.label = label
    return inputs


def _copy(stream: IO[bytes], path: Path) -> Path:
    with path.open("wb") as copy:
        shutil.copyfileobj(stream, copy)
    return path


def _is_hidden(path: PurePath) -> bool:
    return any(part.startswith((".", "~$", "__MACOSX", "_SUCCESS")) for part in path.parts)


def _in_folder(folder: Path, notes: list[str]) -> Iterator[Input]:
    files = sorted(path for path in folder.rglob("*") if path.is_file() and not _is_hidden(path.relative_to(folder)))
    if others := [path.name for path in files if path.suffix.lower() not in _DATA_SUFFIXES]:
        notes.append(f"{folder}: not read, as their names are not those of data files: {listed(others)}.")
    for path in files:
        if path.suffix.lower() in _DATA_SUFFIXES:
            yield from _members(Input(str(path), path, found=True))


def _members(one: Input) -> list[Input]:
    if not zipfile.is_zipfile(one.path):
        return [one]
    try:
        with zipfile.ZipFile(one.path) as archive:
            members = [member for member in archive.infolist() if not member.is_dir()]
    except zipfile.BadZipFile as error:
        raise TickcastError(f"{one.name} is a damaged archive: {error}.") from None
    if any(member.flag_bits & 1 for member in members):
        raise TickcastError(f"{one.name} has a password. Unpack it first.")
    names = sorted(member.filename for member in members if not _is_hidden(PurePath(member.filename)))
    if _WORKBOOK_MEMBERS.intersection(names):
        return [one]
    return [Input(f"{one.name}/{name}", one.path, name, found=len(names) > 1) for name in names]


def _labels(paths: Sequence[PurePath]) -> list[str]:
    """What tells the files apart, less the dates by which one instrument's files differ; empty if nothing does."""
    stems = [_stem(path) for path in paths]
    undated = Counter(_DATE_MARK.sub("", stem) for stem in stems)
    labels = [short if undated[short := _DATE_MARK.sub("", stem)] > 1 else stem for stem in stems]
    counts = Counter(labels)
    for place, path in enumerate(paths):  # AAPL/data.csv, symbol=AAPL/part-0.parquet
        key, _, folder = path.parent.name.rpartition("=")
        is_dated = key in TIME if key else re.fullmatch(r"(?:19|20)\d\d[\d-]*", folder)
        if not is_dated and (key or (2 * counts[labels[place]] > len(paths))):
            labels[place] = folder
        elif key and re.match(r"part|data|[0-9a-f]{32}", labels[place]):
            labels[place] = ""
    return [tidy(label) for label in labels] if len(set(labels)) > 1 else [""] * len(paths)


def _stem(path: PurePath) -> str:
    while path.suffix.lower() in _DATA_SUFFIXES:
        path = path.with_suffix("")
    return _DOWNLOAD_MARKS.sub("", path.name)
