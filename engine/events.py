"""What a pipeline is fed. An event checks its arguments, and keeps its times as microseconds since 1970, UTC.

`time` says which period a value describes. `known_at` says when it became public; None means the end of that period.
"""

import numbers
from collections import Counter
from collections.abc import Iterable, Mapping
from dataclasses import dataclass
from functools import lru_cache
from typing import TYPE_CHECKING, Any, TypeAlias

import numpy as np
from numpy.typing import ArrayLike

from tickcast.engine.base.arrays import Floats, Ints, as_floats
from tickcast.engine.base.errors import TickcastError
from tickcast.engine.base.times import TimeLike, to_iso, to_time
from tickcast.engine.positions import Positions

if TYPE_CHECKING:
    from tickcast.engine.densities.density import Density

_MIN_TIME, _MAX_TIME = to_time("0001-01-01"), to_time("9999-01-01")  # a period's end must still be a datetime

_MAX_POINT = 1e100  # its square stays finite


@dataclass(slots=True, init=False)
class Observation:
    """One value of one series. A second one for the same series and period is a revision.

    Parameters
    ----------
    series : str
        The series' name.
    time : str, date, datetime or int
        A moment in the period that the value describes. Text is ISO 8601, a time without a zone is UTC, and an
        integer counts microseconds since 1970. Every event takes these forms, and keeps the microseconds.
    value : float
        The value before the pipeline's `transform`, such as a price. NaN is the same as no event.
    known_at : time, optional
        When the value became public. By default, at the end of its period.

    Examples
    --------
    >>> from tickcast import Observation
    >>> Observation("SPX", "2024-01-02", 4742.83)
    Observation(series='SPX', time=1704153600000000, value=4742.83, known_at=None)
    """

    series: str
    time: int
    value: float
    known_at: int | None

    def __init__(self, series: str, time: TimeLike, value: float, known_at: TimeLike | None = None) -> None:
        # A live worker makes one for each message, so the usual types pass without a call.
        self.series = series if type(series) is str else _name(series)
        self.time = time if type(time) is int and _MIN_TIME <= time <= _MAX_TIME else _time(time)
        self.value = value if type(value) is float else _value(value, self.series)
        self.known_at = None if known_at is None else _time(known_at)


@dataclass(slots=True, init=False, eq=False)
class Frame:
    """Many series at one time, taken in as one step.

    Parameters
    ----------
    series : sequence of str
        The series' names, each once.
    time : time
        A moment in the period that the values describe, in any form that `Observation` takes.
    values : array_like (series,)
        A value for each name. A dict or a pandas Series that has these names is read by name, anything else by
        position. NaN is the same as no entry.
    known_at : time, optional
        When the values became public. By default, at the end of their period.

    Examples
    --------
    >>> from tickcast import Frame
    >>> Frame(["SPX", "VIX"], "2024-01-02", [4742.83, 13.2])
    Frame(series=('SPX', 'VIX'), time=1704153600000000, values=array([4742.83,   13.2 ]), known_at=None)
    """

    series: tuple[str, ...]
    time: int
    values: Floats
    known_at: int | None

    def __init__(
        self,
        series: Iterable[str],
        time: TimeLike,
        values: ArrayLike | Mapping[str, float],
        known_at: TimeLike | None = None,
    ) -> None:
        self.series = _names(series)
        self.time = _time(time)
        self.values = as_floats(_by_name(values, self.series), "A frame's values")
        self.known_at = None if known_at is None else _time(known_at)
        if self.values.shape != (len(self.series),):
            raise TickcastError(
                f"A frame of {len(self.series)} series needs a flat list of as many values, not {self.values.shape}."
            )


@dataclass(slots=True, init=False, eq=False)
class Vintage:
    """One release of one series: its whole history, as it was published.

    Parameters
    ----------
    series : str
        The series' name.
    times : sequence of times (n,)
        A moment in each period, in any form that `Observation` takes, or a pandas index. They are put in order.
    values : array_like (n,)
        The value of each period in this release.
    known_at : time
        When the release came out.

    Examples
    --------
    >>> from tickcast import Vintage
    >>> Vintage("GDP", ["2020-04-01", "2020-01-01"], [90.5, 100.0], known_at="2020-07-30T12:30").values
    array([100. ,  90.5])
    """

    series: str
    times: Ints
    values: Floats
    known_at: int

    def __init__(self, series: str, times: Iterable[TimeLike], values: ArrayLike, known_at: TimeLike) -> None:
        self.series = _name(series)
        self.times = _times(times)
        self.values = as_floats(values, f"The values of '{series}'")
        self.known_at = _time(known_at)
        if self.values.shape != self.times.shape:
            raise TickcastError(
                f"A vintage of {self.times.size} times needs a flat list of as many values, not {self.values.shape}."
            )
        if (self.times[1:] <= self.times[:-1]).any():
            order = self.times.argsort()
            self.times, self.values = self.times[order], self.values[order]
            if (repeated := self.times[1:][self.times[1:] == self.times[:-1]]).size:
                raise TickcastError(f"The vintage of '{series}' has two values for {to_iso(int(repeated[0]))}.")


@dataclass(slots=True, init=False, eq=False)
class OutsideForecast:
    """A forecast from a model that runs elsewhere. A model of the kind `outside` brings it into a pipeline.

    Parameters
    ----------
    expert : str
        The name under which that model's densities are sent.
    series : str
        The target that is forecast.
    time : time
        The origin: the last period whose data the forecast used, in any form that `Observation` takes.
    horizon : int
        How many ticks after the origin the outcome is.
    density : Density or float
        Of the target after the pipeline's `transform`. A number is a point forecast, whose density is learnt from the
        expert's past errors.
    known_at : time, optional
        When the forecast was made. By default, at the end of the origin's period.

    Examples
    --------
    >>> from tickcast import Density, OutsideForecast
    >>> OutsideForecast("desk", "SPX", "2024-01-02", 1, Density.normal(0.0, 0.8)).density
    Density(mean=0, sd=0.8, components=1)
    """

    expert: str
    series: str
    time: int
    horizon: int
    density: "Density | float"
    known_at: int | None

    def __init__(
        self,
        expert: str,
        series: str,
        time: TimeLike,
        horizon: int,
        density: "Density | float",
        known_at: TimeLike | None = None,
    ) -> None:
        from tickcast.engine.densities.density import Density  # it loads numba, which the other events do without

        if isinstance(density, numbers.Real) and not isinstance(density, bool):
            if not -_MAX_POINT < (density := float(density)) < _MAX_POINT:
                raise TickcastError(f"A point forecast must be a finite number, not {density}.")
        elif not isinstance(density, Density):
            raise TickcastError(
                "An outside forecast needs a Density, such as Density.normal(0, 1), or one number; "
                f"not a {type(density).__name__}."
            )
        if not isinstance(horizon, numbers.Real) or horizon % 1 != 0:
            raise TickcastError(f"A horizon must be a whole number of ticks, not {horizon!r}.")
        self.expert = _name(expert)
        self.series = _name(series)
        self.time = _time(time)
        self.horizon = int(horizon)
        self.density = density
        self.known_at = None if known_at is None else _time(known_at)


@dataclass(slots=True, init=False)
class Idle:
    """Says that nothing is coming for now, so that a period which still waits for some series closes.

    Parameters
    ----------
    now : time, optional
        The wall clock, in any form that `Observation` takes. None means the end of the data.

    Examples
    --------
    >>> import tickcast
    >>> pipeline = tickcast.create_pipeline("returns", target=["A", "B"])
    >>> pipeline.feed([tickcast.Observation("A", "2024-01-02", 100.0)])  # B may still come
    []
    >>> len(pipeline.feed([tickcast.Idle()]))
    1
    """

    now: int | None

    def __init__(self, now: TimeLike | None = None) -> None:
        self.now = None if now is None else _time(now)


Data: TypeAlias = Observation | Frame | Vintage | OutsideForecast | Positions
Event: TypeAlias = Data | Idle


def arrival(event: Data) -> int:
    """The key by which history is ordered and cut: when the event was known, or else the time it describes."""
    known_at = event.known_at
    return event.time if known_at is None else known_at  # type: ignore[union-attr]  # a vintage has its known_at


def _name(name: object) -> str:
    """An integer, such as a security's id among a table's columns, is named by its digits."""
    if not isinstance(name, str | numbers.Integral):
        raise TickcastError(f"A name must be text, not {name!r}.")
    return str.__str__(name) if isinstance(name, str) else str(name)  # the value of a string enum, too


def _names(series: Any) -> tuple[str, ...]:
    if not isinstance(series, str):
        try:
            return _distinct_names(tuple(series))
        except TypeError:
            pass
    raise TickcastError(f"A frame's series must be a list of names, not {series!r:.60}.")


@lru_cache(maxsize=4)  # a panel's frames repeat their names
def _distinct_names(series: tuple[object, ...]) -> tuple[str, ...]:
    names = tuple(name if type(name) is str else _name(name) for name in series)
    if len(set(names)) < len(names):
        raise TickcastError(f"A frame names the series '{Counter(names).most_common(1)[0][0]}' more than once.")
    return names


def _by_name(values: Any, names: tuple[str, ...]) -> Any:
    if not hasattr(values, "items"):
        return values
    labelled = {str(label): value for label, value in values.items()}
    return [labelled[name] for name in names] if labelled.keys() >= set(names) else values


def _value(value: Any, series: str) -> float:
    try:
        return float(value)
    except (TypeError, ValueError, OverflowError):
        raise TickcastError(f"The value of '{series}' must be a number, or NaN, not {value!r:.60}.") from None


def _time(moment: TimeLike) -> int:
    time = to_time(moment)
    if not _MIN_TIME <= time <= _MAX_TIME:
        raise TickcastError(f"The time {moment} is not in the years 1 to 9998. An integer counts microseconds.")
    return time


def _times(moments: Any) -> Ints:
    if isinstance(moments, np.ndarray) and moments.dtype == np.int64 and moments.ndim == 1:
        if moments.size:
            _time(moments.min()), _time(moments.max())
        return moments
    if isinstance(moments, str) or not isinstance(moments, Iterable):
        raise TickcastError(f"A vintage's times must be a list, not {moments!r}.")
    return np.array([_time(moment) for moment in moments], np.int64)
