"""Holds a pipeline's recorded input positions against what the topics have now."""

from dataclasses import replace

from tickcast.connectors.log import partitions_of
from tickcast.connectors.messages.outputs import DeadLetter
from tickcast.engine.errors import TickcastError
from tickcast.live.journal import Cursor
from tickcast.live.services import Services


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
