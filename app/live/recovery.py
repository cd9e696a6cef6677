"""Rebuilds a pipeline from a snapshot and the journal after it."""

from collections.abc import Callable, Iterable, Iterator
from typing import Any

from tickcast.engine.base.errors import TickcastError
from tickcast.engine.config import PipelineConfig
from tickcast.engine.events import Event
from tickcast.engine.pipeline import Pipeline
from tickcast.live.changes import AFRESH
from tickcast.live.corrections import Corrections
from tickcast.live.journal import Cursor
from tickcast.live.services import Services
from tickcast.live.start import Start
from tickcast.placement import place
from tickcast.state.changes import config_with
from tickcast.state.checkpoint import NO_JOURNAL, Checkpoint


class Recovery:
    """Starts from the first of `candidates` that the journal continues; None stands for a new pipeline.

    `pipeline` has the stored settings, whatever `config` says, and follows each change that the journal records.
    Feed it with `events()`. `cursor` and `offset` follow, and at the end are those of the last record.
    """

    def __init__(
        self,
        services: Services,
        config: PipelineConfig,
        candidates: Iterable[Checkpoint | None],
        proceed: Callable[[], None] = lambda: None,
    ) -> None:
        self.config = config
        start = Start(services, config, candidates)
        self.journal, self.offset, self.is_cold = start.journal, start.offset, start.identity is None
        self.checkpoint = checkpoint = start.checkpoint
        config = config_with(start.identity, config) if start.identity else config
        device = place(services.device, config, checkpoint.series if checkpoint else (), proceed)
        self.pipeline = checkpoint.resume(config, device) if checkpoint else Pipeline(config, device)
        self.notes: dict[str, Any] = checkpoint.notes if checkpoint and self.offset != NO_JOURNAL else {}
        self.corrections = Corrections(self.pipeline, services.host.elapsed, self.notes.get("corrections"))
        if self.notes:
            self.cursor = Cursor.from_fields(self.notes["cursor"])
        else:
            self.cursor = Cursor(had_until=self.pipeline.last_arrival)

    def events(self) -> Iterator[Event]:
        for offset, entry in self.journal.entries(max(self.offset + 1, self.journal.start)):
            if entry.cursor.records != self.cursor.records + 1:
                raise TickcastError(
                    f"The journal '{self.journal.topic}' is broken: record {entry.cursor.records} at offset {offset} "
                    f"follows record {self.cursor.records}. {AFRESH}"
                )
            yield from self.corrections.follow(entry.steps)
            if self.pipeline.ticks != entry.ticks:
                raise TickcastError(
                    f"'{self.config.name}' had made {entry.ticks:,} ticks by offset {offset} of its journal, and this "
                    f"release makes {self.pipeline.ticks:,}. Stop the release that wrote it cleanly, then upgrade."
                )
            self.offset, self.cursor = offset, entry.cursor
