"""A pipeline's state, with what is needed to tell whether it may be used."""

from collections.abc import Callable
from dataclasses import dataclass, field
from typing import Any

from tickcast.engine.base.device import CPU, Device
from tickcast.engine.base.errors import TickcastError
from tickcast.engine.base.stateful import State
from tickcast.engine.config import PipelineConfig
from tickcast.engine.pipeline import Pipeline
from tickcast.state.continuation import OtherConfigError, continued

NO_JOURNAL = -1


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

    @property
    def series(self) -> list[str]:
        """The targets and the panel, which say how wide the pipeline is; none if it has had no tick."""
        return sorted({*self.state["lanes"], *self.state["features"]["everything"]}) if self.ticks else []

    def config_for(
        self, config: PipelineConfig, fit: Callable[[PipelineConfig], PipelineConfig] = lambda config: config
    ) -> PipelineConfig:
        """`config`, read with the defaults and presets that this was made with. A change is refused by name."""
        try:
            return continued(self.identity, config, fit)
        except OtherConfigError as differences:
            raise TickcastError(
                f"The checkpoint of '{self.pipeline}' was made with another config: {differences}. "
                "Use that config, or start from an empty state directory."
            ) from None

    def resume(self, config: PipelineConfig, device: Device = CPU) -> Pipeline:
        """A pipeline that goes on from here. Its own `config` is that of `config_for`."""
        pipeline = Pipeline(self.config_for(config), device)
        pipeline.restore(self.state)
        return pipeline
