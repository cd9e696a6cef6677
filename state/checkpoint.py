"""A pipeline's state, with what is needed to tell whether it may be used."""

from collections.abc import Collection, Iterator
from dataclasses import dataclass, field
from typing import Any

from tickcast.engine.base.device import CPU, Device
from tickcast.engine.base.errors import TickcastError
from tickcast.engine.base.stateful import State
from tickcast.engine.config import PipelineConfig
from tickcast.engine.pipeline import Pipeline

NO_JOURNAL = -1
_MAX_DIFFERENCES = 5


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
        if differences := config_differences(self.identity, config.identity(), _chosen_keys(config)):
            more = len(differences) - _MAX_DIFFERENCES
            listed = "; ".join(differences[:_MAX_DIFFERENCES]) + (f"; and {more} more" if more > 0 else "")
            raise TickcastError(
                f"The checkpoint of '{self.pipeline}' was made with another config: {listed}. "
                "Use that config, or start from an empty state directory."
            )
        pipeline = Pipeline(config, device)
        pipeline.restore(self.state)
        return pipeline


def config_differences(saved: dict[str, Any], current: dict[str, Any], chosen: Collection[str] = ()) -> list[str]:
    """Between two identities. `chosen` holds the keys of `current` that are not at their default.

    A setting that a later release added is no difference while it has its default, which is the earlier behaviour.
    """
    added = (key for key in current if key not in saved and (key in chosen or key.endswith(".kind")))
    return [
        f"{key} was {saved.get(key, 'unset')} and is now {current.get(key, 'unset')}"
        for key in (*saved, *added)
        if saved.get(key) != current.get(key)
    ]


def _chosen_keys(config: PipelineConfig) -> set[str]:
    def keys(table: dict[str, Any], prefix: str) -> Iterator[str]:
        for key, value in table.items():
            yield from keys(value, f"{prefix}{key}.") if isinstance(value, dict) else (f"{prefix}{key}",)

    chosen = set(keys(config.model_dump(exclude_defaults=True, exclude={"clock", "models"}), ""))
    models = {f"models.{name}.": model for name, model in config.resolved_models.items()}
    for prefix, resolved in ({"clock.": config.resolved_clock} | models).items():
        chosen.update(keys(resolved.settings.model_dump(exclude_defaults=True), prefix))
    return chosen
