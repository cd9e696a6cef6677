"""The arrays of the experts that follow each target's returns."""

# Columns of `tally` (targets, 4): ticks since the target joined, values learnt, the last one, ticks since it changed.
TICKS, COUNT, LAST, IDLE = range(4)
TALLY_NAMES = ("ticks", "count", "last", "idle")

MIN_VARIANCE = 1e-200
SETTLING = 15  # values before an EWMA variance is fit to divide by
SCALING = 20  # the first values of a stochastic-volatility model only set its unit
