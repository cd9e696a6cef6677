"""Forecasts as a picture in text: a strip of intervals for each, over one axis."""

import math
from collections.abc import Sequence

import numpy as np

from tickcast.engine.columns import level_label
from tickcast.replay.figures import percent
from tickcast.replay.verdict.judgement import Row

_WIDTH = 60
_MARKS, _PLAIN_MARKS = "░▒█▼─┬", "-=#v-+"  # the 98% and 90% intervals, the median, VaR, the axis and its ticks


def strips(rows: Sequence[Row], names: Sequence[str], var_level: float | None, encoding: str) -> str:
    """`rows` have the columns of forecasts.csv, in the same units. The VaR at `var_level` is marked, as a return."""
    outer, inner, median, var, line, tick = list(_MARKS if encoding.lower().startswith("utf") else _PLAIN_MARKS)
    losses = [-row[f"var_{level_label(var_level)}"] for row in rows] if var_level else []
    low, high = min([*(row["q01"] for row in rows), *losses]), max(row["q99"] for row in rows)
    if not 0.0 < high - low < math.inf:
        return ""
    low, high = low - 0.04 * (high - low), high + 0.04 * (high - low)

    def column(value: float) -> int:
        return min(round((value - low) / (high - low) * (_WIDTH - 1)), _WIDTH - 1)

    margin, lines = max(map(len, names)) + 2, []
    for place, row in enumerate(rows):
        cells = np.full(_WIDTH, " ")
        cells[column(row["q01"]) : column(row["q99"]) + 1] = outer
        cells[column(row["q05"]) : column(row["q95"]) + 1] = inner
        cells[column(row["q50"])] = median
        if losses:
            cells[column(losses[place])] = var
        lines.append(names[place].ljust(margin) + "".join(cells))
    axis, numbers = np.full(_WIDTH, line), " " * (margin - 2)
    for value, text in _ticks(low, high):
        if (start := margin + column(value) - len(text) // 2) > len(numbers):
            axis[column(value)], numbers = tick, numbers.ljust(start) + text
    key = f"{median} median  {inner} 90% interval  {outer} 98% interval"
    key += f"  {var} {percent(var_level)} VaR" if var_level else ""
    return "\n".join(text.rstrip() for text in (*lines, " " * margin + "".join(axis), numbers, " " * margin + key))


def _ticks(low: float, high: float) -> list[tuple[float, str]]:
    """Three to seven round numbers."""
    power = 10.0 ** math.floor(math.log10((high - low) / 7))
    step = next(power * factor for factor in (1, 2, 5, 10, 20) if (high - low) / (power * factor) <= 7)
    form = f"z,.{max(-math.floor(math.log10(step) + 1e-9), 0)}f"
    counts = range(math.ceil(low / step), math.floor(high / step) + 1)
    return [(count * step, format(count * step, form)) for count in counts]
