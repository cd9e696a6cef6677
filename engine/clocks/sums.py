"""The targets' latest values, from which a cumulative outcome is added up."""

from collections.abc import Sequence

import numpy as np

from tickcast.engine.base.arrays import Floats
from tickcast.engine.base.stateful import State, Stateful


class RecentSums(Stateful):
    """The last `length` ticks of the `targets`, a list that only grows."""

    def __init__(self, targets: Sequence[str], length: int) -> None:
        self._targets = targets
        self._values = np.zeros((length, 0))  # the newest first

    def add(self, values: Floats) -> None:
        if joined := values.size - self._values.shape[1]:
            self._values = np.pad(self._values, ((0, 0), (0, joined)))
        self._values[1:] = self._values[:-1]
        self._values[0] = np.where(np.isnan(values), 0.0, values)  # a return after a gap spans the gap

    def last(self, ticks: int) -> Floats:
        """(targets,). `sum` would add in an order that depends on the number of targets."""
        total: Floats = self._values[:ticks].cumsum(axis=0)[-1]
        return total

    def state(self) -> State:
        return dict(zip(self._targets, self._values[::-1].T.tolist(), strict=False))

    def restore(self, state: State) -> None:
        self._values = np.zeros((len(self._values), len(self._targets) if state else 0))
        for column, target in enumerate(self._targets if state else ()):
            newest_first = state.get(target, [])[::-1]
            self._values[: len(newest_first), column] = np.nan_to_num(newest_first)
