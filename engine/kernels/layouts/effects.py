"""The arrays of the effects that a stochastic-volatility model adds to its filter, each with a first axis of targets.

`effects` (2, TERMS) holds each term's coefficient and its information. `traces` (TRACES,) holds what the terms are made
of. A day is the number of the origin's date since 1970, or NO_DAY where ticks are neither days nor weeks.
"""

import numpy as np

COEFFICIENT, INFORMATION = range(2)
WEEK, QUARTER, YEAR = 7, 91, 364  # whole weeks, so that a cycle comes back to the same weekday

# The terms of the log variance are the weekdays and the next four. The last one is the mean's.
BY_QUARTER, BY_YEAR, BY_LAST, BY_RECENT, BY_PREVIOUS = range(WEEK, WEEK + 5)
TERMS = WEEK + 5

# The origin; the value then; its surprise, and the recent ones' average; the usual surprise, and how many there were.
DAY, PREVIOUS, LAST_SURPRISE, RECENT, USUAL, SURPRISES = range(6)
QUARTERLY = 6  # where the average surprise after each day of a quarter starts
YEARLY = QUARTERLY + QUARTER
TRACES = YEARLY + YEAR
NO_DAY = -1e9

# Means and sds. A term whose sd is 0 stays at its mean.
PRIOR = np.array([(*[0.0] * WEEK, 2.25, 0.65, 0.0, 0.25, 0.0), (*[0.12] * WEEK, 1.0, 0.55, 0.15, 0.4, 0.03)])
