import numpy as np
import pandas as pd
import pytest
import scoringrules

from tests.replay.examples import forecast_table
from tickcast.engine.densities.density import Density
from tickcast.replay.evaluation import cumulative_scores, diebold_mariano, kupiec, score_table
from tickcast.replay.evaluation.quantile_scores import KNOTS, weighted_quantile_scores

OUTCOMES = np.random.default_rng(0).standard_normal(600)
FAT = Density.student_t(0.1, 1.0, 3.0, -0.4)
STEPPED = Density.by_region([FAT, Density.normal(0, 1)], np.array([[0.1, 0.4], [0.3, 0.2]]), np.array([-0.5]))


@pytest.mark.parametrize(
    ("density", "tolerance"),
    [(Density.normal(1, 2), 1e-9), (FAT, 1e-3), (Density.mixture([9, 1], [0, -1], [1, 3]), 2e-3), (STEPPED, 2e-3)],
)
def test_quantile_scores_match_the_sum_over_99_levels(density, tolerance):
    levels, actual = np.arange(1, 100) / 100, density.sample(500, 0)
    each = scoringrules.quantile_score(actual[:, None], density.quantile(levels), levels, backend="numpy")
    tails, left = weighted_quantile_scores(density.quantile(KNOTS)[:, None], actual)
    for ours, weights in ((tails, (2 * levels - 1) ** 2), (left, (1 - levels) ** 2)):
        assert ours == pytest.approx((each * weights).mean(axis=1), rel=5 * tolerance)
        assert ours.mean() == pytest.approx((each * weights).mean(), rel=tolerance)


def test_models_are_compared_on_their_common_dates():
    table = forecast_table(OUTCOMES, combined=1.0, wide=1.5)
    table = table.drop(table.index[table["model"] == "wide"][:200])
    own, theirs = (table[table["model"] == model]["log_score"].to_numpy()[-400:] for model in ("wide", "combined"))
    scores = score_table(table.sample(frac=1.0, random_state=0)).set_index("model")
    assert scores["n"].tolist() == [600, 400]
    assert scores.loc["wide", "gap_log_score"] == pytest.approx((own - theirs).mean())
    assert scores.loc["wide", "dm_p_log_score"] == diebold_mariano(-own, -theirs).p_value
    assert scores["mcs_p_log_score"].tolist() == [1.0, 0.0]
    assert cumulative_scores(table)["wide"].to_numpy() == pytest.approx(np.cumsum(theirs - own))


def test_an_outcome_that_is_forecast_many_times_counts_once():
    once = forecast_table(OUTCOMES, combined=0.9, other=1.1).assign(horizon=0)
    often = pd.concat([once.assign(origin=once["origin"] - pd.Timedelta(hours=hour)) for hour in range(5)])
    tests = score_table(once).filter(like="_p").columns
    pd.testing.assert_frame_equal(score_table(often)[tests], score_table(once)[tests])
    assert score_table(often)["n"].tolist() == [3000, 3000]


def test_longer_horizons_take_the_tests_for_overlap():
    table = forecast_table(OUTCOMES, combined=0.9).assign(horizon=10)
    hits = table["actual"] < -table["var_05"]
    assert score_table(table)["kupiec_p_05"][0] == kupiec(hits, 0.05, 10).p_value != kupiec(hits, 0.05).p_value


@pytest.mark.parametrize(("n", "horizon"), [(1, 1), (11, 1), (250, 1), (250, 60), (100, 60)])
def test_every_empty_cell_has_its_reason(n, horizon):
    scores = score_table(forecast_table(OUTCOMES[:n], combined=5.0, tied=5.0, other=1.0).assign(horizon=horizon))
    for row in scores.to_dict("records"):
        empty = {name for name, value in row.items() if pd.isna(value)}
        if row["model"] == "combined":
            empty = {name for name in empty if not name.startswith(("gap_", "dm_", "gw_"))}
        assert empty == {name for note in row["not_defined"].split("; ") for name in note.partition(": ")[0].split()}
    assert np.isfinite(scores.select_dtypes("number").fillna(0.0)).all(axis=None)
