import itertools
import math
import sys
import time
from typing import Annotated

from typer import Argument, Exit, Option

from tickcast.commands._live import ConfigOption, connect, operational_config
from tickcast.commands._options import BrokersOption, PositionsOption, SetOption, UntilOption
from tickcast.commands._results import INTERRUPTED, on_interrupt, with_progress
from tickcast.engine.base.errors import TickcastError


def command(
    brokers: BrokersOption,
    data: Annotated[
        list[str] | None, Argument(metavar="DATA...", help="Data files or folders; - is standard input.")
    ] = None,
    positions: PositionsOption = None,
    speed: Annotated[
        float | None, Option(metavar="N", help="Send N timestamps a second. By default, as fast as it can.")
    ] = None,
    start: Annotated[str | None, Option("--from", metavar="DATE", help="Start the data with this date.")] = None,
    until: UntilOption = None,
    config: ConfigOption = None,
    assignments: SetOption = None,
) -> None:
    """Publish files to the input topic, in the order in which their values became known."""
    from tickcast.connectors.files.source import open_files
    from tickcast.engine.base.times import to_iso
    from tickcast.engine.events import arrival
    from tickcast.live.streams import Feeder
    from tickcast.replay.driver import ReplayWindow

    if speed is not None and not speed > 0:
        raise TickcastError("--speed must be more than 0.")
    loaded, window = operational_config(config, assignments), ReplayWindow.between(start, until)
    if not (data or positions):
        raise TickcastError("Give DATA, or --positions, or both.")
    source = open_files(data, loaded.data) if data else None
    for note in [*source.notes, *source.warnings()] if source else ():
        print(note, file=sys.stderr)
    given = with_progress(source.events(), "Feeding", source.event_count) if source else ()
    if positions:
        from tickcast.replay.books.inputs import to_feed, with_positions

        changes, notes = to_feed(positions, source, loaded.data, window.start, time.time_ns() // 1000)
        for note in notes:
            print(note, file=sys.stderr)
        given = with_positions(given, changes)
    with connect(brokers, loaded.live) as log:
        before_end = itertools.takewhile(lambda event: arrival(event) < window.end, given)
        feeder = Feeder(log, loaded.live)
        try:
            with on_interrupt(feeder.stop):
                unsent = feeder.publish((one for one in before_end if arrival(one) >= window.start), speed or math.inf)
        finally:
            if feeder.sent:
                print(f"Sent {feeder.sent:,} messages to {feeder.topic}, up to {to_iso(feeder.last)}.")
    if unsent is not None:
        print(f"Interrupted. Go on with --from {to_iso(unsent)}.", file=sys.stderr)
        raise Exit(INTERRUPTED)
    if not feeder.sent:
        raise TickcastError("Nothing was sent: no data lies between --from and --until.")
