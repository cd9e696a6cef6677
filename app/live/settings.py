"""The `[live]` table: operational settings, none of which is part of a pipeline's state."""

from collections.abc import Iterator, Mapping
from typing import Annotated, Any, Literal

from pydantic import Field, field_validator, model_validator

from tickcast.connectors.kafka.topics import Topics
from tickcast.connectors.messages.foreign.settings import DecodeSettings
from tickcast.engine.base.errors import suggestion
from tickcast.engine.base.settings import Duration, Settings
from tickcast.engine.base.times import SECOND, parse_duration
from tickcast.engine.spec import Name
from tickcast.live.monitor import MonitorSettings
from tickcast.live.skips import Skip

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
    jump: Duration | None = None
    """The longest step in time that is believed at once. By default five periods and the grace; `0s` believes any."""
    jump_wait: Duration | None = None
    """How long a longer step waits for the messages that bear it out. By default, `idle`."""
    partition_wait: Duration = "0s"
    """How long input waits for a silent partition that has not come as far in time."""
    late_share: float = Field(0.5, ge=0.0, le=1.0)
    """The share of the targets' recent values that may be late before the worker is not ready."""
    corrections: int = Field(7, ge=0, le=1000)
    """For how many of the latest periods a value can be corrected. With 0, a second value is only late."""
    dated_corrections: bool = False
    """Whether a second value corrects the first although its `known_at` differs, which a replay does not do."""
    skip: tuple[Skip, ...] = ()
    """Messages, or ranges of offsets, that become dead letters unread."""
    decode: dict[str, DecodeSettings] = Field(default_factory=dict)
    """By input topic, how another producer's messages are read."""
    accept_gaps: bool = False
    """Go on although input was lost, as when retention deleted it unread."""
    accept_changes: bool = False
    """Go on although the config removes or alters a model or a level. What did not change keeps its state."""
    compacted_inputs: tuple[TopicName, ...] = ()
    """Input topics that may be compacted, because no two messages that matter share a key."""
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

    @field_validator("decode", mode="before")
    @classmethod
    def _by_whole_name(cls, tables: Any) -> Any:
        """TOML and `--set` split a topic's name at its dots."""
        if not isinstance(tables, Mapping):
            return tables
        found: dict[str, Any] = {}
        for name, table in _flattened(tables):
            found[name] = {**found[name], **table} if isinstance(found.get(name), Mapping) else table
        return found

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

    @model_validator(mode="after")
    def _names_its_inputs(self) -> "LiveSettings":
        inputs = self.topics.inputs
        for key, topic in [*(("decode", name) for name in self.decode), *(("skip", one.topic) for one in self.skip)]:
            if topic not in inputs:
                raise ValueError(f"{key} names '{topic}', which is not among live.inputs. {suggestion(topic, inputs)}")
        return self

    @property
    def topics(self) -> Topics:
        inputs = tuple(dict.fromkeys(self.inputs)) or (f"{self.prefix}.input",)
        return Topics(self.prefix, inputs, tuple(self.decode))


def _flattened(tables: Mapping[str, Any]) -> Iterator[tuple[str, Any]]:
    for name, table in tables.items():
        if not isinstance(table, Mapping):
            yield name, table
            continue
        inner = {key: value for key, value in table.items() if isinstance(value, Mapping)}
        if len(inner) < len(table) or not table:
            yield name, {key: value for key, value in table.items() if key not in inner}
        yield from ((f"{name}.{rest}", found) for rest, found in _flattened(inner))


def seconds(duration: str) -> float:
    return parse_duration(duration) / SECOND
