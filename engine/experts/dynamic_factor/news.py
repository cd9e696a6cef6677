"""The effect of each series' release on a factor model's forecast (Bańbura and Modugno, 2014, section 2.3)."""

from functools import cached_property

import numpy as np

from tickcast.engine.base.arrays import Floats
from tickcast.engine.experts.dynamic_factor.model import Posterior


class Release:
    """The step from the table `earlier` to that of the posterior `after`. `before` is the earlier table's posterior,
    if it is at hand.
    """

    def __init__(self, earlier: Floats, after: Posterior, before: Posterior | None = None) -> None:
        self.after, old = after, ~np.isnan(earlier)
        self.revisions = np.where(old & after.seen, after.table - earlier, 0.0)
        self.is_new = after.seen & ~old
        # The old values as they now stand, without the new ones.
        if before is not None and not self.revisions.any() and after.seen[old].all():
            self.revised = before
        elif self.is_new.any():
            self.revised = Posterior(after.model, np.where(old, after.table, np.nan))
        else:
            self.revised = after

    @cached_property
    def surprises(self) -> Floats:
        """(months, n + 1): each new value less what the model expected of it."""
        return np.where(self.is_new, self.after.table - self.revised.expected(), 0.0)

    def effects(self, prior: Floats) -> tuple[Floats, Floats]:
        """(n + 1,) each: of each series' revisions and of its new values, on the mean of a quantity whose covariances
        with the states are `prior` (months, m).
        """
        nothing = np.zeros(self.is_new.shape[1])
        return (
            (self.revised.weights(prior) * self.revisions).sum(axis=0) if self.revisions.any() else nothing,
            (self.after.weights(prior) * self.surprises).sum(axis=0) if self.is_new.any() else nothing,
        )
