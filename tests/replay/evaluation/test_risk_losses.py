import numpy as np
import pytest
import scoringrules
from scipy import stats

from tests.replay.examples import SHOCKS, forecast_table
from tickcast.replay.evaluation import acerbi_szekely, diebold_mariano, fz0_loss, quantile_loss, score_table


def var_and_es(dof, level):
    var = stats.t.isf(level, dof)
    return var, stats.t.pdf(var, dof) * (dof + var**2) / (dof - 1) / level


def test_the_quantile_loss_matches_scoringrules():
    peer = scoringrules.quantile_score(SHOCKS, -1.7, 0.05, backend="numpy")
    assert quantile_loss(SHOCKS, 1.7, 0.05) == pytest.approx(peer)


def test_the_true_var_and_es_have_the_lowest_fz0_loss():
    outcomes, (var, es) = stats.t.ppf((np.arange(20_000) + 0.5) / 20_000, 6), var_and_es(6, 0.025)
    scales = [(one, other) for one in (0.95, 1.0, 1.05) for other in (0.95, 1.0, 1.05)]
    losses = {pair: fz0_loss(outcomes, pair[0] * var, pair[1] * es, 0.025).mean() for pair in scales}
    assert min(losses, key=losses.get) == (1.0, 1.0)
    assert losses[1.0, 1.0] == pytest.approx(np.log(es), abs=1e-3)
    assert np.isnan(fz0_loss([1.0], -2.0, -1.0, 0.025)).all()


@pytest.mark.parametrize(("dof", "level", "n"), [(200, 0.025, 250), (4, 0.025, 250), (4, 0.01, 1000), (8, 0.05, 1000)])
def test_acerbi_and_szekely_keeps_its_size_and_has_power(dof, level, n):
    outcomes, (var, es) = np.random.default_rng(0).standard_t(dof, (1000, n)), var_and_es(dof, level)
    assert 0.03 <= np.mean([acerbi_szekely(own, var, es, level).p_value < 0.05 for own in outcomes]) <= 0.07
    assert np.mean([acerbi_szekely(1.5 * own, var, es, level).p_value < 0.05 for own in outcomes[:100]]) > 0.85


def test_the_scores_hold_the_losses_of_the_published_figures():
    table = forecast_table(SHOCKS, combined=1.0, other=1.3)
    table.loc[table["model"] == "combined", ["var_01", "es_01"]] *= 1.1  # as calibration does
    ours, theirs = (own for _, own in table.groupby("model"))
    scores = score_table(table).set_index("model")
    for name, loss in {
        "quantile_loss_01": lambda own: quantile_loss(own["actual"], own["var_01"], 0.01),
        "fz0_01": lambda own: fz0_loss(own["actual"], own["var_01"], own["es_01"], 0.01),
    }.items():
        assert scores[name].tolist() == pytest.approx([loss(ours).mean(), loss(theirs).mean()])
        assert scores.loc["other", f"gap_{name}"] == pytest.approx((loss(theirs) - loss(ours)).mean())
        assert scores.loc["other", f"dm_p_{name}"] == pytest.approx(diebold_mariano(loss(theirs), loss(ours)).p_value)
    hit = ours[ours["actual"] < -ours["var_01"]]
    assert scores.loc["combined", "acerbi_szekely_z_01"] == pytest.approx(1 + (hit["actual"] / hit["es_01"]).sum() / 10)
