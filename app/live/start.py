"""Finds the checkpoint that a pipeline's journal continues."""

from collections.abc import Iterable
from contextlib import closing
from functools import cached_property

from tickcast.engine.base.errors import TickcastError
from tickcast.engine.base.times import NEVER
from tickcast.engine.config import PipelineConfig
from tickcast.live.changes import AFRESH
from tickcast.live.journal import Entry, Journal
from tickcast.live.services import Services
from tickcast.state.changes import agrees, config_with
from tickcast.state.checkpoint import NO_JOURNAL, Checkpoint


class Start:
    """The first of `candidates` that will do, where None stands for a new pipeline. It only reads.

    `identity` is that of the config as of `offset`, or None if the pipeline has never run.
    """

    def __init__(self, services: Services, config: PipelineConfig, candidates: Iterable[Checkpoint | None]) -> None:
        self.config = config
        self.journal = Journal(services, config.name)
        with self.journal.while_unchanged():
            self.checkpoint = checkpoint = self._choose(candidates)
        if config.shard and checkpoint is None and self._opening is None:
            self._refuse_to_start_alone()
        self.offset = checkpoint.journal_offset if checkpoint else NO_JOURNAL
        source = checkpoint or self._opening
        self.identity = source.identity if source else None

    def _choose(self, candidates: Iterable[Checkpoint | None]) -> Checkpoint | None:
        for checkpoint in candidates:
            if checkpoint is None or checkpoint.journal_offset == NO_JOURNAL:
                if self.journal.start == 0 and self._began_with(checkpoint):
                    return checkpoint
            else:
                self._refuse_another_journal(checkpoint)
                if self._is_continued(checkpoint):
                    return checkpoint
        if self.journal.start:
            need = f"its records before offset {self.journal.start} are deleted, and no snapshot reaches that far"
        elif self._opening:
            need = f"it began from a checkpoint at {self._opening.ticks:,} ticks, which is absent or damaged"
        else:
            raise TickcastError(f"Every checkpoint of '{self.config.name}' is damaged. Start from an empty --state.")
        raise TickcastError(
            f"The journal '{self.journal.topic}' cannot be followed: {need}. Give the --state of that run. {AFRESH}"
        )

    def _is_continued(self, checkpoint: Checkpoint) -> bool:
        """Retention also deletes transactions' markers and aborted records, whose offsets held nothing."""
        if checkpoint.journal_offset + 1 >= self.journal.start:
            return True
        if first := _first_entry(self.journal):
            return bool(first.cursor.records == checkpoint.notes["cursor"]["records"] + 1)
        return checkpoint.journal_offset + 2 == self.journal.start  # only the record's own marker came after it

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
                f"{self.config.shards}. Use that config. {AFRESH}"
            )
        if had_until != NEVER:
            raise TickcastError(
                f"'{name}' began from a replay, but '{self.config.name}' has no checkpoint. Restore it. {AFRESH}"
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
            f"{checkpoint.journal_offset}, but that topic {problem}. Check --brokers and --state. {AFRESH}"
        )

    def _began_with(self, checkpoint: Checkpoint | None) -> bool:
        """Several replays may have left checkpoints, some even after the live run began."""
        if (opening := self._opening) is None:
            return checkpoint is not None or not self.journal.services.store.paths(self.config.name)
        made_with = config_with(checkpoint.identity, self.config) if checkpoint else None
        if made_with and opening.identity and not agrees(made_with, opening.identity):
            return False
        reached = (checkpoint.ticks, checkpoint.state["last_arrival"]) if checkpoint else (0, NEVER)
        return reached == (opening.ticks, opening.cursor.had_until)

    @cached_property
    def _opening(self) -> Entry | None:
        return _first_entry(self.journal)


def _first_entry(journal: Journal) -> Entry | None:
    with closing(journal.entries(journal.start)) as entries:
        return next((entry for _, entry in entries), None)
