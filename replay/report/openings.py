"""What a report opens with, above its verdict."""

from collections.abc import Callable

from tickcast.replay.assessment import Assessment
from tickcast.replay.report import books, latest
from tickcast.replay.report.blocks import Section

# In the order of the page. Each gives its sections, or none where it does not apply.
OPENINGS: tuple[Callable[[Assessment], list[Section]], ...] = (books.sections, latest.sections)
