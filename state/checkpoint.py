"""A pipeline's state, with what is needed to tell whether it may be used."""

from dataclasses import dataclass, field
from typing import Any

from tickcast.engine.config import PipelineConfig
from tickcast.engine.device import CPU, Device
from tickcast.engine.errors import TickcastError
from tickcast.engine.pipeline import Pipeline
from tickcast.engine.stateful import State

NO_JOURNAL = -1
_MOST_DIFFERENCES = 5


@dataclass(frozen=True)
class Checkpoint:
    """`journal_offset` is that of the last journal record in the state. `notes` belong to whoever wrote it."""

    identity: dict[str, Any]
    state: State
    journal_offset: int = NO_JOURNAL
    notes: dict[str, Any] = field(default_factory=dict)

    @classmethod
    def of(
        cls, pipeline: Pipeline, journal_offset: int = NO_JOURNAL, notes: dict[str, Any] | None = None
    ) -> "Checkpoint":
        return cls(pipeline.config.identity(), pipeline.state(), journal_offset, notes or {})

    @property
    def pipeline(self) -> str:
        return str(self.identity["name"])

    @property
    def ticks(self) -> int:
        return int(self.state["ticks"])

    def resume(self, config: PipelineConfig, device: Device = CPU) -> Pipeline:
        """A pipeline that goes on from here. Refused, naming the difference, if `config` would forecast otherwise."""
        if differences := config_differences(self.identity, config.identity()):
            more = len(differences) - _MOST_DIFFERENCES
            listed = "; ".join(differences[:_MOST_DIFFERENCES]) + (f"; and {more} more" if more > 0 else "")
            raise TickcastError(
                f"The checkpoint of '{self.pipeline}' was made with another config: {listed}. "
                "Use that config, or start from an empty state directory."
            )
        pipeline = Pipeline(config, device)
        pipeline.restore(self.state)
        return pipeline


def config_differences(saved: dict[str, Any], current: dict[str, Any]) -> list[str]:
    """A setting that a later release added is no difference, as its default is the earlier behaviour. A model is."""
    keys = [*saved, *(key for key in current if key not in saved and key.endswith(".kind"))]
    return [
        f"{key} was {saved.get(key, 'unset')} and is now {current.get(key, 'unset')}"
        for key in keys
        if saved.get(key) != current.get(key)
    ]
