"""The factor benchmark: the target on its own last value and the panel's principal components."""

import math

import numpy as np

from tickcast.engine.base.arrays import Floats
from tickcast.engine.clocks.protocol import Tick
from tickcast.engine.densities.density import Density
from tickcast.engine.experts.bayesian_ar.panel import WARM_UP, RecentPanel, widened
from tickcast.engine.experts.bayesian_ar.regressions import MOVING_DOF
from tickcast.engine.kernels.cpu.regression import orthonormalise, running_sds
from tickcast.engine.models.learner import Learner

FACTOR_WINDOW = 400
_ITERATIONS = 4  # a tick; the last tick's loadings are the start, and one more row moves them little


class Factors(Learner):
    """`values` (count, rows) spans the leading components of the standardised panel, in which a missing value is 0.

    Subspace iteration finds them. LAPACK would cost more, and its last bits depend on the number of threads.
    """

    state_fields = ("loadings",)

    def __init__(self, data: RecentPanel, count: int) -> None:
        self.data = data
        self.loadings: Floats = np.zeros((count, 0))
        self.values: Floats = np.zeros((count, 0))

    def update(self, tick: Tick) -> None:
        data = self.data
        table = np.nan_to_num((data.rows - data.mean) / np.where(data.sd > 0.0, data.sd, math.inf))
        self.loadings = widened(self.loadings, table.shape[1])
        for place, loadings in enumerate(self.loadings):
            if not loadings.any():
                loadings[:] = table[-1 - place % len(table)]
        for _ in range(_ITERATIONS):
            self.loadings[:] = np.einsum("kt,tn->kn", np.einsum("kn,tn->kt", self.loadings, table), table)
            orthonormalise(self.loadings, np.ones(table.shape[1]))
        self.values = np.einsum("kn,tn->kt", self.loadings, table)

    def forecast(self, place: int, horizon: int, memory: float) -> Density | None:
        """The Student-t predictive of a direct regression under a flat prior, for the series in column `place`.

        With a `memory` below 1, the variance is a moving average of the squared residuals.
        """
        y = self.data.rows[:, place]
        rows = np.flatnonzero(~np.isnan(y[:-horizon] + y[horizon:]))
        if math.isnan(y[-1]) or rows.size < WARM_UP + len(self.values):
            return None
        # The row to forecast rides along with a y of zero, which ends as minus the forecast.
        columns = np.zeros((len(self.values) + 3, rows.size + 1))
        columns[:-1] = np.vstack([np.ones(y.size), y, self.values])[:, np.append(rows, -1)]
        columns[-1, :-1] = y[rows + horizon]
        sizes = orthonormalise(columns, np.ones(rows.size)).diagonal()
        if not sizes[-1]:
            return None
        dof, leverage = rows.size - np.count_nonzero(sizes[:-1]), (columns[:-1, -1] ** 2).sum()
        mean = self.data.origin[place] - sizes[-1] * columns[-1, -1]
        if memory < 1.0:
            sd = sizes[-1] * running_sds(columns[-1, :-1] * math.sqrt(rows.size / dof), 1.0 / dof, memory)[-1]
            return Density.student_t(mean, sd * math.sqrt(1.0 + leverage), MOVING_DOF)
        return Density.student_t(mean, sizes[-1] * math.sqrt((1.0 + leverage) / (dof - 2.0)), float(dof))
