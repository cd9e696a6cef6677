"""Lets work that serves all targets keep each one's state under a key of its own among the pipeline's learners."""

from typing import Protocol

from tickcast.engine.base.stateful import State
from tickcast.engine.models.learner import Learner


class Rows(Protocol):
    def row_state(self, row: int) -> State: ...

    def restore_row(self, row: int, state: State) -> None: ...


class RowLearner(Learner):
    """It does no work, so a checkpoint does not depend on how targets are batched."""

    def __init__(self, owner: Rows, row: int) -> None:
        self.owner, self.row = owner, row

    def state(self) -> State:
        return self.owner.row_state(self.row)

    def restore(self, state: State) -> None:
        self.owner.restore_row(self.row, state)
