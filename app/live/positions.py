"""A pipeline's input positions: held against what the topics have now, and shown to lag tools."""

import logging
from dataclasses import replace

from tickcast.connectors.log import LogError, Offsets, partitions_of
from tickcast.connectors.messages.outputs import DeadLetter
from tickcast.engine.base.errors import TickcastError
from tickcast.live.journal import Cursor, Journal
from tickcast.live.services import BackgroundTask, Services

_log = logging.getLogger(__name__)


def reconcile(cursor: Cursor, services: Services) -> tuple[Cursor, list[DeadLetter]]:
    """The cursor from which to read, and a dead letter for each gap. Without `accept_gaps`, a gap raises.

    A partition that is new to the pipeline is read from its start. The positions of a topic that has left the config
    are kept, so that nothing is fed twice should it return.
    """
    topics = services.log.describe(services.settings.topics.inputs)
    partitions = partitions_of(topics)
    starts, ends = services.log.starts(partitions), services.log.ends(partitions)
    remade = {name for name, topic in topics.items() if cursor.topic_ids.get(name, topic.id) != topic.id}
    positions = starts | {key: offset for key, offset in cursor.positions.items() if key[0] not in remade}
    gaps = []
    for partition, position in cursor.positions.items():
        if partition[0] in remade:
            problem = f"was deleted and made again, so whatever it held from offset {position} on is lost"
        elif position < (start := starts.get(partition, position)):
            problem = f"lost offsets {position} to {start - 1} before they were read, to retention or deletion"
            positions[partition] = start
        elif position > (end := ends.get(partition, position)):
            problem = f"was read up to offset {position}, but has been cut back to {end}"
            positions[partition] = end
        else:
            continue
        detail = f"Partition {partition[1]} of the input topic '{partition[0]}' {problem}."
        gaps.append(DeadLetter(partition, position, "gap", detail))
    if gaps and not services.settings.accept_gaps:
        raise TickcastError(f"{gaps[0].detail} To go on without that input, run once with --set live.accept_gaps=true.")
    topic_ids = cursor.topic_ids | {name: topic.id for name, topic in topics.items()}
    return replace(cursor, topic_ids=topic_ids, positions=positions), gaps


def check_topics(cursor: Cursor, journal: Journal, services: Services) -> None:
    """A reader cannot tell that its topic was made again, or has grown. The recovery that follows this error can."""
    names = services.settings.topics
    topics = services.log.describe([*names.inputs, journal.topic, *names.outputs])  # raises for one that is deleted
    topics = {name: topic for name, topic in topics.items() if name not in names.outputs}
    same = topics.pop(journal.topic) == (journal.id, 1)
    same &= all(topic.id == cursor.topic_ids[name] for name, topic in topics.items())
    if not (same and cursor.positions.keys() >= set(partitions_of(topics))):
        raise LogError("A topic was made again, or has more partitions.")


class LagGroup:
    """Tells lag tools how far the input is read. Nothing depends on it."""

    def __init__(self, services: Services, pipeline: str) -> None:
        self._log, self._topics, self._pipeline = services.log, services.settings.topics, pipeline
        self._background = BackgroundTask(services.host)
        self._marked: Offsets = {}

    def mark_in_background(self, cursor: Cursor) -> None:
        if not self._background.is_busy:
            self._background.start(lambda: self.mark(cursor))

    def mark(self, cursor: Cursor) -> None:
        if (positions := cursor.positions_in(self._topics.inputs)) != self._marked:
            try:
                self._log.mark(self._topics.lag_group(self._pipeline), positions)
                self._marked = positions
            except (OSError, TickcastError) as error:
                _log.warning("Lag tools are out of date: %s", error, extra={"pipeline": self._pipeline})
