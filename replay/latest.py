"""The newest published forecasts of a replay, with their units."""

from collections.abc import Iterable, Mapping
from itertools import groupby
from typing import Any

import numpy as np
import pandas as pd

from tickcast.engine.spec import PUBLISHED
from tickcast.replay.storage.rows import FORECASTS, Rows
from tickcast.replay.storage.spool import Spool, Table
from tickcast.replay.subject import Subject


def latest_forecasts(forecasts: Table, record: Mapping[str, Any]) -> pd.DataFrame:
    """For each target, the published forecasts from its last origin: a row for each horizon.

    The columns are those of forecasts.csv, and `units`. It runs no test, so it is quick on a table of any size.
    """
    spool = Spool.of(FORECASTS, [forecasts])
    return latest_table(map(newest_rows, spool.parts()), spool.names, record)


def newest_rows(rows: Rows) -> Rows:
    """From the rows of some whole targets."""
    made, kept = ~np.isnan(rows.column("q50")), list[int]()
    published = ((label[0], span) for label, span in rows.spans() if label[1] == PUBLISHED)
    for _, spans in groupby(published, lambda pair: pair[0]):
        lasts = [span.start + int(own[-1]) for _, span in spans if len(own := np.flatnonzero(made[span]))]
        newest = max((rows.times[last, 0] for last in lasts), default=None)
        kept += [last for last in lasts if rows.times[last, 0] == newest]
    return rows.where(np.array(kept, np.int64))


def latest_table(pieces: Iterable[Rows], names: tuple[str, ...], record: Mapping[str, Any]) -> pd.DataFrame:
    """Joins what `newest_rows` gave for each part of a table whose figures are `names`."""
    table = Rows.merge(FORECASTS, names, list(pieces)).frame()
    return table.assign(units=pd.Index([Subject.of(name, record).units for name in table["pipeline"]], dtype=str))
