"""The protocol that the pipeline drives: one object serves all targets, with a row of arrays for each.

The built-in kinds that must be fast on many targets implement it. `per_target.PerTarget` does so for any `Expert` or
`Combiner`. A row's results must not depend on the other rows, unless a setting ties the targets.
"""

from abc import ABC, abstractmethod
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any, ClassVar

from numpy.typing import ArrayLike

from tickcast.engine.base.arrays import Bools, DeviceArray, Floats
from tickcast.engine.base.device import Device
from tickcast.engine.base.settings import Settings
from tickcast.engine.base.stateful import State
from tickcast.engine.base.target_rows import TargetRows
from tickcast.engine.clocks.protocol import Tick
from tickcast.engine.densities.batch import Densities
from tickcast.engine.models.context import BatchContext
from tickcast.engine.models.diagnostics import NO_DIAGNOSTICS, Diagnostics
from tickcast.engine.models.protocols import Members, Model, Prediction


@dataclass(slots=True)
class Predictions:
    """A `Prediction` for each target. A `memo` other than None comes back to `learn` with the outcomes.

    `each` holds the `Prediction` objects themselves, where per-target models made them, and so any bank's `Members`.
    A batched bank gives `bank` (targets, 5, n) instead: each target's `Members.components`, present or not.
    """

    densities: Densities
    diagnostics: Diagnostics = NO_DIAGNOSTICS
    memo: Any = None
    each: Sequence[Prediction | None] | None = None
    bank: DeviceArray | None = None

    def by_target(self) -> Sequence[Prediction | None]:
        if self.each is None:
            self.each = [
                None if density is None else Prediction(density, self.diagnostics.row(row), self.members(row))
                for row, density in enumerate(self.densities.objects())
            ]
        return self.each

    def members(self, row: int) -> Members | None:
        if self.bank is not None:
            return Members(self.bank[row])
        prediction = self.each[row] if self.each else None
        return prediction.members if prediction else None


class BatchModel(TargetRows, ABC):
    """An expert, or a combiner if its settings have `inputs`. `add_targets` is called before anything else.

    `device` is where its state lives, by default the pipeline's, and `initial` is as for `TargetRows`.
    """

    Settings: ClassVar[type[Settings]] = Settings

    def __init__(
        self, settings: Any, context: BatchContext, device: Device | None = None, **initial: ArrayLike
    ) -> None:
        super().__init__(device or context.device, **initial)
        self.context = context

    @classmethod
    def variant(cls, settings: Any) -> "type[BatchModel | Model]":
        """The class that serves these settings."""
        return cls

    def update(self, tick: Tick) -> None:
        """Learns from what has just become known."""

    def settle(self) -> None:
        """Does work, such as a refit, that can wait until the tick's forecasts are out. Runs once after each tick."""

    @abstractmethod
    def predict(self, horizon: int, inputs: Sequence[Predictions], wanted: Bools) -> Predictions:
        """Called once for each tick and horizon. Rows that are not `wanted` (targets,) are not published or scored."""

    def learn(self, horizon: int, memo: Any, outcomes: Floats) -> None:
        """`outcomes` is on the host, and NaN where there is none. Like the memo, it has the rows that there were then.

        Where targets' outcomes come at different ticks, the same memo comes back for each of those.
        """

    def parameters(self) -> Diagnostics:
        """The estimates behind this tick's forecasts that are not among its diagnostics. It must change nothing."""
        return NO_DIAGNOSTICS

    def memo_states(self, memo: Any) -> Sequence[State | None]:
        """Each target's part of a memo, for a checkpoint."""
        states: Sequence[State | None] = memo
        return states

    def restore_memo(self, states: Sequence[State | None]) -> Any:
        """The memo that gave these states. None is a target that has no part in it."""
        return states
