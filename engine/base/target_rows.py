"""State that is a row for each target: arrays on a device while it runs, and a small dict a target in a checkpoint."""

from collections.abc import Sequence
from typing import ClassVar

import numpy as np
from numpy.typing import ArrayLike

from tickcast.engine.base.device import Device
from tickcast.engine.base.stateful import State


class TargetRows:
    """Has an attribute (targets, ...) for each name in `initial`, whose value there is a new target's row.

    Those named in `derived` stay out of checkpoints, so `restore_states` must be given them again.
    """

    derived: ClassVar[tuple[str, ...]] = ()

    def __init__(self, device: Device, **initial: ArrayLike) -> None:
        self.device = device
        self.size = 0
        self._initial = {name: np.asarray(row) for name, row in initial.items()}

    def add_targets(self, count: int) -> None:
        """Makes room for so many more, after the others."""
        for name, row in self._initial.items():
            rows = np.broadcast_to(row, (count, *row.shape))
            if self.size:
                rows = np.concatenate([*self.device.fetch([getattr(self, name)]), rows])
            setattr(self, name, self.device.upload(rows))
        self.size += count

    def states(self) -> list[State]:
        """Each target's state, as a copy that later ticks leave alone."""
        saved = {name: self.device.download(getattr(self, name)) for name in self._initial if name not in self.derived}
        columns = {name: rows.tolist() if rows.ndim == 1 else rows for name, rows in saved.items()}
        return [{name: rows[row] for name, rows in columns.items()} for row in range(self.size)]

    def restore_states(self, states: Sequence[State]) -> None:
        """One for each target. An array that an earlier release did not save starts as a new target's does."""
        for name, row in self._initial.items():
            rows = np.array([state.get(name, row) for state in states], row.dtype)
            setattr(self, name, self.device.upload(rows.reshape(len(states), *row.shape)))
