"""Aastveit, Foroni and Ravazzolo (2014): Table 2."""

from collections import defaultdict

import numpy as np
from scipy.signal import lfilter

from benchmarks.papers._tables import markdown_table
from tickcast.engine.base.arrays import Floats
from tickcast.engine.base.times import Period
from tickcast.engine.clocks.release.view import period_starts
from tickcast.engine.config import PipelineConfig
from tickcast.engine.events import Event, Idle, Vintage
from tickcast.engine.pipeline import Pipeline

SAMPLES, ESTIMATION, EVALUATION = 25, 100, 50
IMPACT, NOISE = 0.5, 0.1
FORMS = ("umidas", "ar_umidas", "midas", "ar_midas", "ar", "random_walk")
# By persistence, for the forms in order: the means of MSPE, CRPS and log score.
PAPER = {
    0.1: ((0.105, 0.106, 0.103, 0.105, 1.008, 1.983), (0.183, 0.183, 0.181, 0.183, 0.568, 0.782),
          (-0.303, -0.308, -0.296, -0.304, -1.433, -1.754)),
    0.5: ((0.146, 0.139, 0.139, 0.152, 0.913, 1.354), (0.216, 0.211, 0.211, 0.220, 0.540, 0.658),
          (-0.483, -0.461, -0.464, -0.508, -1.383, -1.580)),
    0.9: ((0.663, 0.262, 0.570, 0.345, 0.305, 0.324), (0.461, 0.289, 0.427, 0.331, 0.312, 0.322),
          (-1.239, -0.760, -1.157, -0.895, -0.838, -0.867)),
}  # fmt: skip


def _releases(persistence: float, random: np.random.Generator) -> list[Event]:
    """At each quarter's last month: y up to the quarter before, and x up to the month before."""
    burn, months, rest = 300, 3 * (ESTIMATION + EVALUATION + 1), 1.0 - persistence**2
    x_variance = (1.0 - NOISE / rest) * rest**3 / (IMPACT**2 * (1.0 + persistence**2))  # so that y has variance 1
    x = lfilter([1.0], [1.0, -persistence], random.normal(0.0, x_variance**0.5, burn + months))
    y = lfilter([1.0], [1.0, -persistence], IMPACT * np.append(0.0, x[:-1]) + random.normal(0.0, NOISE**0.5, x.size))
    times, x, y = period_starts(Period(months=1), np.arange(months)), x[burn:], y[burn:]
    events: list[Event] = []
    for now in range(3 * ESTIMATION + 2, months, 3):
        events.append(Vintage("y", times[: now - 2 : 3], y[2:now:3], int(times[now])))
        events.append(Vintage("x", times[:now], x[:now], int(times[now])))
    return [*events, Idle()]


def experiment(persistence: float, samples: int) -> dict[str, Floats]:
    """Each form's mean squared error, CRPS and log score."""
    models = {
        form: {"kind": "midas", "form": form, "indicators": ["x"] * ("midas" in form), "replications": 200}
        for form in FORMS
    }
    models["combined"] = {"kind": "outlook", "inputs": ["ar"]}
    table = {"target": "y", "horizons": [0], "clock": {"kind": "release", "outcome": 1}, "models": models}
    random, losses = np.random.default_rng(2014), defaultdict(list)
    for seed in range(samples):
        for result in Pipeline(PipelineConfig.parse(table | {"seed": seed})).feed(_releases(persistence, random)):
            for one in result.scores:
                error = one.actual - one.forecast.density.mean
                losses[one.forecast.model].append((error**2, one.crps, one.log_score))
    return {form: np.mean(losses[form], axis=0) for form in FORMS}


def section() -> str:
    rows = []
    for persistence, paper in PAPER.items():
        for place, (form, ours) in enumerate(experiment(persistence, SAMPLES).items()):
            cells = (f"{own:.3f} ({theirs[place]:.3f})" for own, theirs in zip(ours, paper, strict=True))
            rows.append([persistence, f"`{form}`", *cells])
    return f"""## MIDAS densities in simulation (Aastveit, Foroni and Ravazzolo, 2014, Table 2)

A monthly VAR with Normal shocks, whose y is seen every third month: {ESTIMATION} quarters to start from and
{EVALUATION} to score. Ours are means over {SAMPLES} samples with 200 bootstrap replications; the paper's, in brackets,
are over 1,000 with 1,000. The paper does not state the variance of y's shock. We take {NOISE}, which its errors imply.

{markdown_table(["Persistence", "Form", "MSPE", "CRPS", "Log score"], rows)}

The pattern to look for: at low persistence all four MIDAS forms are alike and far ahead of the benchmarks; at high
persistence the forms without an AR term fall behind them, and AR-U-MIDAS is the best. The paper's AR-MIDAS is estimated
by an iteration that it says sometimes failed at high persistence. Ours minimises over all parameters at once.
"""
