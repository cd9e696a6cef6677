"""Steps that turn a series into a feature, one value at a time and from the past alone.

A missing value is NaN. It passes through every step but `hold`, and changes no step's memory: a difference spans the
gap, and lags and windows count the values that came.
"""

import math
import re
from collections import deque
from math import nan

import numpy as np

from tickcast.engine.base.errors import TickcastError, suggestion
from tickcast.engine.base.stateful import State, Stateful
from tickcast.engine.clocks.release.choices import choose_steps

MAX_WINDOW = 100_000
_TO_CHOOSE = 24  # values, from which `stationary` chooses
_MAX_EXPONENT = 200.0


class OutOfDomainError(ArithmeticError):
    """A step cannot take this value, which is then treated as missing."""


class Step(Stateful):
    def __call__(self, value: float) -> float:
        raise NotImplementedError


class Log(Step):
    def __call__(self, value: float) -> float:
        if value <= 0.0:
            raise OutOfDomainError
        return math.log(value)


class Sqrt(Step):
    def __call__(self, value: float) -> float:
        if value < 0.0:
            raise OutOfDomainError
        return math.sqrt(value)


class Square(Step):
    def __call__(self, value: float) -> float:
        return value * value


class Absolute(Step):
    def __call__(self, value: float) -> float:
        return abs(value)


class NegativePart(Step):
    def __call__(self, value: float) -> float:
        return 0.0 if value > 0.0 else value


class Times(Step):
    def __init__(self, factor: float) -> None:
        self.factor = factor

    def __call__(self, value: float) -> float:
        return value * self.factor


class Hold(Step):
    """The last value that came."""

    state_fields = ("last",)
    last = nan

    def __call__(self, value: float) -> float:
        if value == value:
            self.last = value
        return self.last


class Difference(Step):
    state_fields = ("last",)
    last = nan

    def __call__(self, value: float) -> float:
        change = value - self.last
        if value == value:
            self.last = value
        return change


class LogReturn(Step):
    """100 log(p_t / p_t-1)."""

    state_fields = ("last",)
    last = nan

    def __call__(self, value: float) -> float:
        if not value > 0.0:
            if value == value:
                raise OutOfDomainError
            return nan
        last, self.last = self.last, math.log(value)
        return 100.0 * (self.last - last)


class _Windowed(Step):
    state_fields = ("window",)
    extra = 0

    def __init__(self, length: float) -> None:
        if length != int(length) or not 1 <= length <= MAX_WINDOW:
            raise TickcastError(f"a lag or window must be a whole number from 1 to {MAX_WINDOW:,}")
        self.window: deque[float] = deque(maxlen=int(length) + self.extra)

    def __call__(self, value: float) -> float:
        if value != value:
            return nan
        self.window.append(value)
        return self.result() if len(self.window) == self.window.maxlen else nan

    def result(self) -> float:
        raise NotImplementedError


class Lag(_Windowed):
    extra = 1

    def result(self) -> float:
        return self.window[0]


class LongDifference(Lag):
    def result(self) -> float:
        return self.window[-1] - self.window[0]


class _OfPositives(Lag):
    def __call__(self, value: float) -> float:
        if value <= 0.0:
            raise OutOfDomainError
        return super().__call__(value)


class Growth(_OfPositives):
    """100 (x_t / x_t-N - 1): year on year, with N values to a year."""

    def result(self) -> float:
        return 100.0 * (self.window[-1] / self.window[0] - 1.0)


class AnnualRate(_OfPositives):
    """100 ((x_t / x_t-1)^N - 1): one period's growth, compounded over a year of N."""

    def __init__(self, periods: float) -> None:
        super().__init__(1)
        if periods <= 0.0:
            raise TickcastError("annual_rate takes the number of periods in a year, such as 4 or 12")
        self.periods = periods

    def result(self) -> float:
        exponent = self.periods * (math.log(self.window[1]) - math.log(self.window[0]))
        return 100.0 * math.expm1(exponent) if exponent < _MAX_EXPONENT else nan


class RollingMean(_Windowed):
    def result(self) -> float:
        return math.fsum(self.window) / len(self.window)


class Standardise(Step):
    """(x - mean) / sd, over all values up to this one (Welford's recursion). A series that has not moved gives 0."""

    state_fields = ("count", "mean", "squares")
    count = 0
    mean = 0.0
    squares = 0.0
    sd = 0.0  # 0 while the values differ by rounding alone

    def __call__(self, value: float) -> float:
        if value != value:
            return nan
        self.count += 1
        change = value - self.mean
        self.mean += change / self.count
        self.squares += change * (value - self.mean)
        self._find_sd()
        return (value - self.mean) / self.sd if self.sd else 0.0

    def restore(self, state: State) -> None:
        super().restore(state)
        self._find_sd()

    def _find_sd(self) -> None:
        sd = math.sqrt(self.squares / self.count) if self.count else 0.0
        self.sd = sd if sd > 1e-12 * abs(self.mean) else 0.0


class Stationary(Step):
    """The level, `log_return` or `diff`: chosen once, from the first values. Until then it gives nothing."""

    state_fields = ("first", "chosen", "last")
    chosen: str | None = None
    last = nan

    def __init__(self) -> None:
        self.first: list[float] = []

    def __call__(self, value: float) -> float:
        if value != value:
            return nan
        if self.chosen is None:
            self.first.append(value)
            if len(self.first) < _TO_CHOOSE:
                self.last = value
                return nan
            steps = choose_steps(np.array(self.first), np.full(_TO_CHOOSE, nan))
            self.first, self.chosen = [], steps[0] if steps else "none"
        if self.chosen == "log_return" and value <= 0.0:
            raise OutOfDomainError
        last, self.last = self.last, value
        if self.chosen == "log_return":
            return 100.0 * math.log(value / last)
        return value - last if self.chosen == "diff" else value


_PLAIN: dict[str, type[Step]] = {
    "log": Log,
    "sqrt": Sqrt,
    "square": Square,
    "abs": Absolute,
    "negative": NegativePart,
    "hold": Hold,
    "diff": Difference,
    "log_return": LogReturn,
    "standardise": Standardise,
    "stationary": Stationary,
}
_WITH_NUMBER: dict[str, type[Times | _Windowed]] = {
    "times": Times,
    "lag": Lag,
    "mean": RollingMean,
    "diff": LongDifference,
    "growth": Growth,
    "annual_rate": AnnualRate,
}
_CALL = re.compile(r"(\w+)\((-?\d+(?:\.\d*)?(?:e-?\d\d?)?)\)")


def split_steps(text: str) -> tuple[str, ...]:
    """The steps of `log | diff | mean(5)`, checked. Empty text and `none` have no steps."""
    steps = tuple(step for piece in text.split("|") if (step := "".join(piece.split())) not in ("", "none"))
    for step in steps:
        make_step(step)
    return steps


def make_step(text: str) -> Step:
    if text in _PLAIN:
        return _PLAIN[text]()
    call = _CALL.fullmatch(text)
    if call and call[1] in _WITH_NUMBER:
        return _WITH_NUMBER[call[1]](float(call[2]))
    known = ["none", *_PLAIN, *(f"{name}(N)" for name in _WITH_NUMBER)]
    raise TickcastError(f"'{text}' is not a transform. {suggestion(text, known, len(known))}")
