"""The arrays of the cluster filters, which every device shares.

`draws` (rows, n) holds one state in each column, in units of its own step's standard deviation. Its rows are, in order:

- `weight_rows` rows for the clusters' logits. A cluster past the last of them has logit 0.
- With stochastic incompleteness, a row for each cluster's log incompleteness variance.
- With learnt steps, a row for the log step variance of each of the two groups above that is there.

n is a whole number of tiles. `work` (work_rows, n) is scratch space, which any kernel may overwrite.
"""

from typing import NamedTuple

import numpy as np

from tickcast.engine.base.arrays import DeviceArray

TILE = 32  # draws; a tile comes from one component, and its second half has its first half's noise with the other sign
MAX_COMPONENTS = 4
MIXTURES = 7 + MAX_COMPONENTS  # that a block of a GPU works on
MAX_CLUSTERS = 24  # a draw costs the square of this, and importance sampling fails in many more dimensions
NO_DENSITY = -1e300  # stands for log 0 in a table of log densities, whose differences must stay finite
MIN_LOG_WEIGHT = -400.0  # of a member under the members' link, so that its cluster never weighs nothing

# The grid of log incompleteness variances, measured from the starting one. Beyond it a draw counts as at its end.
NODES = 25
NODE_STEP = 0.5
LOWEST_NODE = -6.0

DOFS = np.array((3.0, 4.0, 6.0, 10.0, 16.0, 30.0))  # whole numbers, whose chi-squared draws are exact and cheap

# Entries of `law`: the number of weight rows; the sd of a weight's step; that of a log incompleteness variance's, or 0
# if it is not stochastic; the prior sd of the steps' log variances, or 0 if they are not learnt; the reversion; 1 if
# the logits are differences from the last cluster's; and the effective sample size that is enough.
WEIGHT_ROWS, WEIGHT_SD, LEVEL_SD, STEP_SPREAD, REVERSION, DIFFERENCES, ENOUGH = range(7)

# Columns of `status`. A filter holds the posterior of the state behind the forecast issued at tick ORIGIN, the last
# whose outcome is in, and NaN before its first forecast. The last three are its diagnostics.
ORIGIN, HAS_LEARNT, ESS, CV, CANDIDATE_SIZE = range(5)
STATUS_COLUMNS = 5

# How k-means steps. Seeding converges too, and starts the counts.
SEQUENTIAL, FROZEN, CONVERGED, SEEDING = range(4)


class Filters(NamedTuple):
    """One horizon's filters: one for each target, or one for all of them.

    The M-Filter's posterior is a Normal mixture, the carry, whose unused components come last and have no weight.
    """

    status: DeviceArray  # (filters, STATUS_COLUMNS)
    weights: DeviceArray  # (filters, MAX_COMPONENTS)
    means: DeviceArray  # (filters, MAX_COMPONENTS, rows)
    covariances: DeviceArray  # (filters, MAX_COMPONENTS, rows, rows)
    particles: DeviceArray  # (filters, rows + 1, n) for the bootstrap filter, with log weights last; else n is 0


class Pools(NamedTuple):
    """Each target's clusters for one forecast: mixed to publish it, and evaluated when its outcome comes.

    Cluster j has the components up to column ends[j], whose weights add up to one. Its logit is offsets[j] + slopes[j]
    v_j, with an offset of minus infinity if it is empty. A target whose clusters are all empty has no forecast.
    """

    components: DeviceArray  # (targets, 5, width)
    ends: DeviceArray  # (targets, clusters) int64
    offsets: DeviceArray  # (targets, clusters)
    slopes: DeviceArray  # (targets, clusters)
    variances: DeviceArray  # (targets, NODES or 1): the grid of incompleteness


def draw_count(asked: int) -> int:
    """Rounds up to an odd number of tiles: rows a power of two apart would evict each other from the cache."""
    return TILE * (-(-asked // TILE) | 1)


def work_rows(rows: int, clusters: int) -> int:
    return max(rows + 1, 2 * clusters + 6, 3 * MAX_COMPONENTS + 2)
