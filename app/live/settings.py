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
    prefix: Name = "tickcast"
    """Starts the name of every topic, consumer group and transactional id."""
    inputs: tuple[TopicName, ...] = ()
    """The topics to read, each from its start. By default, `PREFIX.input`."""
    format: Literal["msgpack", "json"] = "msgpack"
    """The encoding of the messages that `run` and `feed` write."""
    idle: Duration = "30s"
    """How long a pipeline's own series must be silent before an incomplete period closes."""
    future: Duration = "1d"
    """How far ahead of this machine's clock a message's time may be."""
    accept_gaps: bool = False
    """Go on although input was lost, as when retention deleted it unread."""
    snapshot_every: Duration = "1m"
    """The longest that new state goes unsaved."""
    history: Duration = "7d"
    """How far back the journal is kept, for audits."""
    timeout: Duration = "30s"
    """The limit on any call to Kafka, and on a transaction."""
    session_timeout: Duration = "10s"
    """How long a dead worker keeps its pipelines. By default, brokers allow no less than 6 s."""
    monitor: MonitorSettings = Field(default_factory=MonitorSettings)
    """The live page, the metrics, the probes and the logs."""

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
