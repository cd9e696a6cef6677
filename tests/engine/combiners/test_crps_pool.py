import numpy as np
import pytest
from scipy import optimize

from tickcast import Density, check_model
from tickcast.engine.combiners.pool.crps import CrpsWeights, loss_matrix

EXPERTS = [Density.normal(-1.0, 1.0), Density.student_t(1.0, 1.5, 5.0), Density.normal(6.0, 0.5)]


def test_the_weights_have_the_lowest_crps_over_the_window():
    outcomes = np.random.default_rng(0).normal(0.0, 1.5, 60)
    learner = CrpsWeights(3, 40, 0.001)
    for outcome in outcomes:
        learner.add(loss_matrix(EXPERTS, outcome))
    grid = np.linspace(-30.0, 30.0, 60_001)
    cdfs, share_below = np.array([one.cdf(grid) for one in EXPERTS]), (outcomes[20:, None] <= grid).mean(axis=0)
    found = optimize.minimize(
        lambda weights: ((weights @ cdfs - share_below) ** 2).sum() / 1000,
        np.full(3, 1 / 3),
        bounds=[(0, 1)] * 3,
        constraints={"type": "eq", "fun": lambda weights: weights.sum() - 1},
        tol=1e-12,
    )
    np.testing.assert_allclose(learner.weights, found.x, atol=2e-3)


def test_experts_that_are_alike_share_the_weight():
    learner = CrpsWeights(2, 40, 1.0)
    learner.add(loss_matrix(EXPERTS[:1] * 2, 0.3))
    assert learner.weights == pytest.approx([0.5, 0.5], abs=1e-3)


def test_it_passes_the_shared_checks_with_an_input_that_starts_late():
    inputs = {"a": {"kind": "white_noise", "warm_up": 5}, "b": {"kind": "ewma", "minimum": 5}, "c": {"kind": "ewma"}}
    check_model(inputs | {"combined": {"kind": "pool", "method": "crps", "inputs": list(inputs)}}, ticks=100)
