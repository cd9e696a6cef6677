"""The shared checks must themselves be able to fail."""

from pathlib import Path

import numpy as np
import pytest

import tickcast
from tickcast import Density, Prediction, check_model
from tickcast.engine.experts.white_noise import WhiteNoise
from tickcast.engine.kernels.layouts.components import WEIGHT
from tickcast.engine.models.registry import BUILT_IN_MODELS


def altered(change, **attributes):
    def predict(self, horizon):
        prediction = WhiteNoise.predict(self, horizon)
        return prediction and Prediction(change(self, prediction.density))

    return type("Altered", (WhiteNoise,), {"predict": predict, **attributes})


def half_the_mass(_, density):
    components = density.components.copy()
    components[WEIGHT] = 0.5
    return Density(components)


def peeking(model, density):
    model.all_seen.append(model.target.value)  # kept on the class, so a second run knows how the first one ended
    return density.rescaled(0.0, 1.0 + abs(np.nanmean(np.sign(model.all_seen))))


@pytest.mark.parametrize(
    ("model", "fault"),
    [
        (altered(half_the_mass), "mass 0.5|mass 0.49"),
        (altered(peeking, all_seen=[]), "later data changed"),
        (altered(lambda _, density: density.rescaled(0.1, 1.0)), "data times 100"),
        (altered(lambda _, density: density, state_fields=()), "after a checkpoint"),
        (altered(None, predict=lambda self, horizon: None), "fewer than 10"),
    ],
)
def test_a_faulty_expert_is_caught(model, fault):
    tickcast.register("faulty", model)
    with pytest.raises(AssertionError, match=fault):
        check_model({"combined": {"kind": "faulty"}}, ticks=100)


def test_white_noise_passes():
    check_model({"combined": {"kind": "white_noise"}}, horizons=[1, 4], cumulative=True)


def test_every_built_in_kind_is_put_through_the_checks():
    texts = [path.read_text() for path in Path(__file__).parents[2].rglob("*.py")]
    checking = "".join(text for text in texts if "check_model(" in text or "check_continuation(" in text)
    assert [kind for kind in BUILT_IN_MODELS if f'"{kind}"' not in checking] == []
