import pytest

from tickcast import check_model

EXPERTS = {
    "noise": {"kind": "white_noise"},
    "normal": {"kind": "garch", "series": "panel", "distribution": "normal", "minimum": 60, "report": False},
    "t": {"kind": "garch", "series": "panel", "minimum": 60, "report": False},
}
VARIANTS = {
    "paper": {},
    "bootstrap": {"filter": "bootstrap", "incompleteness": "constant", "clustering": "converged"},
    "mitisem": {"ess_threshold": 0.9, "incompleteness": "none", "centroid_rate": "counts", "step_spread": 0.5},
    "2019": {"link": "members", "within": "likelihood", "clustering": "frozen"},
}


def models(**settings):
    combined = {"kind": "clusters", "inputs": list(EXPERTS), "clusters": {"normal": 2, "t": 2}, "draws": 400}
    return {**EXPERTS, "combined": combined | settings}


@pytest.mark.parametrize("variant", VARIANTS)
def test_passes_the_shared_checks(variant):
    check_model(models(**VARIANTS[variant]), ticks=150)


@pytest.mark.parametrize("filter_name", ["m", "bootstrap"])
def test_passes_the_shared_checks_for_joint_targets_at_several_horizons(filter_name):
    table = models(joint=True, within="likelihood", filter=filter_name)
    check_model(table, ticks=110, target=["y", "x1"], horizons=[1, 3])
