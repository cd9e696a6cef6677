"""Tallies of what a pipeline set aside, by cause and by series."""

from tickcast.engine.base.stateful import Stateful

_MAX_NAMES = 100  # for each cause; the rest are counted together, so that the state stays bounded
OTHERS = "(others)"


class Counts(Stateful):
    """`by_cause[cause][series]` is a count. Causes include `late`, `not_positive` and `failed_fit`."""

    state_fields = ("by_cause",)

    def __init__(self) -> None:
        self.by_cause: dict[str, dict[str, int]] = {}

    def add(self, cause: str, series: str, count: int = 1) -> None:
        tally = self.by_cause.setdefault(cause, {})
        if series not in tally and len(tally) >= _MAX_NAMES:
            series = OTHERS
        tally[series] = tally.get(series, 0) + count

    def total(self, cause: str) -> int:
        return sum(self.by_cause.get(cause, {}).values())
