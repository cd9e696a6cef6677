"""A bank's estimates in the data's units and the usual form, which is that of arch."""

import numpy as np

from tickcast.engine.base.arrays import Floats
from tickcast.engine.experts.garch.settings import GarchSettings
from tickcast.engine.kernels.layouts import garch as at


def usual_parameters(table: Floats, settings: GarchSettings) -> dict[str, Floats]:
    """From columns of a bank's table: each parameter (series,), NaN before the first fit. With e = y - mu,

    garch, gjr:  h' = omega + alpha e^2 + gamma e^2 [e < 0] + beta h
    egarch:      log h' = omega + alpha (|z| - sqrt(2 / pi)) + gamma z + beta log h
    """
    table = np.where(table[at.SCALE] > 0.0, table, np.nan)
    omega, alpha, gamma, memory, scale = table[[at.OMEGA, at.ALPHA, at.GAMMA, at.MEMORY, at.SCALE]]
    if settings.variance == "egarch":
        found = {"omega": omega + 2.0 * (1.0 - memory) * np.log(scale), "alpha": alpha, "gamma": gamma, "beta": memory}
    else:
        found = {"omega": omega * scale**2, "alpha": alpha * (1.0 - gamma), "gamma": 2.0 * alpha * gamma}
        found["beta"] = memory * (1.0 - alpha)
    found["mu"] = table[at.CENTRE] + scale * table[at.DRIFT]
    if settings.variance == "garch":
        del found["gamma"]
    if settings.distribution != "normal":
        found["nu"] = 1.0 / table[at.INVERSE_DOF]
    if settings.distribution == "skewed_t":
        found["lambda"] = table[at.LAMBDA]
    return found
