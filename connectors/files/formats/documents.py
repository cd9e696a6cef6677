"""JSON Lines, and the table inside a JSON document."""

import json
from collections.abc import Iterator
from itertools import islice
from typing import Any

from tickcast.connectors.files.formats import grid
from tickcast.connectors.files.formats.decoding import text_blocks
from tickcast.connectors.files.formats.inputs import MAX_WHOLE, Input
from tickcast.connectors.files.parsing import words
from tickcast.connectors.files.table import BATCH_CELLS, MAX_SERIES, Batch, Table
from tickcast.engine.base.errors import TickcastError

_MAX_DEPTH = 6
_HEADING_KEYS = ("columns", "column_names", "fields", "headers")

Record = dict[str, str]


def json_table(source: Input, encoding: str) -> Table:
    keys: dict[str, None] = {}
    for _, record in _records(source, encoding):
        keys.update(dict.fromkeys(record))
        if len(keys) > MAX_SERIES:
            raise TickcastError(f"{source.name} has over {MAX_SERIES:,} keys, which is the limit.")

    def read() -> Iterator[Batch]:
        records = _records(source, encoding)
        while keys and (some := list(islice(records, max(BATCH_CELLS // len(keys) // 4, 1)))):
            yield Batch.of_text([[record.get(key, "") for key in keys] for _, record in some], [row for row, _ in some])

    return Table(source.name, source.label, [] if all(map(str.isdigit, keys)) else [list(keys)], read)


def _records(source: Input, encoding: str) -> Iterator[tuple[int, Record]]:
    """From JSON Lines, or else from the list of records in one JSON document."""
    first = next(text_blocks(source, encoding, 1 << 12))[1].strip().partition("\n")
    if not first[2] or not first[0].rstrip().endswith(("}", "]")):
        yield from enumerate(map(_flat, _document(source, encoding)), 1)
        return
    for first_row, block in text_blocks(source, encoding):
        for row, line in enumerate(block.split("\n"), first_row):
            if line.strip():
                yield row, _flat(_loads(line, source, row))


def _document(source: Input, encoding: str) -> list[Any]:
    data = source.head(MAX_WHOLE + 1)
    if len(data) > MAX_WHOLE:
        raise TickcastError(f"{source.name} is over {MAX_WHOLE:,} bytes, the limit for JSON. Save it as JSON Lines.")
    document = _loads(data.decode(encoding, "replace").lstrip("\ufeff"), source, 1)
    return _rows_in(document) or (document if isinstance(document, list) else [document])


def _rows_in(node: Any, depth: int = _MAX_DEPTH) -> list[Any]:
    """The records of the table that a part of a document is, or else of the longest table within it."""
    if not depth or not isinstance(node, dict | list) or not node:
        return []
    if isinstance(node, dict):
        shapes = (_keyed_by_time, _under_headings, _series_by_name, _parallel_lists)
        own, inner = next(filter(None, (shape(node) for shape in shapes)), []), list(node.values())
        if own:
            return own
    elif all(isinstance(one, dict) for one in node) or all(map(_is_row, node)):
        is_wrapper = len(node) == 1 and isinstance(node[0], dict) and "horizon" not in node[0]  # no outside forecast
        own, inner = node, node if is_wrapper else []
    else:
        own, inner = [], node
    return max([own, *(_rows_in(one, depth - 1) for one in inner)], key=len)


def _is_row(node: Any) -> bool:
    return isinstance(node, list) and bool(node) and not isinstance(node[0], dict | list)


def _has_times_as_keys(node: Any) -> bool:
    return isinstance(node, dict) and bool(node) and grid.is_time(min(node)) and grid.is_time(max(node))


def _keyed_by_time(node: dict[str, Any]) -> list[Any]:
    """{time: record} or {time: value}. Codes of shares can pass for times, so keys one level down come first."""
    if not _has_times_as_keys(node) or all(map(_has_times_as_keys, node.values())):
        return []
    return [{"time": time} | (one if isinstance(one, dict) else {"value": one}) for time, one in node.items()]


def _under_headings(node: dict[str, Any]) -> list[Any]:
    """{"columns": headings, "data": rows}, with perhaps an "index" of times."""
    headings, rows = next((node[key] for key in _HEADING_KEYS if _is_row(node.get(key))), None), node.get("data")
    if not (headings and isinstance(rows, list) and all(map(_is_row, rows))):
        return []
    records = [dict(zip(map(str, headings), row, strict=False)) for row in rows]
    index: Any = node.get("index")
    if _is_row(index) and len(index) == len(rows) and grid.is_time(str(index[0])):
        return [{"time": time} | record for time, record in zip(index, records, strict=True)]
    return records


def _series_by_name(node: dict[str, Any]) -> list[Any]:
    """{name: {time: value}}, as pandas writes, or {name: [[time, value], ...]}."""
    records: list[Any] = []
    for name, one in node.items():
        if _has_times_as_keys(one) and not any(isinstance(cell, dict | list) for cell in one.values()):
            records += [{"time": time, name: cell} for time, cell in one.items()]
        elif isinstance(one, list) and one and all(_is_row(pair) and len(pair) == 2 for pair in one):
            records += [{"time": time, name: cell} for time, cell in one if grid.is_time(str(one[0][0]))]
    return records


def _parallel_lists(node: dict[str, Any]) -> list[Any]:
    """{"timestamp": times, "close": values}. The lists of values may lie deeper."""
    named = (one for name, one in node.items() if words.key(name).removesuffix("s") in words.TIME and _is_row(one))
    if (times := next(named, None)) is None:
        return []
    columns = {"time": times} | {name: one for name, one in _lists_in(node, len(times)) if one is not times}
    return [dict(zip(columns, row, strict=True)) for row in zip(*columns.values(), strict=True)]


def _lists_in(node: dict[str, Any], length: int, depth: int = _MAX_DEPTH) -> Iterator[tuple[str, list[Any]]]:
    for name, one in node.items() if depth else ():
        inner = one[0] if isinstance(one, list) and len(one) == 1 else one
        if isinstance(inner, dict):
            yield from _lists_in(inner, length, depth - 1)
        elif _is_row(one) and len(one) == length:
            yield name, one


def _loads(text: str, source: Input, row: int) -> Any:
    try:
        return json.loads(text, parse_float=str, parse_int=str, parse_constant=str)
    except json.JSONDecodeError as error:
        raise TickcastError(f"{source.name}, row {row + error.lineno - 1}: this is not JSON: {error.msg}.") from None
    except RecursionError:
        raise TickcastError(f"{source.name}, row {row}: the JSON is nested too deeply.") from None


def _flat(record: Any) -> Record:
    """The keys of an inner object count as the record's own."""
    if not isinstance(record, dict):
        record = {str(index): cell for index, cell in enumerate(record if isinstance(record, list) else [record])}
    flat: Record = {}
    for key, value in record.items():
        for name, cell in value.items() if isinstance(value, dict) else [(key, value)]:
            flat[f"{key}.{name}" if name in flat else name] = "" if cell is None else str(cell)
    return flat
