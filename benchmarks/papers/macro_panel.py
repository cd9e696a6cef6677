"""Casarin, Grassi, Ravazzolo and van Dijk (2019): Table 3."""

from itertools import product

import tickcast
from benchmarks.measure import shared_file
from benchmarks.papers._tables import markdown_table

HORIZONS = (1, 3, 5)
TARGETS = {"GDPC1": "Real GDP", "GDPCTPI": "Deflator", "TB3MS": "T-bill rate", "PAYEMS": "Employment"}
# Under the paper's names: Univariate or Multivariate, Equal Weights or Log Scores within, and the number of clusters.
SCHEMES = {
    f"{scope}DC{within}{count}": {
        "kind": "clusters",
        "inputs": ["constant_bank"],
        "clusters": {"constant_bank": count},
        "joint": scope == "M",
        "within": "equal" if within == "EW" else "likelihood",
        "incompleteness": "constant",
    }
    for count, within, scope in product((5, 7), ("EW", "LS"), "UM")
}
# The preset's own have variances that move.
CONSTANT = {
    "constant_bank": {"like": "bank", "variance_memory": 1},
    "constant_factors": {"like": "factors", "variance_memory": 1},
}
OTHER_LINK = "MDCLS7-2019-link"
# RMSE and log score at horizon 1, then the CRPS at each horizon.
PAPER = {
    "GDPC1": {
        "ar": (0.647, -1.002, 0.492, 0.501, 0.506),
        "factors": (0.649, -1.091, 0.382, 0.388, 0.388),
        "UDCEW5": (0.644, -0.869, 0.333, 0.341, 0.343),
        "MDCEW5": (0.630, -0.928, 0.326, 0.330, 0.324),
        "UDCLS5": (0.773, -1.306, 0.464, 0.446, 0.481),
        "MDCLS5": (0.725, -1.145, 0.505, 0.340, 0.358),
        "UDCEW7": (0.649, -0.875, 0.334, 0.337, 0.338),
        "MDCEW7": (0.642, -0.979, 0.334, 0.342, 0.342),
        "UDCLS7": (0.646, -0.868, 0.332, 0.341, 0.342),
        "MDCLS7": (0.596, -0.586, 0.275, 0.288, 0.286),
    },
    "GDPCTPI": {
        "ar": (0.220, -0.933, 0.356, 0.358, 0.361),
        "factors": (0.220, -0.584, 0.123, 0.115, 0.116),
        "MDCLS7": (0.197, 0.436, 0.098, 0.083, 0.088),
    },
    "TB3MS": {
        "ar": (0.569, -1.058, 0.363, 0.343, 0.358),
        "factors": (0.553, -1.190, 0.359, 0.392, 0.401),
        "MDCLS7": (0.488, -0.725, 0.270, 0.283, 0.275),
    },
    "PAYEMS": {
        "ar": (0.564, -0.995, 0.447, 0.460, 0.468),
        "factors": (0.573, -1.064, 0.336, 0.333, 0.336),
        "MDCLS7": (0.516, -0.452, 0.236, 0.237, 0.275),
    },
}


def section() -> str:
    models = CONSTANT | SCHEMES | {OTHER_LINK: SCHEMES["MDCLS7"] | {"link": "members"}}
    config = {"preset": "macro", "horizons": HORIZONS, "models": models}
    data = shared_file("data/macro/fred_qd_2025.csv")
    scores = tickcast.backtest(config, data, start="1985-01-01", until="2011-06-30").scores
    scores = scores.set_index(["pipeline", "model", "horizon"]).sort_index()
    rows = []
    for target, title in TARGETS.items():
        for model, paper in (PAPER[target] | {OTHER_LINK: (), "combined": ()}).items():
            own = scores.loc[f"macro/{target}", "constant_factors" if model == "factors" else model]
            ours = [own["rmse"][1], own["log_score"][1], *own["crps"]]
            cells = [f"{figure:.3f}" + (f" ({paper[at]:.3f})" if paper else "") for at, figure in enumerate(ours)]
            rows.append([title, "preset `macro`" if model == "combined" else f"`{model}`", *cells])
    header = ["Target", "Model", "RMSE, h=1", "Log score, h=1", *(f"CRPS, h={horizon}" for horizon in HORIZONS)]
    return f"""## A large macro panel (Casarin, Grassi, Ravazzolo and van Dijk, 2019, Table 3)

1985Q1 to 2011Q2, on revised data. The paper's figures are in brackets. In its names, U is one target at a time and M
all four jointly, EW and LS are equal and log-score weights within clusters, and the digit counts the clusters. For the
last three targets only its best scheme is shown.

{markdown_table(header, rows)}

We use FRED-QD's 245 series and the paper used 142, so the targets may differ in scale, as employment plainly does. Our
factor benchmark is a regression on principal components, and the paper's a Bayesian dynamic factor model. The paper
fixes the clusters from the whole sample; ours, and all scaling, use the past alone. Our schemes weigh clusters by the
2022 link, since with this many members the 2019 link stays close to an equal pool.

The paper's gains over the AR are not reproduced. Its AR density looks too wide: the log score is near -1 for every
target, as it would be with an sd near 1, even for the deflator, whose RMSE is 0.22.
"""
