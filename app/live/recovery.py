"""Rebuilds a pipeline from a snapshot and the journal after it."""

from collections.abc import Callable, Iterable, Iterator
from contextlib import closing
from functools import cached_property
from typing import Any

from tickcast.engine.base.errors import TickcastError
from tickcast.engine.base.times import NEVER
from tickcast.engine.config import PipelineConfig
from tickcast.engine.events import Event
from tickcast.engine.pipeline import Pipeline
from tickcast.live.corrections import Corrections
from tickcast.live.journal import Cursor, Entry, Journal
from tickcast.live.services import Services
from tickcast.placement import place
from tickcast.state.checkpoint import NO_JOURNAL, Checkpoint
from tickcast.state.continuation import OtherConfigError, continued

_AFRESH = "To start afresh, give the pipeline a new name."


class Recovery:
    """Starts from the first of `candidates` that the journal continues; None stands for a new pipeline.

    `pipeline` has the settings that the run began with, which may be an earlier release's reading of `config`.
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
        self.journal = Journal(services, config.name)
        with self.journal.while_unchanged():
            self.checkpoint = checkpoint = self._choose(candidates)
        if config.shard and checkpoint is None and self._opening is None:
            self._refuse_to_start_alone()
        config = checkpoint.config_for(config) if checkpoint else self._opening_config()
        device = place(services.device, config, checkpoint.series if checkpoint else (), proceed)
        self.pipeline = checkpoint.resume(config, device) if checkpoint else Pipeline(config, device)
        self.offset = checkpoint.journal_offset if checkpoint else NO_JOURNAL
        self.notes: dict[str, Any] = checkpoint.notes if checkpoint and self.offset != NO_JOURNAL else {}
        self.corrections = Corrections(self.pipeline, services.host.elapsed, self.notes.get("corrections"))
        if self.notes:
            self.cursor = Cursor.from_fields(self.notes["cursor"])
        else:
            self.cursor = Cursor(had_until=self.pipeline.last_arrival)

    def events(self) -> Iterator[Event]:
        for offset, entry in self.journal.entries(self.offset + 1):
            if entry.cursor.records != self.cursor.records + 1:
                raise TickcastError(
                    f"The journal '{self.journal.topic}' is broken: record {entry.cursor.records} at offset {offset} "
                    f"follows record {self.cursor.records}. {_AFRESH}"
                )
            yield from self.corrections.follow(entry.steps)
            if self.pipeline.ticks != entry.ticks:
                raise TickcastError(
                    f"'{self.config.name}' had made {entry.ticks:,} ticks by offset {offset} of its journal, and this "
                    f"release makes {self.pipeline.ticks:,}. Stop the release that wrote it cleanly, then upgrade."
                )
            self.offset, self.cursor = offset, entry.cursor

    def _choose(self, candidates: Iterable[Checkpoint | None]) -> Checkpoint | None:
        for checkpoint in candidates:
            if checkpoint is None or checkpoint.journal_offset == NO_JOURNAL:
                if self.journal.start == 0 and self._began_with(checkpoint):
                    return checkpoint
            else:
                self._refuse_another_journal(checkpoint)
                if checkpoint.journal_offset + 1 >= self.journal.start:
                    return checkpoint
        if self.journal.start:
            need = f"its records before offset {self.journal.start} are deleted, and no snapshot reaches that far"
        elif self._opening:
            need = f"it began from a checkpoint at {self._opening.ticks:,} ticks, which is absent or damaged"
        else:
            raise TickcastError(f"Every checkpoint of '{self.config.name}' is damaged. Start from an empty --state.")
        raise TickcastError(
            f"The journal '{self.journal.topic}' cannot be followed: {need}. Give the --state of that run. {_AFRESH}"
        )

    def _refuse_to_start_alone(self) -> None:
        """A new shard beside an older first one would publish its targets again, or lack their history."""
        services, name = self.journal.services, self.config.whole_name
        checkpoint, journal = next(services.store.valid(name), None), Journal(services, name)
        opening = _first_entry(journal) if journal.start == 0 else None
        if checkpoint:
            identity = checkpoint.identity
            had_until = checkpoint.notes.get("cursor", {}).get("had_until", checkpoint.state["last_arrival"])
        elif opening and opening.identity:
            identity, had_until = opening.identity, opening.cursor.had_until
        else:
            return
        if (before := identity.get("shards", 1)) != self.config.shards:
            raise TickcastError(
                f"The state of '{name}' was made with another config: shards was {before} and is now "
                f"{self.config.shards}. Use that config. {_AFRESH}"
            )
        if had_until != NEVER:
            raise TickcastError(
                f"'{name}' began from a replay, but '{self.config.name}' has no checkpoint. Restore it. {_AFRESH}"
            )

    def _refuse_another_journal(self, checkpoint: Checkpoint) -> None:
        """Going on would publish again, or leave out, whatever the lost records held."""
        if checkpoint.notes["journal"] != self.journal.id:
            problem = "was deleted and made again since, or is on another cluster"
        elif checkpoint.journal_offset >= self.journal.end:
            problem = f"now ends at offset {self.journal.end}"
        else:
            return
        raise TickcastError(
            f"The state of '{self.config.name}' follows the journal '{self.journal.topic}' to offset "
            f"{checkpoint.journal_offset}, but that topic {problem}. Check --brokers and --state. {_AFRESH}"
        )

    def _began_with(self, checkpoint: Checkpoint | None) -> bool:
        """Several replays may have left checkpoints, some even after the live run began."""
        if (opening := self._opening) is None:
            return checkpoint is not None or not self.journal.services.store.paths(self.config.name)
        self._opening_config()
        reached = (checkpoint.ticks, checkpoint.state["last_arrival"]) if checkpoint else (0, NEVER)
        return reached == (opening.ticks, opening.cursor.had_until)

    def _opening_config(self) -> PipelineConfig:
        """The config as the journal's first record has it. Raises if the user has changed it since."""
        if self._opening is None or self._opening.identity is None:
            return self.config
        try:
            return continued(self._opening.identity, self.config)
        except OtherConfigError as differences:
            raise TickcastError(
                f"The journal '{self.journal.topic}' was written with another config: {differences}. "
                f"Use that config. {_AFRESH}"
            ) from None

    @cached_property
    def _opening(self) -> Entry | None:
        return _first_entry(self.journal)


def _first_entry(journal: Journal) -> Entry | None:
    with closing(journal.entries(0)) as entries:
        return next((entry for _, entry in entries), None)
