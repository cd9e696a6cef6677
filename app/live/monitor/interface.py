"""What a worker reports."""

from collections.abc import Mapping, Sequence
from typing import Any

from tickcast.engine.pipeline import Pipeline
from tickcast.engine.results import TickResult


class Monitor:
    """This one ignores it all. No method blocks. `name` is a pipeline's name in the config.

    Any thread may call it, but the calls about one pipeline, except `snapshot`, come from one thread at a time.
    """

    def beat(self, name: str | None = None) -> None:
        """The worker's own loop has turned, or a pipeline's, in recovery too. If either stops, /healthz fails."""

    def joined(self, member: bool) -> None:
        """Whether the worker is connected and has its assignment, be it empty."""

    def reconnecting(self) -> None:
        """A failure made the worker drop its clients and recover."""

    def recovering(self, name: str) -> None:
        """The worker has been given a pipeline, and is restoring it."""

    def running(self, pipeline: Pipeline) -> None:
        """Recovery is over. The monitor takes `pipeline.on_stage`."""

    def failed(self, name: str, reason: str) -> None:
        """The pipeline has stopped, and the others go on."""

    def released(self, name: str) -> None:
        """The pipeline is no longer this worker's."""

    def committed(self, pipeline: Pipeline, results: Sequence[TickResult], messages: int, seconds: float) -> None:
        """After each transaction: its ticks, the input messages it accounts for, and the time to encode and commit."""

    def books(self, name: str, summaries: Sequence[Mapping[str, Any]]) -> None:
        """The `book_risk` messages that were committed; and after a recovery, how every book stands."""

    def restated(self, pipeline: Pipeline, values: int) -> None:
        """After `committed`, if that transaction corrected so many values."""

    def mostly_late(self, name: str, is_so: bool) -> None:
        """Whether most recent values came after their period had closed. While they do, /readyz fails."""

    def rejected(self, name: str, cause: str) -> None:
        """A dead letter was committed. `cause` is one of a few fixed words, never text from the message."""

    def lag(self, name: str, messages: int) -> None:
        """How many input messages are still to be read."""

    def snapshot(self, name: str, saved: bool) -> None:
        """A snapshot was written, or could not be."""
