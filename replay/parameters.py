"""Every model's estimates over time.

Reading them at each tick would slow every replay and fill memory, and few need them. A pipeline repeats to the bit, so
they come from a second pass over the data, made when they are first asked for.
"""

from collections.abc import Callable, Sequence

import numpy as np
import pandas as pd

from tickcast.engine.base.arrays import Floats
from tickcast.engine.models.diagnostics import Diagnostics
from tickcast.engine.pipeline import Pipeline
from tickcast.replay.storage.gathering import Gatherer
from tickcast.replay.storage.rows import DIAGNOSTICS
from tickcast.replay.storage.spool import Spool

COLUMNS = ["pipeline", "model", "origin", "name", "value"]
_MAX_TICKS = 256  # that wait to be joined


def parameter_table(pipelines: Sequence[Pipeline], start: int, replay: Callable[[], object]) -> pd.DataFrame:
    """The estimates behind the forecasts from `start` on. `replay` feeds the pipelines, which are new."""
    keepers = [_Keeper(pipeline, start) for pipeline in pipelines]
    replay()
    return Spool.of(DIAGNOSTICS, [keeper.spool() for keeper in keepers]).frame()[COLUMNS]


class _Keeper:
    def __init__(self, pipeline: Pipeline, start: int) -> None:
        self._pipeline, self._start, self._ticks = pipeline, start, 0
        self._gatherer = Gatherer(Spool(DIAGNOSTICS, ("value",)))
        self._waiting: dict[tuple[str, tuple[str, ...]], list[tuple[int, Floats]]] = {}
        pipeline.on_parameters = self._keep

    def _keep(self, origin: int, by_model: dict[str, Diagnostics]) -> None:
        if origin < self._start:
            return
        for model, figures in by_model.items():
            self._waiting.setdefault((model, figures.names), []).append((origin, figures.values))
        self._ticks += 1
        if self._ticks % _MAX_TICKS == 0:
            self._join()

    def _join(self) -> None:
        outputs = [target.name for target in self._pipeline.targets.values()]
        for (model, names), ticks in self._waiting.items():
            values = np.concatenate([own for _, own in ticks])
            targets = np.concatenate([np.arange(len(own)) for _, own in ticks])
            origins = np.repeat([origin for origin, _ in ticks], [len(own) for _, own in ticks])[:, None]
            for name, column in zip(names, values.T, strict=True):
                kept = np.flatnonzero(~np.isnan(column))
                self._gatherer.add(outputs, (model, 0, name), targets[kept], origins[kept], column[kept, None])
        self._waiting = {}

    def spool(self) -> Spool:
        self._join()
        return self._gatherer.flushed()
