import json
import os
import sys
import threading
from collections.abc import Iterable
from enum import StrEnum
from typing import Annotated, Any

from typer import Option

from tickcast.commands._live import ConfigOption, connect, operational_config
from tickcast.commands._options import BrokersOption, SetOption
from tickcast.commands._results import on_interrupt


class Output(StrEnum):
    FORECASTS = "forecasts"
    RISK = "risk"
    SCORES = "scores"
    REVISIONS = "revisions"
    DEAD_LETTERS = "dead-letters"


def command(
    brokers: BrokersOption,
    topic: Annotated[Output, Option(help="Which output to watch.")] = Output.FORECASTS,
    from_start: Annotated[bool, Option("--from-start", help="Begin with the oldest message, not the next.")] = False,
    once: Annotated[bool, Option("--once", help="Print all that the topic holds, and end.")] = False,
    as_json: Annotated[bool, Option("--json", help="Print whole messages, of every model, one a line.")] = False,
    config: ConfigOption = None,
    assignments: SetOption = None,
) -> None:
    """Watch the published forecasts, or another output topic."""
    from tickcast.live.streams import Tail

    settings = operational_config(config, assignments).live
    name, stopping = f"{settings.prefix}.{topic}", threading.Event()
    with connect(brokers, settings) as log:
        if not once:  # it may be started before the first worker
            log.create({name: settings.topics.to_create()[name]})
        with Tail(log, name, from_start or once) as tail:
            try:
                if once:
                    _show(tail.so_far(), as_json)
                    return
                print(f"Watching {name}. Stop with Ctrl-C.", file=sys.stderr)
                with on_interrupt(stopping.set):
                    while not stopping.is_set():
                        _show(tail.poll(0.2), as_json)
            except BrokenPipeError:  # as after `| head`
                os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())


def _show(messages: Iterable[dict[str, Any]], as_json: bool) -> None:
    from tickcast.engine.spec import PUBLISHED

    for message in messages:
        if as_json:
            print(json.dumps(message))
        elif message.get("model", PUBLISHED) == PUBLISHED:
            print(_line(message))
    sys.stdout.flush()


def _line(message: dict[str, Any]) -> str:
    if message["type"] == "dead_letter":
        line = "{pipeline}  {topic}[{partition}]@{offset}  {cause}: {detail}".format_map(message)
    elif "risk" in message or "measure" in message:  # of a book
        entries = message.get("risk", [message])
        figures = [f"h={one['horizon']} var_01 {one['var_01']}" for one in entries if "var_01" in one]
        line = "  ".join(["{origin}  {pipeline}  {type}".format_map(message), *figures])
    else:
        shown = ("mean", "sd", "q05", "q95", "actual", "log_score", "crps", "pit")
        names = [name for name in message if name in shown or name.startswith(("var_", "es_"))]
        numbers = [f"{name} {'-':<7}" if message[name] is None else f"{name} {message[name]:<7.4g}" for name in names]
        line = "  ".join(["{origin}  {pipeline}  h={horizon:<2}".format_map(message), *numbers]).rstrip()
    if "revision" in message:
        cause = "{series} of {time} became {value}".format_map(message["corrected"][0])
        line += f"  revision {message['revision']}, after {cause}"
    return "".join(letter if letter.isprintable() else "?" for letter in line)  # a name may hold terminal escapes
