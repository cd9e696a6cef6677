"""The syntax of an expression, such as `high / low | log`."""

from typing import Annotated

from tickcast.engine.base.errors import TickcastError
from tickcast.engine.base.settings import checked_by
from tickcast.engine.features.transforms import split_steps

TARGET = "target"  # in an expression: the target after the pipeline's transform
OVER = " / "  # with its spaces, so that a name such as EUR/USD is no ratio
MINUS = " - "
EVERY_OTHER = "*"  # as a source in a list of predictors


def parse_expression(expression: str) -> tuple[str, tuple[str, ...]]:
    """The source and the steps of an expression such as `vix | log | diff`.

    A source is a series, a ratio such as `high / low`, or a difference such as `y10 - y2`. A name that ends in `?`
    may be absent from the data.
    """
    series, _, steps = expression.partition("|")
    if not series.strip():
        raise TickcastError(f"'{expression}' names no series: write it like 'vix | log'.")
    return series.strip(), split_steps(steps)


Expression = Annotated[str, checked_by(parse_expression)]
