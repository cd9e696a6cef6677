"""The news table: what each release did to the published backcast and nowcast."""

import numpy as np
import pandas as pd

from tickcast.engine.base.times import Period
from tickcast.engine.clocks.release.news import NEWS, REFIT, REVISION
from tickcast.engine.clocks.release.view import period_numbers, period_starts
from tickcast.engine.spec import PUBLISHED
from tickcast.replay.assessment import Assessment
from tickcast.replay.subject import Subject

TIMES = ("origin", "outcome_time")
COLUMNS = ["pipeline", "horizon", *TIMES, "cause", "series", "effect"]
NEW_VALUE, REVISED = "new value", "revision"
_ROUNDING = 1e-9  # of the typical effect: what is left of a change that the releases explain whole


def news_table(assessment: Assessment) -> pd.DataFrame:
    """For every target on the release clock. The effects of one origin and horizon add up to the change in the mean."""
    if not any(own["config"].get("clock.news") for own in assessment.record.get("pipelines", {}).values()):
        return pd.DataFrame(columns=COLUMNS)
    subjects = map(assessment.subject, assessment.latest["pipeline"].unique())
    tables = [news_of(assessment.diagnostics(one.output_name), one) for one in subjects if one.by_release]
    return pd.concat(tables, ignore_index=True) if tables else pd.DataFrame(columns=COLUMNS)


def news_of(diagnostics: pd.DataFrame, subject: Subject) -> pd.DataFrame:
    """From one target's diagnostics."""
    rows = diagnostics[diagnostics["model"] == PUBLISHED]
    rows = rows[rows["name"].str.startswith((NEWS, REVISION)) | (rows["name"] == REFIT)]
    if rows.empty:
        return pd.DataFrame(columns=COLUMNS)
    rows = rows[rows["value"].abs() > _ROUNDING * rows["value"].abs().mean()]
    period, parts = Period.parse(subject.config["clock.period"]), rows["name"].astype(str).str.split("/", n=1)
    numbers = period_numbers(period, rows["origin"].to_numpy("datetime64[us]").view(np.int64))
    table = rows.assign(
        outcome_time=period_starts(period, numbers + rows["horizon"].to_numpy(np.int64)).view("datetime64[us]"),
        cause=parts.str[0].replace({NEWS[:-1]: NEW_VALUE, REVISION[:-1]: REVISED}),
        series=parts.str[1].fillna("").astype(str),
        effect=rows["value"],
    )
    return table[COLUMNS].sort_values(COLUMNS[:-1], ignore_index=True)
