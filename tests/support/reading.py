"""Short ways to read data and look at the result."""

from tickcast.connectors.files.options import ReadOptions
from tickcast.connectors.files.source import open_files
from tickcast.engine.base.times import to_iso


def write(path, content, encoding="utf-8"):
    path.parent.mkdir(parents=True, exist_ok=True)
    path.write_bytes(content if isinstance(content, bytes) else content.encode(encoding))
    return path


def opened(*paths, **options):
    return open_files([str(path) for path in paths], ReadOptions(**options))


def read(folder, content, **options):
    return opened(write(folder / "data.csv", content), **options)


def rows(source):
    """(series, time, value) in the order of the events."""
    return [
        (name, to_iso(frame.time), value)
        for frame in source.events()
        for name, value in zip(frame.series, frame.values.tolist(), strict=True)
        if value == value
    ]


def values(source, series=None):
    return [value for name, _, value in rows(source) if name == (series or source.default_target())]


def times(source):
    return [to_iso(event.time) for event in source.events()]


def events(source):
    return [(frame.series, frame.time, frame.values.tobytes(), frame.known_at) for frame in source.events()]


def said(source):
    return " ".join(source.notes)
