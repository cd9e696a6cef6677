import numpy as np
import pandas as pd
import pytest
from scipy import stats

from tickcast.engine.base.errors import TickcastError
from tickcast.replay.evaluation import diebold_mariano, giacomini_white, model_confidence_set, robust_variance


@pytest.mark.parametrize("series", ["ar05", "ar09", "ma3"])
def test_the_variance_and_the_test_match_r(shared, series):
    terms = pd.read_csv(shared / "reference/hac_input.csv")[series].to_numpy()
    wanted = pd.read_csv(shared / "reference/hac_output.csv", index_col=0).loc[series]
    assert robust_variance(terms) == pytest.approx(wanted["var_default"], rel=1e-10)
    ratio = wanted["mean"] / wanted["var_default"] ** 0.5
    found = diebold_mariano(terms, np.zeros(300))
    assert found[:2] == pytest.approx((ratio, 2 * stats.t.sf(abs(ratio), 299)))


def test_giacomini_white_is_n_times_the_uncentred_r_squared():
    gaps = np.random.default_rng(0).normal(0.1, 1.0, 400)
    moments = np.column_stack([gaps[1:], gaps[1:] * gaps[:-1]])
    explained = moments @ np.linalg.lstsq(moments, np.ones(399))[0]
    found = giacomini_white(gaps, np.zeros(400))
    assert found[:2] == pytest.approx((explained @ explained, stats.chi2.sf(explained @ explained, 2)))


def test_giacomini_white_sees_turns_at_being_better_that_average_out():
    gaps = np.repeat([0.7, -0.7] * 5, 50) + np.random.default_rng(1).normal(size=500)
    assert giacomini_white(gaps, np.zeros(500)).p_value < 0.001
    assert diebold_mariano(gaps, np.zeros(500)).p_value > 0.1


@pytest.mark.parametrize("seed", range(3))
def test_the_model_confidence_set_agrees_with_arch(seed):
    from arch.bootstrap import MCS

    losses = np.random.default_rng(seed).normal([0.0, 0.02, 0.04, 0.07, 0.3], [1.0, 1.0, 0.5, 1.0, 2.0], (2500, 5))
    peer = MCS(losses, 0.1, reps=3000, block_size=50, method="R", bootstrap="circular", seed=seed)
    peer.compute()
    ours = [finding.p_value for finding in model_confidence_set(losses, draws=10_000)]
    assert ours == pytest.approx(peer.pvalues.sort_index().to_numpy().ravel(), abs=0.035)


def test_tied_models_stand_or_fall_together():
    good, bad = np.random.default_rng(0).normal([[0.0], [1.0]], 1.0, (2, 300))
    findings = model_confidence_set(np.column_stack([good, bad, good, bad]))
    assert [finding.p_value for finding in findings] == [1.0, 0.0, 1.0, 0.0]
    assert [finding.p_value for finding in model_confidence_set(np.zeros((50, 2)))] == [1.0, 1.0]


@pytest.mark.parametrize("test", [diebold_mariano, giacomini_white])
def test_hard_losses_give_a_figure_or_a_reason(test):
    losses, other = np.random.default_rng(0).exponential(size=(2, 250))
    assert test(losses, losses).reason == "the losses are tied"
    assert test(losses, losses * (1 + 1e-15)).reason == "the losses are tied"
    assert test(losses, losses + 1).reason == "the losses differ by a constant"
    assert test(losses, np.append(other[1:], np.inf)).reason == "a loss is not finite"
    assert test(losses[:100], other[:100], 60).reason == "fewer than 240 outcomes in common"
    assert 0 < test(losses, other, 60).p_value < 1
    for day in (0, 100, 249):
        once = test(losses, losses + (np.arange(250) == day))
        assert once.reason or once.p_value > 0.1


@pytest.mark.parametrize("test", [diebold_mariano, giacomini_white, lambda *two: model_confidence_set(np.c_[two])[0]])
def test_units_do_not_matter(test):
    losses, other = np.random.default_rng(3).exponential(size=(2, 250))
    assert test(losses * 1e-9, other * 1e-9)[:2] == pytest.approx(test(losses, other)[:2])


def test_mistakes_are_named():
    with pytest.raises(TickcastError, match="one length"):
        diebold_mariano(np.ones(20), np.ones(21))
    with pytest.raises(TickcastError, match="overlap"):
        giacomini_white(np.ones(20), np.ones(20), 0)
    with pytest.raises(TickcastError, match="a column for each model"):
        model_confidence_set(np.ones(20))
