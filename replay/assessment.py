"""All that is worked out from a replay's tables: the scores, the verdict and the latest forecasts."""

from collections.abc import Callable, Mapping
from functools import cached_property
from typing import Any

import pandas as pd

from tickcast.engine.spec import PUBLISHED
from tickcast.replay.evaluation.contest import Contest, contests
from tickcast.replay.evaluation.scores import Row, as_table, score_rows
from tickcast.replay.latest import latest_table, newest_rows
from tickcast.replay.storage.rows import Rows
from tickcast.replay.storage.spool import Spool
from tickcast.replay.subject import Subject
from tickcast.replay.tables import UNREPORTED_SCORE
from tickcast.replay.verdict.case import Case
from tickcast.replay.verdict.overall import Verdict


class Assessment:
    """Reads the tables once, a few targets at a time, and keeps only a summary of each.

    Parameters
    ----------
    forecasts, diagnostics
        The replay's tables.
    record
        The content of run.json.
    visit
        Is shown each part of the forecasts as it is read, so that a writer need not read them again.

    Attributes
    ----------
    cases : list of Case
        One for each target and horizon at which a published forecast was scored.
    """

    def __init__(
        self,
        forecasts: Spool,
        diagnostics: Spool,
        record: Mapping[str, Any],
        visit: Callable[[Rows], None] = lambda _: None,
    ) -> None:
        self.record, self._forecasts, self._diagnostics = record, forecasts, diagnostics
        self.cases: list[Case] = []
        self._rows: list[Row] = []
        self._newest: list[Rows] = []
        self._warned = {(one["pipeline"], one["series"]) for one in record.get("warnings", ())}
        for part in forecasts.parts():
            visit(part)
            self._newest.append(newest_rows(part))
            inside = diagnostics.between(part.labels[0][0], part.labels[-1][0], UNREPORTED_SCORE)
            for contest in contests(part):
                self._add(contest, inside)
        self.cases.sort(key=lambda case: (case.subject.output_name, case.horizon != 0))  # a nowcast comes first

    def _add(self, contest: Contest, unreported_scores: Rows) -> None:
        subject, published = self.subject(contest.pipeline), contest.entries.get(PUBLISHED)
        entry = published or next(iter(contest.entries.values()))
        is_return, inputs = subject.is_return(entry["q50"], entry["sd"]), subject.inputs
        own = unreported_scores.between(contest.pipeline, contest.pipeline)
        unreported = {
            model: found
            for (_, model, horizon, _), span in own.spans()
            if published and horizon == contest.horizon and model in inputs and model not in contest.entries
            if (found := published.beside(own.times[span, 0], own.values[span, 0]))
        }
        rows = score_rows(contest, PUBLISHED, is_return, inputs, unreported)
        self._rows += rows
        if published:
            self.cases.append(Case.of(contest, rows, subject, self._has_warning(subject)))

    def _has_warning(self, subject: Subject) -> bool:
        return any((subject.config["name"], series) in self._warned for series in (None, subject.target))

    @cached_property
    def scores(self) -> pd.DataFrame:
        """The content of scores.csv."""
        return as_table(self._rows, self._forecasts.names)

    @cached_property
    def latest(self) -> pd.DataFrame:
        """As `latest_forecasts` gives them."""
        return latest_table(self._newest, self._forecasts.names, self.record)

    @cached_property
    def returns(self) -> set[str]:
        """The output names of the targets for which VaR means something, as judged at their first horizon."""
        known = {case.subject.output_name: case.is_return for case in reversed(self.cases)}
        for name, rows in self.latest[~self.latest["pipeline"].isin(known)].groupby("pipeline"):
            known[name] = self.subject(name).is_return(rows["q50"].to_numpy(), rows["sd"].to_numpy())
        return {name for name, is_return in known.items() if is_return}

    @cached_property
    def verdict(self) -> Verdict:
        return Verdict.of(self.cases, list(dict.fromkeys(one["text"] for one in self.record.get("warnings", ()))))

    def subject(self, output_name: str) -> Subject:
        return Subject.of(output_name, self.record)

    def forecasts(self, output_name: str) -> pd.DataFrame:
        """One target's rows, for every model and horizon."""
        return self._forecasts.between(output_name, output_name).frame()

    def diagnostics(self, output_name: str) -> pd.DataFrame:
        """One target's rows, for every model and horizon."""
        return self._diagnostics.between(output_name, output_name).frame()
