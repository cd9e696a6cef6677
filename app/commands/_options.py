"""Arguments and options that several commands take."""

from enum import StrEnum
from typing import Annotated

from typer import Argument, Option


class DeviceChoice(StrEnum):
    AUTO = "auto"
    CPU = "cpu"
    CUDA = "cuda"


ConfigArgument = Annotated[
    str, Argument(metavar="CONFIG", help="A TOML file, or the name of a preset or of a kind of model.")
]
DataArgument = Annotated[list[str], Argument(metavar="DATA...", help="Data files or folders; - is standard input.")]
TargetOption = Annotated[
    list[str] | None,
    Option("--target", metavar="SERIES", help="The series to forecast. Repeat it for several, or give '*' for all."),
]
FromOption = Annotated[
    str | None, Option("--from", metavar="DATE", help="Score outcomes from this date. Learning starts with the data.")
]
UntilOption = Annotated[str | None, Option("--until", metavar="DATE", help="End the data with this date.")]
SetOption = Annotated[
    list[str] | None, Option("--set", metavar="KEY=VALUE", help="Change one config key, such as clock.period=5m.")
]
DeviceOption = Annotated[DeviceChoice, Option("--device", help="Where the kernels run.")]
BrokersOption = Annotated[str, Option("--brokers", metavar="HOST:PORT", help="Kafka brokers, separated by commas.")]
PositionsOption = Annotated[
    str | None,
    Option("--positions", metavar="FILE", help="For the preset `book`: a table with a row for each position."),
]
WorkersOption = Annotated[
    int | None, Option("--workers", min=1, metavar="N", help="Processes at once: one a core, or one on a GPU.")
]
DaskOption = Annotated[
    str | None, Option("--dask", metavar="ADDRESS", help="Run on this Dask scheduler; 'local' starts one.")
]
