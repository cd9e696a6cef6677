"""What a page is made of. All text here is plain: it is escaped when the page is written."""

from dataclasses import dataclass, field
from typing import Any, NamedTuple

from tickcast.replay.verdict.judgement import Judgement, Tone

__all__ = ["Cell", "Chart", "Figure", "Judgement", "Listing", "Notice", "Page", "Section", "Table", "Tone"]

Figure = dict[str, Any]  # for plotly.js: `data` and `layout`, with NumPy arrays among the leaves


class Cell(NamedTuple):
    text: str
    tone: Tone = ""
    mark: str = ""  # stars, set apart so that the digits line up
    hint: str = ""


@dataclass
class Table:
    """The first `labels` columns hold words, and the rest numbers. The row whose first cell is `strong` stands out.

    The reader can sort a `sortable` table by any column, and search it if it is long.
    """

    headings: list[str]
    rows: list[list[Cell]]
    caption: str = ""
    labels: int = 1
    strong: str | None = None
    sortable: bool = False
    half: bool = False
    title: str = ""


@dataclass
class Chart:
    """The reader chooses among the `views`; the first is shown."""

    title: str
    caption: str
    views: dict[str, Figure]
    half: bool = False


@dataclass
class Listing:
    text: str


@dataclass
class Notice:
    """Paragraphs that stand out."""

    title: str
    paragraphs: list[str]
    tone: Tone = "caution"


@dataclass
class Section:
    title: str
    blocks: list["Table | Chart | Listing | Notice | Judgement | Section"]
    text: str = ""
    folded: bool = False


@dataclass
class Page:
    """`tabs` come between the opening and the closing sections, and the reader sees one of them at a time."""

    title: str
    subtitle: str
    opening: list[Section]
    tabs: dict[str, list[Section]] = field(default_factory=dict)
    closing: list[Section] = field(default_factory=list)
