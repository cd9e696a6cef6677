"""The runs whose state is kept for each format version. `python -m tests.formats.samples` adds a new version."""

import gzip
import tempfile
from pathlib import Path

import msgpack
import numpy as np

from tests.support import books
from tests.support.live import Rig, days
from tests.support.vintages import made_up_vintages
from tickcast import Density, Frame, Observation, OutsideForecast, Pipeline
from tickcast.config import load_config
from tickcast.engine.base.times import MINUTE, Period
from tickcast.engine.models.checks import frames, sample_data
from tickcast.state.checkpoint import Checkpoint
from tickcast.state.format import VERSION, encode

HERE = Path(__file__).parent
TO_COME = 6  # the events of each run that its checkpoint has not had
LIVE_DAYS = days(40)


def prices(*names):
    return frames(100 * np.exp(np.nan_to_num(sample_data(270))[:, : len(names)].cumsum(axis=0) / 100), names)


def quarters(*names):
    rows = np.nan_to_num(sample_data(70))
    return [Frame(names, Period(months=3).start(number), row) for number, row in enumerate(rows)]


def with_outside_forecasts(events):
    return [one for at in events for one in (OutsideForecast("desk", "y", at.time, 1, Density.normal(0, 1)), at)]


def held_through_prices():
    table = books.made_up_prices(60)
    return [books.holding(table.index[0], A=10, B=-5), *books.frames(table)]


OTHER_KINDS = {
    "desk": {"kind": "outside"},
    "historical": {"kind": "historical", "window": 100},
    "egarch": {"kind": "garch", "variance": "egarch", "window": 250},
    "clusters": {"kind": "clusters", "inputs": ["historical", "egarch"], "filter": "bootstrap", "draws": 200},
    "combined": {"kind": "generalised_pool", "inputs": ["desk", "clusters"], "window": 20},
}
# A preset's sample keeps its settings, so that a change to them shows here. Only the largest are made smaller.
RUNS = {
    "returns": ("returns", {"target": "y"}, lambda: prices("y")),
    "index": ("index", {"target": "y"}, lambda: prices("y", "a", "b", "c")),
    "risk": ("risk", {"target": "y"}, lambda: prices("y", "rv5", "vix")),
    "volatility": ("volatility", {"target": "y", "models.combined.optional": ["vix?"]}, lambda: prices("y", "vix")),
    "intraday": (
        "intraday",
        {"target": "y"},
        lambda: [Observation("y", minute * MINUTE, frame.values[0]) for minute, frame in enumerate(prices("y"))],
    ),
    "gdp": (
        "gdp",
        {"target": "gdp", "models.production.indicators": ["ip | log_return"]},
        lambda: made_up_vintages(years=1),
    ),
    "macro": ("macro", {"target": "y", "horizons": [1, 2]}, lambda: quarters("y", *"abcdefgh")),
    "subsets": (  # enough optional regressors for blocks of every make-up
        {"horizons": [2], "models": {"combined": {"kind": "dma", "optional": [*"abcdefgh"], "beta": 0.01}}},
        {"target": "y"},
        lambda: quarters("y", *"abcdefgh"),
    ),
    "other_kinds": (
        {"transform": "log_return", "models": OTHER_KINDS},
        {"target": "y"},
        lambda: with_outside_forecasts(prices("y")),
    ),
}
NOWCASTERS = {
    "others": {"kind": "midas", "indicators": ["*"], "lags": 3, "replications": 56},
    "factors": {"kind": "dynamic_factor"},
    "dma": {"kind": "bridge_dma"},
    "combined": {"kind": "pool", "method": "equal", "inputs": ["others", "factors", "dma"]},
}
LEVELS = {"moving": {"kind": "bayesian_ar", "variance_memory": 0.9}, "combined": {"kind": "local_level"}}
# Of kinds and settings that release 0.2 lacks. Their samples start with format 3.
NEWER_RUNS = {
    "nowcasters": (
        {"transform": "log_return", "horizons": [0], "clock": {"kind": "release"}, "models": NOWCASTERS},
        {"target": "gdp"},
        lambda: made_up_vintages(years=1)[:15],
    ),
    "book": ("book", {"clock.window": 250, "clock.minimum": 30}, held_through_prices),
    "levels": ({"models": LEVELS}, {"target": "y"}, lambda: quarters("y", *"abcdefgh")),
}


def config_and_events(name):
    source, overrides, events = (RUNS | NEWER_RUNS)[name]
    return load_config(source, None, overrides).pipelines[0], events()


def live_run():
    """A snapshot after 20 days, and a journal of 10 more with a dead letter and a correction, as after a crash."""
    with tempfile.TemporaryDirectory() as folder:
        rig = Rig(folder)
        rig.send(LIVE_DAYS[:20])
        rig.run()
        rig.restart(clean=True)
        rig.send([b"garbage", *LIVE_DAYS[20:25], Observation("y", LIVE_DAYS[25].time, 40.0), *LIVE_DAYS[25:30]])
        rig.run()
        partitions = (rig.journal, (rig.topics.inputs[0], 0))
        return {
            "files": {str(path.relative_to(folder)): path.read_bytes() for path in Path(folder).rglob("*.ckpt")},
            "topics": {key[0]: [[one.value, one.status] for one in rig.log.stored[key].entries] for key in partitions},
        }


def write_sample(name, folder):
    config, events = config_and_events(name)
    pipeline = Pipeline(config)
    pipeline.feed(events[:-TO_COME])
    (folder / f"{name}.ckpt.gz").write_bytes(gzip.compress(encode(Checkpoint.of(pipeline)), mtime=0))


def main():
    folder = HERE / f"v{VERSION}"
    folder.mkdir()  # a version's samples are written once
    for name in RUNS | NEWER_RUNS:
        write_sample(name, folder)
    (folder / "live.msgpack.gz").write_bytes(gzip.compress(msgpack.packb(live_run()), mtime=0))


if __name__ == "__main__":
    main()
