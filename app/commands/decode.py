import math
import time
from collections import Counter
from collections.abc import Iterator
from typing import TYPE_CHECKING, Annotated

from typer import Argument, Exit, Option

from tickcast.commands._live import ConfigOption, connect, operational_config
from tickcast.commands._options import BrokersOption, SetOption

if TYPE_CHECKING:
    from tickcast.connectors.log import Log, Partition, Record
    from tickcast.engine.events import Data

_MAX_LISTED = 6  # values or positions on a line
_PATIENCE = 30.0  # seconds


def command(
    topic: Annotated[str, Argument(metavar="TOPIC", help="An input topic.")],
    brokers: BrokersOption,
    count: Annotated[int, Option(min=1, help="How many offsets of each partition to read.")] = 10,
    last: Annotated[bool, Option("--last", help="Read the newest messages, not the oldest.")] = False,
    offset: Annotated[int | None, Option(min=0, help="Read from this offset on.")] = None,
    config: ConfigOption = None,
    assignments: SetOption = None,
) -> None:
    """Print what a topic's messages would be read as. It changes nothing.

    It exits with 1 if any would be a dead letter.
    """
    from tickcast.connectors.messages.outputs import DeadLetter
    from tickcast.engine.base.times import parse_duration
    from tickcast.live.decoder import Decoder
    from tickcast.live.services import Host

    settings = operational_config(config, assignments).live
    decoder, latest, causes = Decoder(settings), Host().now() + parse_duration(settings.future), Counter[str]()
    with connect(brokers, settings) as log:
        for partition, record in _records(log, topic, count, last, offset):
            found = decoder.decode(partition, record, latest)
            causes[found.cause if isinstance(found, DeadLetter) else ""] += 1
            text = f"DEAD LETTER {found.cause}: {found.detail}" if isinstance(found, DeadLetter) else _line(found[1])
            text = "".join(letter if letter.isprintable() else "?" for letter in text)
            print(f"{topic}[{partition[1]}]@{record.offset}  {text}")
    total, good = causes.total(), causes.pop("", 0)
    how = (
        "by its [live.decode] table" if topic in settings.decode else "as tickcast's own: it has no [live.decode] table"
    )
    dead = "".join(f" Dead letters, {cause}: {number}." for cause, number in causes.most_common())
    print(f"{good} of {total} messages can be read {how}.{dead}")
    if causes:
        raise Exit(1)


def _records(
    log: "Log", topic: str, count: int, last: bool, offset: int | None
) -> Iterator[tuple["Partition", "Record"]]:
    from tickcast.connectors.log import LogError, partitions_of

    partitions = partitions_of(log.describe([topic]))
    starts, ends = log.starts(partitions), log.ends(partitions)
    for partition in partitions:
        first = max(starts[partition], offset if offset is not None else ends[partition] - count if last else 0)
        if first >= (end := min(first + count, ends[partition])):
            continue
        deadline = time.monotonic() + _PATIENCE
        with log.reader({partition: first}) as reader:
            while reader.position(partition) < end:
                if time.monotonic() > deadline:
                    raise LogError(f"'{topic}' cannot be read further. Has a producer left a transaction open?")
                for record in reader.poll(0.1).get(partition, ()):
                    if record.offset < end:
                        yield partition, record
                        deadline = time.monotonic() + _PATIENCE


def _line(event: "Data") -> str:
    from tickcast.engine.base.times import to_iso
    from tickcast.engine.events import Frame, Observation, OutsideForecast, Vintage

    known = "" if event.known_at is None else f"  known at {to_iso(event.known_at)}"
    if isinstance(event, Vintage):
        return f"vintage of {event.series}, {event.times.size} values to {to_iso(int(event.times[-1]))}{known}"
    if isinstance(event, OutsideForecast):
        return f"{to_iso(event.time)}  density of {event.series} by {event.expert}, h={event.horizon}{known}"
    if isinstance(event, Observation):
        head, items = "", [f"{event.series} = {event.value!r}"]
    elif isinstance(event, Frame):
        pairs = zip(event.series, event.values.tolist(), strict=True)
        head, items = "", [f"{name} = {value!r}" for name, value in pairs if not math.isnan(value)]
    else:
        head = f"{'trade in' if event.is_trade else 'all of'} {event.book or 'the book'}: "
        items = [f"{row.series} {row.measure} {row.amount!r} {row.currency or ''}".rstrip() for row in event.rows]
    more = f" and {len(items) - _MAX_LISTED} more" if len(items) > _MAX_LISTED else ""
    return f"{to_iso(event.time)}  {head}{', '.join(items[:_MAX_LISTED])}{more}{known}"
