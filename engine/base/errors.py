"""The one exception that means "the input or the configuration is wrong"."""

import difflib
from collections.abc import Iterable


class TickcastError(ValueError):
    """A user's mistake. The message is whole and plain: the command line prints it and exits with 2."""


def suggestion(name: str, known: Iterable[str], most: int = 12) -> str:
    """A sentence that offers the nearest of the `known` names, or lists them when none is near."""
    names = sorted(known)
    folded = {candidate.casefold(): candidate for candidate in names}
    nearest = difflib.get_close_matches(name.casefold(), folded, n=1)
    if nearest:
        return f"Did you mean '{folded[nearest[0]]}'?"
    more = f" and {len(names) - most} more" if len(names) > most else ""
    return f"Known names: {', '.join(names[:most]) or 'none'}{more}."
