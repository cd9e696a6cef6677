"""What a release leaves behind for later ones to be held to. `python -m tests.formats.release` writes it, once.

For each run: a checkpoint, and the forecasts with which that release went on from it.
"""

import gzip
import json

from tests.formats.samples import HERE, RUNS, TO_COME, prices
from tests.formats.surface import surface
from tickcast import Pipeline
from tickcast.config import load_config
from tickcast.engine.base.releases import RELEASES
from tickcast.engine.models.checks import published
from tickcast.state.checkpoint import Checkpoint
from tickcast.state.format import encode

# The presets as they ship, but for the names of series that the made-up data lacks.
RELEASE_RUNS = RUNS | {"volatility": ("volatility", {"target": "y"}, lambda: prices("y", "vix", "spx_close"))}


def rows_of(results):
    return [[one.horizon, one.origin, *one.summary_values()] for one in published(results)]


def main():
    folder = HERE / f"release_{RELEASES[-1]}"
    folder.mkdir()
    (folder / "surface.txt").write_text("\n".join(surface()) + "\n")
    forecasts = {}
    for name, (source, overrides, make_events) in RELEASE_RUNS.items():
        pipeline, events = Pipeline(load_config(source, None, overrides).pipelines[0]), make_events()
        pipeline.feed(events[:-TO_COME])
        (folder / f"{name}.ckpt.gz").write_bytes(gzip.compress(encode(Checkpoint.of(pipeline)), mtime=0))
        forecasts[name] = rows_of(pipeline.feed(events[-TO_COME:]))
    (folder / "forecasts.json.gz").write_bytes(gzip.compress(json.dumps(forecasts).encode(), mtime=0))


if __name__ == "__main__":
    main()
