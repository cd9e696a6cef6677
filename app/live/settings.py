"""The `[live]` table: operational settings, none of which is part of a pipeline's state."""

from typing import Annotated, Literal

from pydantic import Field, field_validator, model_validator

from tickcast.connectors.kafka.topics import Topics
from tickcast.engine.base.settings import Duration, Settings
from tickcast.engine.base.times import SECOND, parse_duration
from tickcast.engine.spec import Name
from tickcast.live.monitor import MonitorSettings

TopicName = Annotated[str, Field(pattern=r"^[A-Za-z0-9_.-]{1,249}$")]


class LiveSettings(Settings):
    """docs/guides/live.md explains the keys."""

    prefix: Name = "tickcast"
    inputs: tuple[TopicName, ...] = ()
    format: Literal["msgpack", "json"] = "msgpack"
    idle: Duration = "30s"
    future: Duration = "1d"
    accept_gaps: bool = False
    snapshot_every: Duration = "1m"
    history: Duration = "7d"
    timeout: Duration = "30s"
    session_timeout: Duration = "10s"
    monitor: MonitorSettings = Field(default_factory=MonitorSettings)

    @field_validator("timeout", "session_timeout")
    @classmethod
    def _within_what_brokers_take(cls, duration: str) -> str:
        if not 1 <= seconds(duration) <= 300:
            raise ValueError("must be from 1s to 5m")
        return duration

    @field_validator("idle")
    @classmethod
    def _not_zero(cls, duration: str) -> str:
        if not seconds(duration):
            raise ValueError("must be more than zero")
        return duration

    @model_validator(mode="after")
    def _reads_no_output(self) -> "LiveSettings":
        outputs = Topics(self.prefix, ()).to_create()
        for topic in self.inputs:
            if topic in outputs or topic.startswith(self.topics.journal("")):
                raise ValueError(f"inputs names '{topic}', which the worker itself writes to")
        return self

    @property
    def topics(self) -> Topics:
        return Topics(self.prefix, tuple(dict.fromkeys(self.inputs)) or (f"{self.prefix}.input",))


def seconds(duration: str) -> float:
    return parse_duration(duration) / SECOND
