"""A log cannot take zero or less. One such price is skipped and named; many mean that the series is no price."""

from tickcast.engine.base.times import to_iso

_LOGS = (("log",), ("log_return",))
_MIN_TOLERATED, _VALUES_FOR_EACH = 2, 500


def starts_with_log(steps: tuple[str, ...]) -> bool:
    return steps[:1] in _LOGS


def needs_positives(step: str) -> bool:
    return step.partition("(")[0] in ("log", "log_return", "sqrt", "growth", "annual_rate")


def is_tolerated(skipped: int, count: int) -> bool:
    """Whether `skipped` of `count` values are few enough to be accidents."""
    return skipped <= max(_MIN_TOLERATED, count // _VALUES_FOR_EACH)


def skipped_on(target: str, time: int) -> str:
    return f"The target '{target}' is zero or less on {to_iso(time)}, which has no log, so that value is skipped."


def cures(steps: tuple[str, ...]) -> str:
    """For a target that is no price, where nothing tells what it is."""
    if steps[:1] == ("log",):
        return "To forecast it as it is, set transform=none."
    return "Set transform=none for returns or P&L, or transform=diff for a yield or a spread."
