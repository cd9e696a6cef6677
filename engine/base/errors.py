"""The one exception that means "the input or the configuration is wrong"."""

import difflib
from collections.abc import Iterable
from types import UnionType


class TickcastError(ValueError):
    """A mistake in data, settings or arguments. The message names the cause, and the cure where there is one.

    It is a `ValueError`. The command line prints the message and exits with 2.

    Examples
    --------
    >>> import tickcast
    >>> try:
    ...     tickcast.create_pipeline("retruns", target="SPX")
    ... except tickcast.TickcastError as error:
    ...     print(error)
    The config 'retruns' is neither a file nor a preset. Did you mean 'returns'?
    """


class TickcastWarning(UserWarning):
    """Something in the data casts doubt on the results, such as a skipped price or a likely split.

    A backtest keeps the same in `record["warnings"]`. To stop at the first, turn them into errors with
    `warnings.simplefilter("error", tickcast.TickcastWarning)`.

    Examples
    --------
    >>> import warnings, tickcast
    >>> config = {"transform": "log_return", "models": {"combined": {"kind": "ewma"}}}
    >>> pipeline = tickcast.create_pipeline(config, target="WTI")
    >>> with warnings.catch_warnings(record=True, action="always") as caught:
    ...     results = pipeline.feed([tickcast.Observation("WTI", "2020-04-20", -36.98)])
    >>> caught[0].category.__name__
    'TickcastWarning'
    """


def require_type(value: object, kinds: type | UnionType, name: str, wanted: str) -> None:
    """Refuses an argument of the wrong type. `wanted` says in words what the argument `name` should be."""
    if not isinstance(value, kinds):
        given = "None" if value is None else f"of the type {type(value).__name__}"
        raise TickcastError(f"{name} must be {wanted}, and is {given}.")


def suggestion(name: str, known: Iterable[str], most: int = 12) -> str:
    """A sentence that offers the nearest of the `known` names, or lists them when none is near."""
    names = sorted(known)
    folded = {candidate.casefold(): candidate for candidate in names}
    nearest = difflib.get_close_matches(str(name).casefold(), folded, n=1)
    if nearest:
        return f"Did you mean '{folded[nearest[0]]}'?"
    more = f" and {len(names) - most} more" if len(names) > most else ""
    return f"Known names: {', '.join(names[:most]) or 'none'}{more}."
