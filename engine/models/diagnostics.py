"""The figures that a model publishes beside its densities, for all targets."""

import math
from collections.abc import Mapping, Sequence

import numpy as np

from tickcast.engine.base.arrays import DeviceArray, Floats
from tickcast.engine.base.device import CPU, Device


class Diagnostics:
    """`values` (targets, names) is on `device`, and never changes. NaN is a figure that a target does not have."""

    __slots__ = ("device", "names", "values")

    def __init__(self, names: tuple[str, ...], values: DeviceArray, device: Device = CPU) -> None:
        self.names = names
        self.values = values
        self.device = device

    @classmethod
    def of(cls, rows: Sequence[Mapping[str, float]]) -> "Diagnostics":
        """From each target's own figures."""
        names = tuple(dict.fromkeys(name for row in rows for name in row))
        return cls(names, np.array([[row.get(name, math.nan) for name in names] for row in rows], float))

    @classmethod
    def of_columns(cls, **columns: Floats) -> "Diagnostics":
        """From each figure's values, (targets,) on the host."""
        return cls(tuple(columns), np.column_stack(list(columns.values())))

    def on_host(self) -> Floats:
        if self.device is not CPU:
            self.values, self.device = self.device.fetch([self.values])[0], CPU
        values: Floats = self.values
        return values

    def row(self, row: int) -> dict[str, float]:
        """One target's figures."""
        values = self.on_host()[row].tolist() if self.names else ()
        return {name: value for name, value in zip(self.names, values, strict=True) if value == value}


NO_DIAGNOSTICS = Diagnostics((), np.empty((0, 0)))


def at_horizon(name: str, horizon: int, horizons: Sequence[int]) -> str:
    """The name of a parameter that each horizon has its own of."""
    return f"{name}[h={horizon}]" if len(horizons) > 1 else name
