"""The arrays of the cluster filters, which every device shares.

`draws` (rows, n) holds one state in each column, in units of its own step's standard deviation. Its rows are, in order:

- `weight_rows` rows for the clusters' logits. A cluster past the last of them has logit 0.
- With stochastic incompleteness, a row for each cluster's log incompleteness variance.
- With learnt steps, a row for the log step variance of each of the two groups above that is there.

n is a whole number of tiles. `work` (work_rows, n) is scratch space, which any kernel may overwrite.
"""

import numpy as np

TILE = 32  # draws; a tile comes from one component, and its second half has its first half's noise with the other sign
MAX_COMPONENTS = 4
MAX_CLUSTERS = 24  # a draw costs the square of this, and importance sampling fails in many more dimensions
NO_DENSITY = -1e300  # stands for log 0 in a table of log densities, whose differences must stay finite
MIN_LOG_WEIGHT = -400.0  # of a member under the members' link, so that its cluster never weighs nothing

# The grid of log incompleteness variances, measured from the starting one. Beyond it a draw counts as at its end.
NODES = 25
NODE_STEP = 0.5
LOWEST_NODE = -6.0

DOFS = np.array((3.0, 4.0, 6.0, 10.0, 16.0, 30.0))  # whole numbers, whose chi-squared draws are exact and cheap


def draw_count(asked: int) -> int:
    """Rounds up to an odd number of tiles: rows a power of two apart would evict each other from the cache."""
    return TILE * (-(-asked // TILE) | 1)


def work_rows(rows: int, clusters: int) -> int:
    return max(rows + 1, 2 * clusters + 6, 3 * MAX_COMPONENTS + 2)
