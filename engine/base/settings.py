"""The base of every table in a config, and the messages for one that is wrong."""

from collections.abc import Callable, Mapping
from typing import Annotated, Any, ClassVar, TypeVar

from pydantic import AfterValidator, BaseModel, ConfigDict, ValidationError, ValidationInfo, model_validator
from pydantic_core import to_jsonable_python

from tickcast.engine.base.errors import TickcastError, suggestion
from tickcast.engine.base.releases import RELEASES
from tickcast.engine.base.times import Period, parse_duration


class Settings(BaseModel):
    """A table of a config, and the base of your own model's settings.

    It is an immutable pydantic model that refuses a key which it does not know. Declare each key with its type and
    its default. A docstring on the next line describes it.

    Attributes
    ----------
    earlier_defaults : dict
        By release, the values that give its behaviour where today's defaults do not, as `{"0.2": {"rate": 0.05}}`.
        A key may be newer than the release. State that was stored then goes on with these values.

    Examples
    --------
    >>> import pydantic, tickcast
    >>> class SmoothedSettings(tickcast.Settings):
    ...     decay: float = pydantic.Field(0.95, gt=0.0, lt=1.0)
    >>> SmoothedSettings(decay=0.9)
    SmoothedSettings(decay=0.9)
    """

    earlier_defaults: ClassVar[Mapping[str, Mapping[str, Any]]] = {}

    model_config = ConfigDict(frozen=True, allow_inf_nan=False, defer_build=True, use_attribute_docstrings=True)

    @model_validator(mode="before")
    @classmethod
    def _check_and_fill(cls, table: Any, info: ValidationInfo) -> Any:
        if isinstance(table, Mapping):
            for key in table:
                if key not in cls.model_fields:
                    raise TickcastError(f"unknown key '{key}'. {suggestion(str(key), cls.model_fields)}")
            if (release := (info.context or {}).get("release", RELEASES[-1])) != RELEASES[-1]:
                return {**cls._nested_tables(), **cls._defaults_of(release), **table}
        return table

    @classmethod
    def _defaults_of(cls, release: str) -> dict[str, Any]:
        """Those that have changed since. What held in a later release held in this one too, unless it says not."""
        found: dict[str, Any] = {}
        for since in reversed(RELEASES[RELEASES.index(release) :]):
            for base in reversed(cls.__mro__):
                found |= vars(base).get("earlier_defaults", {}).get(since, {})
        return {key: value for key, value in found.items() if key in cls.model_fields}

    @classmethod
    def _nested_tables(cls) -> dict[str, Any]:
        """Pydantic does not validate a default, so a nested table gets earlier defaults only if it is spelt out."""
        defaults = {key: field.get_default(call_default_factory=True) for key, field in cls.model_fields.items()}
        return {key: one.model_dump(exclude_unset=True) for key, one in defaults.items() if isinstance(one, Settings)}

    def changed(self, since: str = RELEASES[0]) -> dict[str, Any]:
        """The settings that differ from a release's defaults, nested as in the config.

        As of the first release, which is the default, the answer stays the same when keys are added and defaults
        change. So it can name something in a checkpoint.
        """
        earlier, changed = self._defaults_of(since), {}
        for key, field in type(self).model_fields.items():
            value, default = getattr(self, key), earlier.get(key, field.get_default(call_default_factory=True))
            if isinstance(value, Settings) and isinstance(default, Settings):
                if nested := value.changed(since):
                    changed[key] = nested
            elif field.is_required() or to_jsonable_python(value) != to_jsonable_python(default):
                changed |= self.model_dump(include={key})
        return changed


SomeSettings = TypeVar("SomeSettings", bound=Settings)


def parse_settings(
    schema: type[SomeSettings], table: Any, where: str = "", release: str = RELEASES[-1]
) -> SomeSettings:
    """Validates a table, with the defaults of `release`. `where` is its dotted path in the config, for the message."""
    try:
        return schema.model_validate(table, context={"release": release})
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
