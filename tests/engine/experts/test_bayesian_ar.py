import numpy as np
import pytest
from scipy.signal import lfilter

from tests.reference import bayesian_ar as reference
from tests.support.running import daily, forecasts_of, pipeline_of
from tickcast import check_model
from tickcast.engine.base.errors import TickcastError
from tickcast.engine.events import Idle
from tickcast.engine.kernels.layouts.components import MEAN, SD, TAIL, WEIGHT
from tickcast.engine.models.checks import fingerprint

AR = {"kind": "bayesian_ar"}
BANK = AR | {"series": "panel"}
CLUSTERS = {"kind": "clusters", "inputs": ["bank"], "clusters": {"bank": 3}, "within": "likelihood", "draws": 200}


def panel(ticks=120, series=12):
    """Two persistent factors, and noise. The first series is `y`."""
    random = np.random.default_rng(0)
    factors = lfilter([1.0], [1.0, -0.7], random.normal(size=(ticks, 2)), axis=0)
    values = 50.0 + factors @ random.normal(size=(2, series)) + 0.5 * random.normal(size=(ticks, series))
    return dict(zip(["y", *(f"z{number:02}" for number in range(1, series))], values.T, strict=True))


def last_prediction(model, columns, horizon=1):
    pipeline = pipeline_of({"combined": model}, horizons=[horizon])
    pipeline.feed([*daily(**columns), Idle()])
    return pipeline.targets["y"].models["combined"].predict(horizon)


@pytest.mark.parametrize(
    "models",
    [
        {"combined": AR},
        {"combined": AR | {"factors": 2}},
        {"combined": BANK},
        {"combined": BANK | {"mapping": "regression"}},
        {"bank": BANK, "clusters": CLUSTERS, "combined": {"kind": "outlook", "inputs": ["clusters"]}},
    ],
    ids=["ar", "factors", "bank", "regression", "clustered"],
)
def test_the_checks_of_every_model(models):
    check_model(models, ticks=90, horizons=[1, 3])


@pytest.mark.parametrize("mapping", ["moments", "regression"])
@pytest.mark.parametrize("horizon", [1, 5])
def test_members_are_the_textbook_posteriors_in_the_targets_units(mapping, horizon):
    columns = panel()
    columns["z01"][:40] = columns["z02"][70] = np.nan  # one joins late, and one has a gap
    order = sorted(columns, key=lambda name: name == "z01")
    members, y = last_prediction(BANK | {"mapping": mapping}, columns, horizon).members, columns["y"]
    for name, part in zip(order, members.components.T, strict=True):
        x = columns[name]
        mean, sd, dof = reference.conjugate_forecast(x, x if mapping == "moments" else y, horizon)
        np.testing.assert_allclose(
            part[[WEIGHT, MEAN, SD, TAIL]], [1, y.mean() + y.std() * mean, y.std() * sd, 1 / dof]
        )
    persistence = [np.corrcoef(columns[name][71:-1], columns[name][72:])[0, 1] for name in order]
    np.testing.assert_allclose(members.features[:, 0], persistence, atol=0.25)


def test_the_benchmarks_match_their_plain_versions():
    columns = panel()
    y, table = columns["y"], np.column_stack(list(columns.values()))
    mean, sd, _ = reference.conjugate_forecast(y, y, 2)
    np.testing.assert_allclose(
        last_prediction(AR, columns, 2).density.moments(), (y.mean() + y.std() * mean, y.std() * sd)
    )
    ours = last_prediction(AR | {"factors": 2}, columns, 2).density.moments()
    np.testing.assert_allclose(ours, reference.factor_forecast(table, y, 2, 2), rtol=1e-6)


def test_a_series_that_is_missing_now_constant_or_new_has_no_member():
    columns = panel(series=5)
    columns["z01"][-1], columns["z02"][:], columns["z03"][:-5] = np.nan, 0.1, np.nan
    members = last_prediction(BANK, columns).members
    assert members.components[WEIGHT].tolist() == [1, 0, 0, 1, 0]
    assert np.isfinite(members.components).all()
    assert np.isfinite(members.features).all()


@pytest.mark.parametrize("model", [AR, BANK, AR | {"factors": 2}], ids=["ar", "bank", "factors"])
def test_one_disaster_does_not_widen_forecasts_for_ever(model):
    calm, hit = panel(240), panel(240)
    for values in hit.values():
        values[220] -= 200.0
    assert last_prediction(model, hit).density.sd < 1.3 * last_prediction(model, calm).density.sd


@pytest.mark.parametrize("model", [BANK | {"mapping": "regression"}, AR | {"factors": 2}], ids=["bank", "factors"])
def test_the_nber_dates_are_no_predictor_even_if_the_config_does_not_ignore_them(model):
    columns = panel(60)
    hindsight = {"USREC": np.roll(columns["y"], -1) < 50.0}
    runs = [forecasts_of(model, own)[-1].density.moments() for own in (columns, columns | hindsight)]
    np.testing.assert_allclose(*runs, rtol=1e-9)


def test_targets_that_share_a_bank_get_what_each_would_alone():
    events, models = [*daily(**panel(50)), Idle()], {"combined": BANK}
    alone, both = (pipeline_of(models, target=target).feed(events) for target in ("z01", ["y", "z01"]))
    assert [row[1:] for row in fingerprint(both) if row[0].endswith("z01")] == [row[1:] for row in fingerprint(alone)]


@pytest.mark.parametrize(
    ("model", "config", "message"),
    [
        (BANK | {"factors": 2}, {}, "factors go with"),
        (AR | {"mapping": "regression"}, {}, "mapping goes with"),
        (AR, {"cumulative": True}, "single periods"),
    ],
)
def test_what_it_cannot_serve_is_refused(model, config, message):
    with pytest.raises(TickcastError, match=message):
        pipeline_of({"combined": model}, **config)
