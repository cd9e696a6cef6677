"""One target's linear pool, from densities on the host."""

from collections.abc import Sequence

from tickcast.engine.densities.density import Density

REDUCE_ABOVE = 64  # components


def shares(weights: Sequence[float], densities: Sequence[Density | None]) -> list[float]:
    """The weights, made to add up to one over the experts that are present."""
    kept = [0.0 if density is None else weight for weight, density in zip(weights, densities, strict=True)]
    total = sum(kept)
    return [weight / total for weight in kept]


def linear_pool(densities: Sequence[Density | None], weights: Sequence[float]) -> Density:
    present = [density for density in densities if density is not None]
    if len(present) == 1:
        return present[0]
    pool = Density.pool(present, [weight for weight, one in zip(weights, densities, strict=True) if one is not None])
    return pool.reduced() if pool.components.shape[1] > REDUCE_ABOVE else pool
