"""The names of the topics and groups, and the settings with which absent topics are made."""

from collections.abc import Iterable, Mapping
from dataclasses import dataclass

MAX_OUTPUT = 8 * 2**20  # bytes; a journal record holds several inputs of the largest size

_LARGE_MESSAGES = {"max.message.bytes": str(MAX_OUTPUT)}
# Only a worker knows when a journal record is no longer needed.
_JOURNAL = {**_LARGE_MESSAGES, "cleanup.policy": "delete", "retention.ms": "-1", "retention.bytes": "-1"}


@dataclass(frozen=True)
class Topics:
    """`foreign` are the inputs that hold other producers' messages. Nothing here makes them or writes to them."""

    prefix: str
    inputs: tuple[str, ...]
    foreign: tuple[str, ...] = ()

    @property
    def forecasts(self) -> str:
        return f"{self.prefix}.forecasts"

    @property
    def risk(self) -> str:
        return f"{self.prefix}.risk"

    @property
    def scores(self) -> str:
        return f"{self.prefix}.scores"

    @property
    def revisions(self) -> str:
        return f"{self.prefix}.revisions"

    @property
    def dead_letters(self) -> str:
        return f"{self.prefix}.dead-letters"

    @property
    def outputs(self) -> tuple[str, ...]:
        return self.forecasts, self.risk, self.scores, self.revisions, self.dead_letters

    def journal(self, pipeline: str) -> str:
        """Also the pipeline's transactional id."""
        return f"{self.prefix}.journal.{pipeline}"

    @property
    def worker_group(self) -> str:
        return f"{self.prefix}.workers"

    def lag_group(self, pipeline: str) -> str:
        """Its offsets are there for lag tools, and are never read."""
        return f"{self.prefix}.lag.{pipeline}"

    def to_create(self, pipelines: Iterable[str] = ()) -> dict[str, Mapping[str, str]]:
        return {
            **{name: {} for name in self.inputs if name not in self.foreign},
            **dict.fromkeys(self.outputs, _LARGE_MESSAGES),
            **dict.fromkeys(map(self.journal, pipelines), _JOURNAL),
        }
