"""The NBER's recession dates, which a report shades if the data holds them."""

from collections.abc import Iterable
from itertools import groupby

from tickcast.engine.base.times import Period, to_iso
from tickcast.engine.events import Event, Frame, Observation

RECESSIONS = "USREC"  # FRED's name for the monthly indicator
_MONTH = Period(months=1)


def recession_spans(events: Iterable[Event]) -> list[list[str]]:
    """For each run of months marked 1, its first day and the day after its last."""
    marks = {}
    for event in events:
        if isinstance(event, Frame) and RECESSIONS in event.series:
            marks[_MONTH.number(event.time)] = event.values[event.series.index(RECESSIONS)]
        elif isinstance(event, Observation) and event.series == RECESSIONS:
            marks[_MONTH.number(event.time)] = event.value
    months = sorted(month for month, mark in marks.items() if mark == 1)
    runs = ([month for _, month in run] for _, run in groupby(enumerate(months), lambda pair: pair[1] - pair[0]))
    return [[to_iso(_MONTH.start(run[0])), to_iso(_MONTH.end(run[-1]))] for run in runs]
