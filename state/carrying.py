"""Carries a pipeline's state into a changed config."""

from collections.abc import Sequence

import numpy as np

from tickcast.engine.base.stateful import State
from tickcast.engine.pipeline import Pipeline
from tickcast.state.changes import ConfigChange


def carry(pipeline: Pipeline, change: ConfigChange) -> None:
    """Gives the pipeline the new config, in place. What did not change goes on as if nothing had happened.

    Forecasts that wait for their outcome are still scored. At a new level, they are read at its nominal value.
    """
    old, fresh = pipeline.state(), Pipeline(change.new, pipeline.device)
    fresh.make_room(old)
    new = fresh.state()
    lanes = {
        target: _target(old["lanes"][target], own, change) if target in old["lanes"] else own
        for target, own in new["lanes"].items()
    }
    carried = {
        "clock": _clock(old["clock"], new["clock"]),
        "features": _features(old["features"], new["features"]),
        "learners": _learners(old["learners"], new["learners"], change),
        "lanes": lanes,
    }
    hooks = pipeline.on_stage, pipeline.on_skipped
    Pipeline.__init__(pipeline, change.new, pipeline.device)
    pipeline.restore(old | carried)
    pipeline.on_stage, pipeline.on_skipped = hooks


def _clock(old: State, new: State) -> State:
    """Its tables by series gain the new ones."""
    return new | {
        key: new[key] | value if isinstance(value, dict) and isinstance(new.get(key), dict) else value
        for key, value in old.items()
    }


def _features(old: State, new: State) -> State:
    kept = {key: own for key, own in old["features"].items() if key in new["features"]}
    return new | {"features": new["features"] | kept}


def _learners(old: State, new: State, change: ConfigChange) -> State:
    """A shared learner's key holds its settings, so the same key is the same work. That of clusters holds a name."""
    stale = tuple(f"clusters/{name}/" for name in change.restarted)
    return {key: own if f"{key}/".startswith(stale) else old.get(key, own) for key, own in new.items()}


def _target(old: State, new: State, change: ConfigChange) -> State:
    kept = (old["models"].keys() & new["models"].keys()) - change.restarted
    calibrations = new["calibrations"]
    if change.old.calibration == change.new.calibration:
        calibrations = {
            horizon: own | {"shifts": np.array(_by_level(own["shifts"], [0.0] * len(change.new.levels), change))}
            for horizon, own in old["calibrations"].items()
        }
    waiting = [
        entry
        | {
            "forecasts": {
                name: [density, _by_level(used, change.new.levels, change)]
                for name, (density, used) in entry["forecasts"].items()
            },
            "memos": {name: memo for name, memo in entry["memos"].items() if name in kept},
        }
        for entry in old["waiting"]
    ]
    models = new["models"] | {name: old["models"][name] for name in kept}
    return old | {"models": models, "calibrations": calibrations, "waiting": waiting}


def _by_level(values: Sequence[float], defaults: Sequence[float], change: ConfigChange) -> list[float]:
    """From a value for each old level to one for each new."""
    known = dict(zip(change.old.levels, values, strict=True))
    return [known.get(level, default) for level, default in zip(change.new.levels, defaults, strict=True)]
