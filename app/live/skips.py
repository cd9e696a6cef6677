"""The operator's list of input that is not to be fed."""

from typing import Self

from pydantic import Field, model_validator

from tickcast.connectors.log import Partition
from tickcast.engine.base.settings import Settings


class Skip(Settings):
    topic: str
    """An input topic."""
    partition: int = Field(ge=0)
    """The partition's number."""
    offset: int = Field(ge=0)
    """The message to skip, or the first of a range."""
    through: int | None = None
    """The last offset of the range."""
    reason: str = Field(min_length=1, max_length=200)
    """Why, for the dead letters and the journal."""

    @model_validator(mode="after")
    def _is_a_range(self) -> Self:
        if self.last < self.offset:
            raise ValueError("through must not be less than offset")
        return self

    @property
    def last(self) -> int:
        return self.offset if self.through is None else self.through

    def meets(self, partition: Partition, first: int, last: int) -> bool:
        """Whether any offset from `first` to `last` is to be skipped."""
        return first <= self.last and self.offset <= last and partition == (self.topic, self.partition)
