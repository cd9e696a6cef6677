"""The `[data]` table: how files are read."""

from tickcast.engine.settings import Settings


class ReadOptions(Settings):
    pass
