"""How a linear pool's weights are learnt, for one horizon and all targets."""

from collections.abc import Sequence

import numpy as np

from tickcast.engine.base.arrays import DeviceArray
from tickcast.engine.base.device import Device
from tickcast.engine.base.stateful import State
from tickcast.engine.base.target_rows import TargetRows


class Probabilities(TargetRows):
    """Bayes' rule, then p^alpha."""

    in_logs = True
    logs: DeviceArray  # (targets, experts)

    def __init__(self, device: Device, prior: Sequence[float], alpha: float) -> None:
        super().__init__(device, logs=np.log(prior) - np.log(max(prior)))
        self._alpha = alpha

    @property
    def weights(self) -> DeviceArray:
        return self.logs

    def add(self, log_densities: DeviceArray) -> None:
        self.device.kernels("linear_pools").update_probabilities(log_densities, self.logs, self._alpha)


class OptimalWeights(TargetRows):
    """The weights with the best log score over a ring of the last `window` outcomes."""

    in_logs = False
    heights: DeviceArray
    present: DeviceArray
    seen: DeviceArray
    linear: DeviceArray  # (targets, experts)

    def __init__(self, device: Device, experts: int, window: int, prior: float) -> None:
        ring = {"heights": np.zeros((experts, window)), "present": np.zeros((experts, window), bool)}
        super().__init__(device, seen=0, linear=np.full(experts, 1.0 / experts), **ring)
        self._strength = prior * experts

    @property
    def weights(self) -> DeviceArray:
        return self.linear

    def add(self, log_densities: DeviceArray) -> None:
        ring = self.heights, self.present, self.seen
        self.device.kernels("linear_pools").refit(log_densities, *ring, self.linear, self._strength)

    def restore_states(self, states: Sequence[State]) -> None:
        """Formats 1 and 2 kept each expert's mass below each region's end, which is 1 where it was present."""
        super().restore_states([{"present": one["below"][:, -1], **one} if "below" in one else one for one in states])
