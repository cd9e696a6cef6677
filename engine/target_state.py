"""One target's share of a pipeline."""

from dataclasses import dataclass
from typing import Any

from tickcast.engine.models.batch import BatchModel
from tickcast.engine.models.per_target import PerTarget


@dataclass(frozen=True, slots=True)
class TargetState:
    """`name` is what the outputs' `pipeline` column says for the series `target`, and `row` its place in each batch."""

    target: str
    name: str
    row: int
    _models: dict[str, BatchModel]

    @property
    def models(self) -> dict[str, Any]:
        """By name: the target's own expert or combiner, or else the model that serves all targets."""
        return {name: one.models[self.row] if isinstance(one, PerTarget) else one for name, one in self._models.items()}
