"""Writes a page as one HTML file that needs nothing else."""

import base64
import json
from functools import cache
from importlib import resources
from importlib.util import find_spec
from pathlib import Path
from typing import Any

import numpy as np
from jinja2 import Environment, StrictUndefined, Template

from tickcast.replay.outputs import whole_file
from tickcast.replay.report.blocks import Chart, Page


def render(page: Page) -> str:
    """The page without the charting library, which `write_page` adds."""
    return _template().render(page=page, charts=_Charts(), style=_asset("page.css"))


@cache
def _template() -> Template:
    environment = Environment(autoescape=True, undefined=StrictUndefined, trim_blocks=True, lstrip_blocks=True)
    environment.filters["kind"] = lambda block: type(block).__name__
    return environment.from_string(_asset("page.html"))


def write_page(rendered: str, path: Path) -> None:
    with whole_file(path) as file:
        file.write(rendered.encode(errors="replace"))
        for script in (_plotly_script(), _asset("page.js").encode()):
            file.write(b"<script>" + script + b"</script>\n")
        file.write(b"</body></html>\n")


class _Charts:
    """The charts' figures as JSON. An array that several traces use is written once."""

    def __init__(self) -> None:
        self._figures: list[str] = []
        self._arrays: dict[str, int] = {}

    def add(self, chart: Chart) -> int:
        self._figures.append(json.dumps(list(chart.views.values()), default=self._refer, separators=(",", ":")))
        return len(self._figures) - 1

    def as_json(self) -> str:
        """Safe inside a script element, which only `<` can end."""
        text = f'{{"arrays":[{",".join(self._arrays)}],"charts":[{",".join(self._figures)}]}}'
        return text.replace("<", "\\u003c")

    def _refer(self, array: np.ndarray[Any, Any]) -> dict[str, int]:
        content = array.tolist() if array.dtype.kind != "f" or not array.size else _typed(array)
        return {"array": self._arrays.setdefault(json.dumps(content, separators=(",", ":")), len(self._arrays))}


def _typed(array: np.ndarray[Any, Any]) -> dict[str, str]:
    """plotly.js's form for binary arrays. Single precision is finer than any screen."""
    with np.errstate(over="ignore"):
        raw = array.astype("<f4").tobytes()
    return {"dtype": "f4", "shape": ",".join(map(str, array.shape)), "bdata": base64.b64encode(raw).decode()}


def _asset(name: str) -> str:
    return resources.files(__package__).joinpath(name).read_text(encoding="utf-8")


def _plotly_script() -> bytes:
    """Found without importing plotly, which would take longer than a small replay."""
    package = find_spec("plotly")
    assert package is not None and package.origin is not None
    return (Path(package.origin).parent / "package_data" / "plotly.min.js").read_bytes()
