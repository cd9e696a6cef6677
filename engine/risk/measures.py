"""Value at Risk and expected shortfall. Both are in the outcome's units, and positive for a loss."""

from tickcast.engine.base.arrays import Floats


def var_and_es(quantiles_and_tail_means: Floats) -> Floats:
    """From (..., 2, levels) as a density gives them: VaR_a = -Q(a), and then ES_a = -E[y | y <= Q(a)]."""
    return -quantiles_and_tail_means
