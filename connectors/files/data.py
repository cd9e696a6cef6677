"""Whatever a Python caller gives as data: paths, tables of any library, arrays, and lists or dicts of those."""

import hashlib
import os
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass
from numbers import Integral, Real
from typing import Any, Protocol, TypeAlias

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from tickcast.connectors.files.formats.frames import named_frame
from tickcast.connectors.files.options import ReadOptions
from tickcast.connectors.files.source import DataSource, open_sources
from tickcast.connectors.files.table import FRAME
from tickcast.engine.base.errors import TickcastError

_WANTED = (
    "data must be a DataFrame, a Series, an array, a path, or a list or a dict of those, and {} of the type {}. "
    "Events go to a pipeline's `feed`."
)


class OtherTable(Protocol):
    """One of Polars or Arrow, say. None of those libraries is imported."""

    def to_pandas(self) -> Any: ...


OneTable: TypeAlias = pd.DataFrame | pd.Series | OtherTable | ArrayLike
PathLike: TypeAlias = str | os.PathLike[str]
DataLike: TypeAlias = "OneTable | PathLike | Sequence[OneTable | PathLike] | Mapping[str, OneTable] | Inputs"


@dataclass(frozen=True)
class Inputs:
    """Data in a form that can be read again and sent to another process. Each frame has a name and a label."""

    paths: tuple[str, ...] = ()
    frames: tuple[tuple[str, str, pd.DataFrame], ...] = ()

    def digests(self) -> list[str]:
        return [hashlib.sha256((label + frame.to_csv()).encode()).hexdigest() for _, label, frame in self.frames]


def open_data(data: DataLike, options: ReadOptions) -> DataSource:
    inputs = inputs_of(data)
    return open_sources(inputs.paths, inputs.frames, options)


def times_of_rows(source: DataSource, start: Any, until: Any) -> tuple[Any, Any]:
    """In data without times, a whole number names a row."""
    first, last = (
        int(one) * source.row_step if source.row_step and isinstance(one, Integral) else one for one in (start, until)
    )
    return first, last


def inputs_of(data: object) -> Inputs:
    if isinstance(data, Inputs):
        return data
    if isinstance(data, str | os.PathLike):
        return Inputs((os.fspath(data),))
    if isinstance(data, Mapping):
        items = {str(key): pd.Series(one) if isinstance(one, Mapping) else one for key, one in data.items()}
        tables = {key: _pandas(one, "holds one") for key, one in items.items()}
        if tables and not any(map(_has_index, items.values())):  # the columns of one table, its times among them
            return inputs_of(_side_by_side(tables))
        frames = [(f"{FRAME} '{key}'", key, named_frame(one, key, rename=True)) for key, one in tables.items()]
        return _checked(Inputs((), tuple(frames)))
    if isinstance(data, Iterable) and not (_is_table(data) or isinstance(data, bytes)):
        data = list(data)
        if not data or not all(map(_is_number_or_row, data)):
            return _checked(_of_list(data))
    return Inputs((), ((FRAME, "", named_frame(_pandas(data, "is"), "value")),))


def _of_list(items: list[Any]) -> Inputs:
    paths, frames = [], []
    for number, one in enumerate(items, 1):
        if isinstance(one, str | os.PathLike):
            paths.append(os.fspath(one))
        else:
            name = "value" if _has_index(one) or len(items) == 1 else f"column_{number}"
            frames.append((f"{FRAME} number {number}", "", named_frame(_pandas(one, "holds one"), name)))
    return Inputs(tuple(paths), tuple(frames))


def _checked(inputs: Inputs) -> Inputs:
    if not (inputs.paths or inputs.frames):
        raise TickcastError("data is an empty list or dict. Give at least one table or file.")
    return inputs


def _is_table(data: object) -> bool:
    return any(hasattr(data, name) for name in ("to_pandas", "collect", "__array__"))


def _has_index(data: object) -> bool:
    """Or columns of its own, among which the times may be."""
    return isinstance(data, pd.Series) or hasattr(data, "columns")


def _is_number_or_row(item: object) -> bool:
    if isinstance(item, list | tuple):
        return not any(_is_table(cell) and np.ndim(cell) for cell in item)
    return item is None or isinstance(item, Real)


def _pandas(data: Any, verb: str) -> "pd.DataFrame | pd.Series":
    if isinstance(data, pd.DataFrame | pd.Series):
        return data
    if hasattr(data, "collect"):  # a lazy frame
        data = data.collect()
    if hasattr(data, "to_pandas"):
        return _pandas(data.to_pandas(), verb)
    if not (_is_table(data) or isinstance(data, list | tuple | range)):
        raise TickcastError(_WANTED.format(verb, type(data).__name__))
    shape = np.shape(np.array(data, object) if isinstance(data, list | tuple) else data)
    if len(shape) not in (1, 2):
        raise TickcastError(f"An array needs the shape (times,) or (times, series), and this one has {shape}.")
    if len(shape) == 1 and not getattr(getattr(data, "dtype", None), "names", None):
        return pd.Series(data)
    frame = pd.DataFrame(data)
    if len(shape) == 2:
        frame.columns = [f"column_{number}" for number in range(1, shape[1] + 1)] if shape[1] != 1 else ["value"]
    return frame


def _side_by_side(columns: Mapping[str, "pd.DataFrame | pd.Series"]) -> pd.DataFrame:
    if len({len(one) for one in columns.values()}) > 1 or any(one.ndim > 1 for one in columns.values()):
        shapes = ", ".join(f"{name} {one.shape}" for name, one in columns.items())
        raise TickcastError(f"The arrays in data need one dimension and the same length, and have {shapes}.")
    return pd.DataFrame(columns)
