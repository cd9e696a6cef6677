"""A book's risk as plain data, held against its limit: what messages, the live page and a replay's record carry."""

import math
from typing import Any

from tickcast.engine.base.errors import TickcastError, suggestion
from tickcast.engine.base.times import NEVER, to_iso
from tickcast.engine.positions import TOTAL
from tickcast.engine.risk.books.options import EVERY_BOOK, BookOptions, Limit
from tickcast.engine.risk.books.risk import BookRisk, measure_names
from tickcast.engine.spec import PipelineSpec

RANKED_BY = "var_01"  # every pipeline has it
_MAX_NAMED = 20


def check_limits(options: BookOptions, config: PipelineSpec) -> None:
    measures = measure_names(config.levels)
    for book, limit in options.limits.items():
        if limit.measure not in measures:
            hint = suggestion("", measures)
            raise TickcastError(f"books.limits.{book}: '{config.name}' has no {limit.measure}. Add its level. {hint}")
        if limit.horizon not in (None, *config.horizons):
            raise TickcastError(f"books.limits.{book}: '{config.name}' has no horizon {limit.horizon}. Add it.")


def limit_of(options: BookOptions, risk: BookRisk) -> Limit | None:
    """A book whose results carry no name also answers to the pipeline's."""
    names = risk.book, risk.pipeline, *[EVERY_BOOK] * (risk.book != TOTAL)
    return next((options.limits[name] for name in names if name in options.limits), None)


def summary(risk: BookRisk, options: BookOptions, contributors: int = 5) -> dict[str, Any]:
    """docs/reference/messages.md lists the fields."""
    unpriced, ranked = risk.series_of(~risk.is_priced), risk.figure(RANKED_BY)
    top = risk.top_contributors(contributors, RANKED_BY) if ranked == ranked else []
    return {
        "pipeline": risk.pipeline,
        "book": risk.book,
        "origin": None if risk.origin == NEVER else to_iso(risk.origin),
        "as_of": None if risk.as_of == NEVER else to_iso(risk.as_of),
        "restated": risk.is_restated,
        "units": risk.units,
        "risk": [
            {"horizon": horizon, **dict(zip(risk.measures, map(_finite, figures), strict=True))}
            for horizon, figures in zip(risk.horizons, risk.figures.tolist(), strict=True)
        ],
        "limit": _standing(limit, risk) if (limit := limit_of(options, risk)) else None,
        "contributors": [{"series": series, "share": share, RANKED_BY: share * ranked} for series, share in top],
        "positions": risk.values.size,
        "gross": risk.gross,
        "net": float(risk.values.sum()),
        "incomplete": bool(unpriced),
        "unpriced": unpriced[:_MAX_NAMED],
        "proxied_share": risk.share_of(risk.is_proxied),
        "proxied": risk.series_of(risk.is_proxied)[:_MAX_NAMED],
        "stale_share": risk.share_of(risk.is_stale),
        "stale": risk.series_of(risk.is_stale)[:_MAX_NAMED],
    }


def _standing(limit: Limit, risk: BookRisk) -> dict[str, Any]:
    figure = risk.figure(limit.measure, limit.horizon)
    own = {"measure": limit.measure, "horizon": limit.horizon or risk.horizons[0], "amount": limit.amount}
    return own | {"figure": _finite(figure), "use": _finite(figure / limit.amount), "breached": figure > limit.amount}


def _finite(number: float) -> float | None:
    return number if math.isfinite(number) else None
