"""The base of every table in a config, and the messages for one that is wrong."""

from collections.abc import Callable, Mapping
from typing import Annotated, Any, TypeVar

from pydantic import AfterValidator, BaseModel, ConfigDict, ValidationError, model_validator

from tickcast.engine.base.errors import TickcastError, suggestion
from tickcast.engine.base.times import Period, parse_duration


class Settings(BaseModel):
    """Immutable, and refuses a key it does not know."""

    model_config = ConfigDict(frozen=True, allow_inf_nan=False, defer_build=True)

    @model_validator(mode="before")
    @classmethod
    def _refuse_unknown_keys(cls, table: Any) -> Any:
        if isinstance(table, Mapping):
            for key in table:
                if key not in cls.model_fields:
                    raise TickcastError(f"unknown key '{key}'. {suggestion(str(key), cls.model_fields)}")
        return table


SomeSettings = TypeVar("SomeSettings", bound=Settings)


def parse_settings(schema: type[SomeSettings], table: Any, where: str = "") -> SomeSettings:
    """Validates a table. `where` is its dotted path in the config, for the message."""
    try:
        return schema.model_validate(table)
    except ValidationError as error:
        first = error.errors()[0]
        keys = [str(key) for key in first["loc"] if str(key).isidentifier() and key not in ("str", "int", "float")]
        path = ".".join([where, *keys] if where else keys)
        cause = first["msg"].removeprefix("Value error, ").rstrip(".")
        raise TickcastError(f"{path or 'config'}: {cause}{'' if cause.endswith('?') else '.'}") from None


def checked_by(parse: Callable[[str], object]) -> AfterValidator:
    """Keeps a setting as text, once `parse` has accepted it."""

    def check(text: str) -> str:
        parse(text)
        return text

    return AfterValidator(check)


Duration = Annotated[str, checked_by(parse_duration)]
PeriodText = Annotated[str, checked_by(Period.parse)]
