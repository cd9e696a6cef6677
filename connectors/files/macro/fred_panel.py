"""FRED-MD and FRED-QD (McCracken and Ng): one vintage of many series, each with a code that makes it stationary."""

from datetime import datetime

import numpy as np

from tickcast.connectors.files.macro.rows import Rows, numbers
from tickcast.engine.base.arrays import Floats
from tickcast.engine.base.errors import TickcastError
from tickcast.engine.base.times import Period, to_time
from tickcast.engine.events import Data, Frame

# Code: what is taken of the level, and how often that is then differenced.
_CODES = {
    1: ("level", 0),
    2: ("level", 1),
    3: ("level", 2),
    4: ("log", 0),
    5: ("log", 1),
    6: ("log", 2),
    7: ("growth", 1),
}
_UNITS = {  # of what each code but the first leaves
    2: "change in {}",
    3: "change in the change in {}",
    4: "100 times the natural log of {}",
    5: "growth, %",
    6: "change in growth, percentage points",
    7: "change in growth, percentage points",
}


def read_panel(rows: Rows, apply_codes: bool, units: dict[str, str]) -> list[Data]:
    """A frame for each month or quarter, named by its first day. `units` gets those of each series that is changed."""
    header, *rest = rows
    names = tuple(str(name).strip() for name in header[1:])
    labelled = {label: row for row in rest if (label := str(row[0]).strip(": ").lower()) in ("factors", "transform")}
    body = [row for row in rest if row not in labelled.values()]
    times, values = _period_starts([str(row[0]).strip() for row in body]), numbers(header, body)
    if apply_codes:
        if "transform" not in labelled:
            raise TickcastError(
                "the row of transform codes is missing. Set data.transform_codes=false to read it as it is."
            )
        for place, code in enumerate(numbers(header, [labelled["transform"]])[0].tolist()):
            values[:, place] = _transformed(values[:, place], code, names[place])
            if code in _UNITS:
                units[names[place]] = _UNITS[int(code)].format(names[place])
    return [Frame(names, time, row) for time, row in zip(times, values, strict=True)]


def _period_starts(dates: list[str]) -> list[int]:
    """FRED-QD dates a quarter by its last month."""
    try:
        times = [to_time(datetime.strptime(text, "%m/%d/%Y") if "/" in text else text) for text in dates]
    except ValueError as error:
        raise TickcastError(f"a date is not month/day/year ({error}).") from None
    steps = np.diff([Period(months=1).number(time) for time in times])
    if not steps.size or steps[0] not in (1, 3) or (steps != steps[0]).any():
        raise TickcastError("the rows are not consecutive months or quarters. Did a spreadsheet change the dates?")
    period = Period(months=int(steps[0]))
    return [period.start(period.number(time)) for time in times]


def _transformed(levels: Floats, code: float, name: str) -> Floats:
    """Logs and growth rates are in percent."""
    if code not in _CODES:
        raise TickcastError(f"the transform code of {name} is {code:g}, and codes run from 1 to 7.")
    base, differences = _CODES[int(code)]
    values = levels
    if base != "level" and ((levels <= 0.0) if base == "log" else (levels[:-1] == 0.0)).any():
        raise TickcastError(f"{name} has a value that its transform code {code:g} cannot take. Give it code 1 or 2.")
    if base == "log":
        values = 100.0 * np.log(levels)
    elif base == "growth":
        values = np.append(np.nan, 100.0 * (levels[1:] / levels[:-1] - 1.0))
    for _ in range(differences):
        values = np.diff(values, prepend=np.nan)
    return values
