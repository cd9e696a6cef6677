"""Numbers as text, the same in the terminal and on a page."""

import math

SIGNIFICANCE = 0.05


def figure(value: float, form: str = "#.4g", missing: str = "-") -> str:
    return missing if math.isnan(value) else format(value, form).rstrip(".")


def p_value(value: float) -> str:
    return "<0.001" if value < 0.001 else figure(value, ".3f" if value < 0.1 else ".2f", "not defined")


def stars(p: float) -> str:
    return "*" * sum(p < level for level in (0.1, SIGNIFICANCE, 0.01))
