"""The `[live]` table: operational settings, which change no forecast."""

from tickcast.engine.settings import Duration, Settings


class LiveSettings(Settings):
    idle: Duration = "30s"
