"""What the calendar and the last few values add to one target's log variance and mean. See `layouts.effects`.

    log variance += weekday + b1 quarter + b2 year + b3 last + b4 recent,        mean += a previous

A surprise is log(1 + z^2 / c) for a standardised error z, less its usual size. `quarter` and `year` average the
surprises that came whole cycles ago, which finds earnings, expiries and scheduled releases without being told of them.
"""

import math

import numpy as np

from tickcast.engine.base.arrays import Floats
from tickcast.engine.kernels.cpu.runtime.jit import inlined
from tickcast.engine.kernels.layouts import effects as at
from tickcast.engine.kernels.layouts.effects import COEFFICIENT, INFORMATION, QUARTER, WEEK, YEAR

_DISCOUNT = 1.0 - 1.0 / 2500.0
_QUARTER_RATE, _YEAR_RATE, _RECENT_RATE = 0.08, 0.25, 0.25
_NEIGHBOUR = 0.2  # an event often slips by a day or a week
_CYCLE_SQUARE, _LAST_SQUARE = 8.0, 4.0  # the c of a surprise
_USUAL_MEMORY = 500.0
_MAX_SQUARE = 400.0
_MAX_PREVIOUS = 3.0  # in sds, so that a jump or a bad print cannot throw the mean far
_MAX_AUTOREGRESSION = 0.8
_MAX_OFFSET = 3.0


@inlined
def _fill_terms(traces: Floats, day: float, fading: float, terms: Floats) -> None:
    """For the value after `day`, by when RECENT has shrunk to `fading` of itself. The last surprise counts once."""
    for j in range(at.TERMS):
        terms[j] = 0.0
    terms[at.BY_LAST], terms[at.BY_RECENT] = (
        traces[at.LAST_SURPRISE] if fading == 1.0 else 0.0,
        fading * traces[at.RECENT],
    )
    if day != at.NO_DAY:
        own, near = int(day), 0.0
        for shift in (-WEEK, -1, 1, WEEK):
            near += traces[at.QUARTERLY + (own + shift) % QUARTER]
        terms[own % WEEK] = 1.0
        terms[at.BY_QUARTER] = traces[at.QUARTERLY + own % QUARTER] + _NEIGHBOUR * near
        terms[at.BY_YEAR] = traces[at.YEARLY + own % YEAR]


@inlined
def _scale(effects: Floats, terms: Floats) -> float:
    offset = 0.0
    for j in range(at.BY_PREVIOUS):
        offset += effects[COEFFICIENT, j] * terms[j]
    return math.exp(0.5 * min(max(offset, -_MAX_OFFSET), _MAX_OFFSET))


@inlined
def next_effects(effects: Floats, traces: Floats, terms: Floats) -> tuple[float, float]:
    """What is added to the next value's mean, and the factor on the rest of it. Fills `terms` (TERMS,)."""
    _fill_terms(traces, traces[at.DAY], 1.0, terms)
    return effects[COEFFICIENT, at.BY_PREVIOUS] * traces[at.PREVIOUS], _scale(effects, terms)


@inlined
def learn_effects(effects: Floats, prior: Floats, terms: Floats, by_log_variance: float, by_previous: float) -> None:
    """One Gauss-Newton step for each coefficient, from the log density's slopes in the log variance and in a."""
    for j in range(at.TERMS):
        if prior[1, j] > 0.0:
            score, precision = by_previous if j == at.BY_PREVIOUS else by_log_variance * terms[j], prior[1, j] ** -2
            effects[INFORMATION, j] = _DISCOUNT * effects[INFORMATION, j] + score * score
            pull = (1.0 - _DISCOUNT) * (effects[COEFFICIENT, j] - prior[0, j]) * precision
            effects[COEFFICIENT, j] += (score - pull) / (effects[INFORMATION, j] + precision)
    slope = effects[COEFFICIENT, at.BY_PREVIOUS]
    effects[COEFFICIENT, at.BY_PREVIOUS] = min(max(slope, -_MAX_AUTOREGRESSION), _MAX_AUTOREGRESSION)
    total, weight = 0.0, 1e-9
    for j in range(WEEK):
        total, weight = total + effects[COEFFICIENT, j] * effects[INFORMATION, j], weight + effects[INFORMATION, j]
    for j in range(WEEK):  # the level belongs to the filter
        if effects[INFORMATION, j] > 0.0:
            effects[COEFFICIENT, j] -= total / weight


@inlined
def remember(traces: Floats, value: float, error: float, sd: float, scale: float) -> None:
    """Takes in a value, whose `error` was expected to have an sd of `sd` times the effects' `scale`."""
    traces[at.PREVIOUS] = min(max(value, -_MAX_PREVIOUS * sd * scale), _MAX_PREVIOUS * sd * scale)
    square = min((error / (sd * scale)) ** 2, _MAX_SQUARE)
    traces[at.LAST_SURPRISE] = math.log((_LAST_SQUARE + square) / (_LAST_SQUARE + 1.0))
    traces[at.RECENT] += _RECENT_RATE * (traces[at.LAST_SURPRISE] - traces[at.RECENT])
    if traces[at.DAY] == at.NO_DAY:
        return
    # Before the effects' scale, or an event that was foreseen would be forgotten.
    surprise, day = math.log(1.0 + min((error / sd) ** 2, _MAX_SQUARE) / _CYCLE_SQUARE), int(traces[at.DAY])
    traces[at.SURPRISES] += 1.0
    traces[at.USUAL] += (surprise - traces[at.USUAL]) / min(traces[at.SURPRISES], _USUAL_MEMORY)
    in_quarter, in_year = at.QUARTERLY + day % QUARTER, at.YEARLY + day % YEAR
    traces[in_quarter] += _QUARTER_RATE * (surprise - traces[at.USUAL] - traces[in_quarter])
    traces[in_year] += _YEAR_RATE * (surprise - traces[at.USUAL] - traces[in_year])


@inlined
def step_scales(effects: Floats, traces: Floats, horizon: int) -> Floats:
    """(horizon,): the factor on each coming value. Ticks are taken to fall on the weekdays that have had any."""
    scales, terms, day, fading, busiest = np.empty(horizon), np.empty(at.TERMS), traces[at.DAY], 1.0, 0.0
    for j in range(WEEK):
        busiest = max(busiest, effects[INFORMATION, j])
    for step in range(horizon):
        _fill_terms(traces, day, fading, terms)
        scales[step], fading = _scale(effects, terms), fading * (1.0 - _RECENT_RATE)
        if day != at.NO_DAY:
            day += 1.0
            while effects[INFORMATION, int(day) % WEEK] < 0.1 * busiest:
                day += 1.0
    return scales
