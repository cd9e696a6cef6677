"""The layout of a mixture: an array (5, components), with these rows.

Every component is Hansen's (1994) skewed Student-t, given by its mean and standard deviation. TAIL is one over the
degrees of freedom, in [0, 1/2), and 0 is the Normal. SKEW is Hansen's lambda, in (-1, 1), and 0 is symmetric.
"""

WEIGHT, MEAN, SD, TAIL, SKEW = range(5)
COMPONENT_ROWS = 5
