"""What stands in for the days on which a series has no price: before its listing, and in a long halt.

A proxy's shock is rho m + sqrt(1 - rho^2) e, where m is the day's mean shock over all series and e is noise of its own.
Its change is that shock times a multiple of the day's median volatility.
"""

import math
import zlib
from typing import Any

import numpy as np

from tickcast.engine.base.arrays import Floats, Ints
from tickcast.engine.base.stateful import Stateful
from tickcast.engine.kernels.cpu.random import FIRST_MIXER, GOLDEN_GAMMA, SECOND_MIXER

MULTIPLE, CORRELATION = 2.0, 0.7  # until a series has enough days to give its own
_MAX_CORRELATION = 0.9
_DECAY = 0.99


def uniforms(keys: int | Ints, counters: int | Ints) -> Floats:
    """The draws of `kernels.cpu.random.uniform`, for arrays."""
    z: Any = np.atleast_1d(keys).astype(np.uint64)
    z = z + (np.atleast_1d(counters).astype(np.uint64) + np.uint64(1)) * np.uint64(GOLDEN_GAMMA)
    z = (z ^ (z >> np.uint64(30))) * np.uint64(FIRST_MIXER)
    z = (z ^ (z >> np.uint64(27))) * np.uint64(SECOND_MIXER)
    draws: Floats = (((z ^ (z >> np.uint64(31))) >> np.uint64(12)) + 0.5) * 2.0**-52
    return draws


def key_of(name: str) -> int:
    return zlib.crc32(name.encode(errors="replace"))


class Proxy(Stateful):
    """`shocks` and `sds` are rings (window,) of m and of the median volatility, which is 0 when most markets shut."""

    state_fields = ("shocks", "sds", "latest_sd", "squares", "weight")

    def __init__(self, window: int) -> None:
        self.shocks, self.sds = np.zeros(window), np.zeros(window)
        self.latest_sd = self.squares = self.weight = 0.0

    def update(self, tick: int, shocks: Floats, sds: Floats, trading: int) -> None:
        """From the series that moved at this tick, out of the `trading` ones that might have."""
        slot = tick % self.sds.size
        self.shocks[slot] = self.sds[slot] = 0.0
        if shocks.size and 2 * shocks.size >= trading:
            mean = float(shocks.mean())
            self.squares, self.weight = _DECAY * self.squares + mean * mean, _DECAY * self.weight + 1.0
            self.shocks[slot] = mean / math.sqrt(self.squares / self.weight + 1e-300)
            self.sds[slot] = self.latest_sd = float(np.sort(sds)[sds.size // 2])

    def moves(
        self, keys: int | Ints, ticks: int | Ints, multiple: float | Floats, correlation: float = CORRELATION
    ) -> Floats:
        """(2, n): changes and shocks, of one series at many ticks or of many at one."""
        slots, draws = ticks % self.sds.size, uniforms(keys, ticks)
        noise = np.log(draws / (1.0 - draws)) * (math.sqrt(3.0) / math.pi)  # logistic, with unit variance
        shocks = (correlation * self.shocks[slots] + math.sqrt(1.0 - correlation**2) * noise) * (self.sds[slots] > 0.0)
        return np.array([shocks * self.sds[slots] * multiple, shocks])

    def fitted(self, ticks: Ints, moves: Floats) -> tuple[float, float] | None:
        """The multiple and the correlation that a series' own `moves` (2, ticks) show, if they show any."""
        slots = ticks % self.sds.size
        used = (self.sds[slots] > 0.0) & (moves[0] != 0.0)
        market, sds, (changes, shocks) = self.shocks[slots][used], self.sds[slots][used], moves[:, used]
        if used.sum() < 20 or not market.any():
            return None
        correlation = float((market * shocks).sum() / math.sqrt((market**2).sum() * (shocks**2).sum()))
        return math.sqrt((changes**2).sum() / (sds**2).sum()), min(
            max(correlation, -_MAX_CORRELATION), _MAX_CORRELATION
        )
