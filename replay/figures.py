"""Numbers and lists as text, the same in the terminal and on a page."""

import math
from collections.abc import Iterable

SIGNIFICANCE = 0.05
_MAX_NAMES = 6


def figure(value: float, form: str = "#.4g", missing: str = "-") -> str:
    return missing if math.isnan(value) else format(value, form).rstrip(".")


def p_value(value: float) -> str:
    return "<0.001" if value < 0.001 else figure(value, ".3f" if value < 0.1 else ".2f", "not defined")


def stars(p: float) -> str:
    return "*" * sum(p < level for level in (0.1, SIGNIFICANCE, 0.01))


def percent(level: float) -> str:
    """A VaR's level: `1%` or `2.5%`."""
    return f"{100 * level:g}%"


def amount(value: float, digits: int = 3) -> str:
    """With at least so many significant digits, and never with an exponent unless it is tiny."""
    return figure(value, decimals(abs(value), digits))


def decimals(size: float, digits: int = 3) -> str:
    """The format that gives a number of this size so many significant digits."""
    places = digits - 1 - math.floor(math.log10(size)) if 0.0 < size < math.inf else digits - 1
    return f"z,.{max(places, 0)}f" if places < 10 else f".{digits - 1}e"


def counted(count: int, noun: str) -> str:
    return f"{count:,} {noun}{'s' * (count != 1)}"


def listed(names: Iterable[str]) -> str:
    """`a, b and c`. Of many names, the first few."""
    words = list(names)
    if len(words) > _MAX_NAMES:
        words[_MAX_NAMES - 1 :] = [f"{len(words) - _MAX_NAMES + 1:,} more"]
    return " and ".join(filter(None, [", ".join(words[:-1]), *words[-1:]]))
