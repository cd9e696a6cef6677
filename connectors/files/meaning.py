"""Whether the data means what a pipeline takes it to mean. What cannot is refused, and what may not gets a warning."""

from collections.abc import Iterator

import numpy as np

from tickcast.connectors.files.parsing import words
from tickcast.connectors.files.source import DataSource
from tickcast.connectors.files.suspicions import OF_CHANGES, OF_PRICES, Suspicion
from tickcast.engine.base.arrays import Floats, Ints
from tickcast.engine.base.errors import TickcastError
from tickcast.engine.base.times import to_iso
from tickcast.engine.features.domain import is_tolerated, starts_with_log
from tickcast.engine.pipeline import Pipeline

_MIN_CONSTANT = 5
_NO_PRICES = {"return", "returns", "logreturn", "logreturns", "dailyreturn", "grossreturn", "pnl", "dailypnl"}
_NO_PRICES |= {"profit", "profitandloss", "change", "pctchange", "rendite", "rendement"}


def targets_in(pipeline: Pipeline, source: DataSource) -> list[str]:
    config = pipeline.config
    return [name for name in source.series if pipeline.clock.is_target(name) and name not in config.ignore]


def suspicions_of(pipeline: Pipeline, source: DataSource, end: int) -> list[Suspicion]:
    """In the targets and the panel, before `end`. Raises TickcastError if a target cannot be forecast as it is."""
    steps, targets = pipeline.features.transform, targets_in(pipeline, source)
    if not pipeline.ticks and targets and all(source.never_moves(name, _MIN_CONSTANT) for name in targets):
        raise TickcastError(
            f"The target never moves: every value of {words.listed(map(repr, targets))} is the same, so there is no "
            "movement to learn from. Check the data, or choose another series with --target."
        )
    found = list(_not_positive(pipeline, source, targets, end)) if starts_with_log(steps) else []
    if "log_return" in steps:
        found += [Suspicion("heading", name, 0, "target") for name in targets if words.key(name) in _NO_PRICES]
    return found + [one for one in faults_in(pipeline, source) if one.time < end]


def faults_in(pipeline: Pipeline, source: DataSource) -> list[Suspicion]:
    """The likely splits, bad prints, gaps and the like that matter under the pipeline's transform."""
    steps = pipeline.features.transform
    kinds = [*(OF_PRICES if "log_return" in steps else ()), *(OF_CHANGES if {"log_return", "diff"} & {*steps} else ())]
    watched = source.series if pipeline.features.wants_everything else targets_in(pipeline, source)
    return [one for one in source.suspicions(set(watched) - set(pipeline.config.ignore)) if one.kind in kinds]


def _not_positive(pipeline: Pipeline, source: DataSource, targets: list[str], end: int) -> Iterator[Suspicion]:
    takes_returns = pipeline.features.transform[0] == "log_return"
    for name, (times, values) in source.histories(filter(source.may_reach_zero, targets), end).items():
        places = np.flatnonzero(values <= 0.0)
        if not places.size:
            continue
        is_whole = places.size == values.size and not pipeline.ticks
        if is_whole or not is_tolerated(places.size, values.size) or (takes_returns and _glides_through_zero(values)):
            raise TickcastError(_refusal(pipeline, name, times, values))
        cases = (f"{values[place]:g} on {to_iso(int(times[place]))}" for place in places)
        yield Suspicion("not_positive", name, int(times[places[0]]), words.listed(cases))


def _glides_through_zero(values: Floats) -> bool:
    """As a yield does. A price that turns negative for a day jumps there from far above."""
    first = int((values < 0.0).argmax())
    moves = abs(np.diff(values))[(values[1:] > 0.0) & (values[:-1] > 0.0)]
    return bool(first and moves.size >= 10 and values[first - 1] - values[first] < 10 * moves.mean())


def _refusal(pipeline: Pipeline, name: str, times: Ints, values: Floats) -> str:
    step, low = pipeline.features.transform[0], values <= 0.0
    problem = f"The target '{name}' has no positive values"
    if not low.all():
        problem = (
            f"The target '{name}' is zero or negative in {low.sum():,} of its {values.size:,} values, first on "
            f"{to_iso(int(times[low.argmax()]))}"
        )
    sentences = [f"{problem}, and the transform {step} takes only positive ones.", _diagnosis(values, step)]
    if pipeline.config.targets_everything:
        sentences.append("To forecast the other series without it, list it in the setting ignore.")
    if pipeline.ticks:
        sentences.append("Another transform needs an empty --state.")
    return " ".join(sentences)


def _diagnosis(values: Floats, step: str) -> str:
    """What the series seems to be, and the setting for that."""
    low = values <= 0.0
    codes, rest = np.unique(values[low]), values[~low]
    stands_apart = rest.size > 2 and rest.min() - codes[-1] > 3 * abs(np.diff(rest)).mean()
    if codes.size == 1 and (stands_apart or (rest.size > 2 and step == "log")):
        true_zero = "none" if step == "log" else "diff"
        return (
            f"They are all {codes[0]:g}. If that stands for a missing value, use --set 'data.missing=[{codes[0]:g}]'; "
            f"if it is true, --set transform={true_zero}."
        )
    if step == "log":
        return "To forecast it as it is, use --set transform=none."
    if stands_apart:
        return "If they are true prices, --set transform=diff forecasts their changes. If not, mend or delete them."
    # The mean squared change is twice the variance in noise, and a small share of it in a level that wanders.
    if values.size > 2 and np.mean(np.diff(values) ** 2) > 0.7 * values.var():
        return "These look like returns or P&L, not prices. To forecast them as they are, use --set transform=none."
    return "This looks like a yield or a spread, not a price. To forecast its changes, use --set transform=diff."
