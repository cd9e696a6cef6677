"""Explicit state: what an object must carry across a checkpoint, and nothing else."""

from collections import deque
from typing import Any, ClassVar, TypeAlias

import numpy as np

from tickcast.engine.base.device import CPU, Device

# A tree of dicts and lists whose leaves are host arrays, numbers, text, None and densities.
State: TypeAlias = dict[str, Any]


class Stateful:
    """Saves and restores the attributes that a subclass names.

    `state_fields` may hold leaves, lists, deques and dicts of them, or other `Stateful` objects, alone or in a list
    or dict that the constructor builds whole. `device_fields` hold arrays on `self.device`.
    """

    state_fields: ClassVar[tuple[str, ...]] = ()
    device_fields: ClassVar[tuple[str, ...]] = ()
    device: Device = CPU

    def state(self) -> State:
        """A copy that later ticks leave alone."""
        state = {name: _export(getattr(self, name)) for name in self.state_fields}
        return state | {name: self.device.download(getattr(self, name)) for name in self.device_fields}

    def restore(self, state: State) -> None:
        """Takes on the state of an object that was built with the same settings."""
        for name in self.state_fields:
            setattr(self, name, _absorb(getattr(self, name), state[name]))
        for name in self.device_fields:
            setattr(self, name, self.device.upload(state[name]))


def _export(value: Any) -> Any:
    if isinstance(value, float | int | str):
        return value
    if isinstance(value, Stateful):
        return value.state()
    if isinstance(value, np.ndarray):
        return value.copy()
    if isinstance(value, dict):
        return {key: _export(item) for key, item in value.items()}
    if isinstance(value, list | tuple | deque):
        return [_export(item) for item in value]
    return value


def _absorb(current: Any, saved: Any) -> Any:
    if isinstance(current, Stateful):
        current.restore(saved)
        return current
    if isinstance(current, deque):
        return deque(_export(saved), current.maxlen)
    if isinstance(current, list) and current and isinstance(current[0], Stateful):
        return [_absorb(item, state) for item, state in zip(current, saved, strict=True)]
    if isinstance(current, dict) and isinstance(next(iter(current.values()), None), Stateful):
        return {key: _absorb(item, saved[key]) for key, item in current.items()}
    return _export(saved)
