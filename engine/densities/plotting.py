"""A density as a plotly figure."""

from typing import Any

import numpy as np
from plotly import graph_objects

from tickcast.engine.base.arrays import Floats

_POINTS = 400
_INK, _FILL, _TAIL_FILL = "#1f4e79", "rgba(47,116,181,0.2)", "rgba(179,38,30,0.45)"


def grid_between(low: float, high: float, edge: float) -> Floats:
    """Evenly spaced points, and the `edge` of the tail."""
    return np.union1d(np.linspace(low, high, _POINTS), [edge])


def density_figure(points: Floats, heights: Floats, edge: float, level: float) -> Any:
    """The tail up to `edge`, whose mass is `level`, is shaded."""
    in_tail = points <= edge
    whole = graph_objects.Scatter(x=points, y=heights, name="density", fill="tozeroy", fillcolor=_FILL, line_color=_INK)
    tail = graph_objects.Scatter(x=points[in_tail], y=heights[in_tail], fill="tozeroy", fillcolor=_TAIL_FILL)
    tail.update(name=f"lowest {100 * level:g}%: below {edge:.3g}", mode="none")
    layout = {"template": "plotly_white", "xaxis_title": "outcome", "yaxis_title": "density", "legend_orientation": "h"}
    return graph_objects.Figure([whole, tail]).update_layout(layout, legend_y=1.1)
