"""The level at which a calibrated VaR is read, worked out afresh from the whole past at each step."""

import math


def levels_used(pits, level, rate=0.001, tolerance=14.0):
    """One step ahead, for a target that always moves: the level before each of these outcomes' PITs."""
    used = []
    for _ in pits:
        lack = sum(level - (pit < then) for pit, then in zip(pits, used, strict=False)) / math.sqrt(level)
        used.append(level * math.exp(rate * lack + (lack / (10 * tolerance)) ** 3))
    return used
