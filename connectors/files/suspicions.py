"""What looks wrong in a series, and the words for it."""

from collections.abc import Iterable
from dataclasses import dataclass

from tickcast.connectors.files.parsing.words import listed
from tickcast.engine.base.times import to_iso

WARNING = "Warning: "  # how a note starts if it casts doubt on the results
STALE_RUN = 15  # equal values in a row, a day or more apart
OF_PRICES = ("split", "spike", "stale", "heading")
OF_CHANGES = ("gap", "filler")

_WORDS = {
    "not_positive": "a value of zero or less has no log, so it is skipped and no forecast is scored against it: {}. "
    "If it is true, the risk is understated: transform=diff takes it in.",
    "heading": "a series is taken as a price, though it is named like returns or P&L: {}. If it is no price, set "
    "transform=none.",
    "split": "a price jumps as it would at a split that was not adjusted for: {}.",
    "spike": "a value jumps and at once comes back, like a bad print: {}.",
    "stale": f"a value stays the same {STALE_RUN} times or more, like a stale price: {{}}.",
    "gap": "a long gap in the data counts as one period, and so does the move across it: {}.",
    "filler": "rows for days without trading repeat the last price, and count as days on which it did not move: {}. "
    "Delete those rows.",
}


@dataclass(frozen=True)
class Suspicion:
    """The first case of a `kind` in a series. `detail` says when, if `time` alone does not."""

    kind: str
    series: str
    time: int
    detail: str = ""


def sentences(suspicions: Iterable[Suspicion]) -> list[str]:
    """One for each kind, in lower case, so that it can follow `WARNING`."""
    cases: dict[str, list[str]] = {kind: [] for kind in _WORDS}
    for one in suspicions:
        cases[one.kind].append(f"{one.series} ({one.detail or to_iso(one.time)})")
    return [_WORDS[kind].format(listed(found)) for kind, found in cases.items() if found]
