"""The arrays of a batch of densities, one for each target.

`components` (targets, 5, width) holds a mixture in each row, as in `layouts.components`, and `counts` (targets,) int64
how many of its columns are in use. A count of 0 is no forecast. Columns that are not in use may hold anything.
"""

# Columns of an evaluation. A quantile for each level follows, and then the mean below each of those quantiles.
OWN_MEAN, OWN_SD, LOG_SCORE, CRPS, PIT, FIRST_QUANTILE = range(6)
