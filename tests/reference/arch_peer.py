"""The `arch` package's version of a specification."""

from arch import arch_model


def peer_model(values, variance, distribution):
    """With at most 30 degrees of freedom, like ours."""
    model = arch_model(
        values,
        vol="EGARCH" if variance == "egarch" else "GARCH",
        o=int(variance != "garch"),
        dist={"skewed_t": "skewt"}.get(distribution, distribution),
        rescale=False,
    )
    if distribution != "normal":
        bounds = [(2.05, 30.0), *model.distribution.bounds(values)[1:]]
        model.distribution.bounds = lambda _: bounds
    return model
