"""A `[live.decode.TOPIC]` table."""

from typing import Annotated, Literal, Self

from pydantic import Field, model_validator

from tickcast.connectors.messages.positions import ROW_KEYS
from tickcast.connectors.web import check_url
from tickcast.engine.base.settings import Settings, checked_by
from tickcast.engine.positions import MEASURES

KEY, TIMESTAMP, LITERAL = "@key", "@timestamp", "="


def _check_source(source: str) -> None:
    if source.startswith("@") and source not in (KEY, TIMESTAMP) and not source.startswith(f"{KEY}."):
        raise ValueError(
            f"'{source}' is not {KEY}, {KEY}.FIELD or {TIMESTAMP}. Write a field of that name as .{source}"
        )


Source = Annotated[str, Field(min_length=1), checked_by(_check_source)]


class DecodeSettings(Settings):
    """A source is a field's name, a dotted path, `@key`, `@key.FIELD`, `@timestamp`, or `=` and a constant."""

    format: Literal["json", "msgpack", "avro", "protobuf"] = "json"
    """How the topic's messages are encoded. Confluent's registry framing is recognised."""
    registry: Annotated[str, checked_by(check_url)] | None = None
    """The schema registry's URL, for Avro or Protobuf in its framing."""
    schema_file: str | None = None
    """For Avro or Protobuf without that framing: an `.avsc` file, or a descriptor set from `protoc`."""
    message: str | None = None
    """The full name of the Protobuf message in `schema_file`."""
    type: Literal["observation", "positions", "trade"] = "observation"
    """What a message is: one value, a whole book, or a trade in a book."""
    series: Source
    """The source of the series' name."""
    time: Source
    """The source of the time that the value describes."""
    time_unit: Literal["d", "s", "ms", "us", "ns"] | None = None
    """What a time counts since 1970, if it is a plain number."""
    known_at: Source | None = None
    """The source of the time at which the value became public."""
    value: Source | None = None
    """The source of the value; or of a position's value in money."""
    book: Source | None = None
    """The source of the book's name, where there are several."""
    rows: Source | None = None
    """The source of the list of positions. The fields of a position are then looked up in each entry."""
    quantity: Source | None = None
    """The source of a position's quantity."""
    weight: Source | None = None
    """The source of a position's weight."""
    side: Source | None = None
    """The source of buy or sell, or long or short, where amounts have no sign."""
    currency: Source | None = None
    """The source of a position's currency."""
    multiplier: Source | None = None
    """The source of a position's multiplier."""
    group: Source | None = None
    """The source of a position's group."""
    change: Source | None = None
    """The source of whether a position's price moves by `relative` or `absolute` changes."""

    @model_validator(mode="after")
    def _has_one_schema(self) -> Self:
        if self.format in ("avro", "protobuf"):
            if (self.registry is None) == (self.schema_file is None):
                raise ValueError(f"{self.format} needs either registry or schema_file")
        elif self.schema_file:
            raise ValueError(f"{self.format} needs no schema_file")
        if (self.message is not None) != (self.format == "protobuf" and self.schema_file is not None):
            raise ValueError("message goes with a protobuf schema_file, and names the message in it")
        return self

    @model_validator(mode="after")
    def _fits_its_type(self) -> Self:
        if self.type == "observation":
            for key in sorted({"book", "rows", "side", *ROW_KEYS} - {"series", "value"}):
                if getattr(self, key):
                    raise ValueError(f'{key} is for type = "positions" or "trade"')
            if not self.value:
                raise ValueError("value must name the field that holds the number")
        elif sum(getattr(self, measure) is not None for measure in MEASURES) != 1:
            raise ValueError(f"a position needs exactly one of {', '.join(MEASURES)}")
        elif self.type == "positions" and not self.rows:
            raise ValueError("positions replace a whole book, so rows must name the list that holds it")
        return self
