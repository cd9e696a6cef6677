"""Splits the change in a forecast among the series whose release caused it.

The effects are diagnostics: `news/SERIES` for a series' new values, and `revision/SERIES` for changes to its old ones.
"""

from collections.abc import Callable, Iterable, Mapping, Sequence

import numpy as np

from tickcast.engine.clocks.release.view import Snapshot, View

NEWS, REVISION = "news/", "revision/"
REFIT = "refit"  # the rest of the change: new parameters, new weights, and models that joined or left
MAX_NEWS_HORIZON = 0  # backcasts and nowcasts

Effects = dict[str, float]


def effects_in(diagnostics: Mapping[str, float]) -> Effects:
    return {name: value for name, value in diagnostics.items() if name.startswith((NEWS, REVISION))}


def weighted_effects(weighted: Iterable[tuple[float, Mapping[str, float]]]) -> Effects:
    """Those on a linear pool's mean, from each member's weight and diagnostics."""
    total: Effects = {}
    for weight, diagnostics in weighted:
        for name, effect in effects_in(diagnostics).items():
            total[name] = total.get(name, 0.0) + weight * effect
    return total


def revised(view: View) -> Snapshot:
    """The view as it is now, without the periods that this tick added."""
    before, now = view.before, view.now
    count = int(now.times.searchsorted(before.times[-1], side="right")) if before.times.size else 0
    if count == now.times.size:
        return now
    values = now.values[:count]
    if np.array_equal(values, before.values, equal_nan=True):
        return before
    return Snapshot(now.times[:count], values, now.frequency)


def effects_in_turn(views: Sequence[View], mean_of: Callable[[tuple[Snapshot, ...]], float | None]) -> Effects:
    """For a model that is fitted anew on each release: takes in every revision, then every new value, a series at a
    time, and credits each with the change that it makes. `mean_of` forecasts from a snapshot of each view.
    """
    if all(view.before is view.now for view in views):
        return {}
    known = [view.before for view in views]
    effects: Effects = {}
    mean = mean_of(tuple(known))
    for prefix, stage in ((REVISION, [revised(view) for view in views]), (NEWS, [view.now for view in views])):
        for place, (view, snapshot) in enumerate(zip(views, stage, strict=True)):
            if snapshot is not known[place]:
                known[place], earlier, name = snapshot, mean, prefix + view.history.name
                mean = mean_of(tuple(known))
                if mean is not None and earlier is not None and mean != earlier:
                    effects[name] = effects.get(name, 0.0) + mean - earlier
    return effects
