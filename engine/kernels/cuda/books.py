"""`kernels.cpu.books` on a GPU."""

from tickcast.engine.base.arrays import DeviceArray, Floats
from tickcast.engine.kernels.cuda.memory import scratch
from tickcast.engine.kernels.cuda.program import Program, blocks_for
from tickcast.engine.kernels.layouts import books as books_layout

PROGRAM = Program("books", books_layout)


def record(rings: DeviceArray, slot: int, values: Floats) -> None:
    arguments = {"rings": rings, "window": rings.shape[2], "slot": slot, "values": values, "n": values.size}
    PROGRAM.launch("record", blocks_for(values.size), arguments)


def scenarios(
    history: DeviceArray,
    sds: Floats,
    legs: Floats,
    starts: Floats,
    days: Floats,
    newest: int,
    series: DeviceArray,
    gross: DeviceArray,
) -> None:
    arguments = {"history": history, "window": history.shape[2], "sds": sds, "legs": legs, "n": legs.shape[1]}
    arguments |= {"starts": starts, "days": days, "books": days.size, "newest": newest, "series": series}
    PROGRAM.launch("scenarios", blocks_for(series.size), arguments | {"gross": gross})


def attribute(
    history: DeviceArray, sds: Floats, legs: Floats, starts: Floats, weights: DeviceArray, shares: DeviceArray
) -> None:
    books, measures = weights.shape[:2]
    arguments = {"history": history, "window": history.shape[2], "sds": sds, "legs": legs, "n": legs.shape[1]}
    arguments |= {"starts": starts, "books": books, "weights": weights, "measures": measures, "shares": shares}
    PROGRAM.launch("attribute", blocks_for(legs.shape[1], per_block=1), arguments)


def fit(
    series: DeviceArray,
    gross: DeviceArray,
    ticks: int,
    minimum: int,
    horizons: Floats,
    picks: Floats,
    fits: DeviceArray,
    residuals: DeviceArray,
) -> None:
    (n, window), paths = series.shape, picks.shape[1]
    blocks = blocks_for(n, per_block=1)
    arguments = {"series": series, "gross": gross, "n": n, "window": window, "ticks": ticks, "minimum": minimum}
    arguments |= {"horizons": horizons, "horizon_count": horizons.size, "picks": picks, "paths": paths}
    work = scratch("book_work", blocks * (4 * window + 3 * paths))
    PROGRAM.launch("fit", blocks, arguments | {"fits": fits, "residuals": residuals, "work": work})
