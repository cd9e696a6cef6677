"""What the commands that talk to Kafka share."""

from collections.abc import Iterator
from contextlib import contextmanager
from typing import TYPE_CHECKING, Annotated

from typer import Option

if TYPE_CHECKING:
    from tickcast.config import Config
    from tickcast.connectors.log import Log
    from tickcast.live.audit import JournalReplay
    from tickcast.live.settings import LiveSettings
    from tickcast.placement import Placement
    from tickcast.replay.driver import ReplayWindow

JOURNAL_SCHEME = "kafka://"

ConfigOption = Annotated[
    str | None, Option("--config", metavar="CONFIG", help="The worker's config, for its [live] and [data] tables.")
]


def operational_config(source: str | None, assignments: list[str] | None) -> "Config":
    """For a command that runs no pipeline, and so needs no config."""
    from tickcast.config import load_config, parse_overrides

    bare = {"models": {"combined": {"kind": "white_noise"}}}
    return load_config(source or bare, None, parse_overrides(assignments or ()))


def connect(brokers: str, settings: "LiveSettings") -> "Log":
    from tickcast.connectors.kafka.log import KafkaLog
    from tickcast.live.settings import seconds

    return KafkaLog(brokers, seconds(settings.timeout), seconds(settings.session_timeout))


@contextmanager
def journal_replay(
    url: str, config: "Config", state: str | None, window: "ReplayWindow", device: "Placement"
) -> Iterator["JournalReplay"]:
    """From `kafka://HOST:PORT`. `state` is only read, and is needed only if the run was warm-started or pruned."""
    from tickcast.live.audit import JournalReplay
    from tickcast.live.services import Services
    from tickcast.state.store import CheckpointStore

    store = CheckpointStore(state or "memory://no-state")
    with connect(url.removeprefix(JOURNAL_SCHEME).rstrip("/"), config.live) as log:
        yield JournalReplay(Services(log, store, config.live, device=device), config.pipelines, window)
