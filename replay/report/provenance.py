"""The end of a report: what it takes to make the same results again."""

import json
import re
import shlex
from collections.abc import Mapping
from typing import Any

from tickcast.replay.report.blocks import Cell, Listing, Section, Table

Record = Mapping[str, Any]


def provenance(record: Record) -> list[Section]:
    files = [pair for data in (*record["earlier_data"], record["data"]) for pair in data.items()]
    window = [word for end in ("from", "until") if record[end] for word in (f"--{end}", record[end])]
    names = dict.fromkeys(name for name, _ in files) or ["DATA"]
    command = shlex.join(["tickcast", "replay", "config.toml", *names, *window, "--out", "DIR"])
    devices = ", ".join(sorted({own["device"] for own in record["pipelines"].values()}))
    versions = ", ".join(f"{name} {number}" for name, number in record["versions"].items())
    section = Section("How to reproduce this", [Listing(command)], f"Made with {versions}; device: {devices}.")
    if files:
        section.blocks.append(
            Table(
                ["Data", "Fingerprint (for a file, its SHA-256)"], [list(map(Cell, pair)) for pair in files], labels=2
            )
        )
    section.blocks.append(Section("config.toml, with every default", [Listing(config_text(record))], folded=True))
    warnings = {one["text"].lower() for one in record.get("warnings", ())}  # those stand beside the verdict
    notes = [[Cell(note)] for note in record["notes"] if note.removeprefix("Warning: ").lower() not in warnings]
    return [Section("Notes on this run", [Table([], notes)]), section] if notes else [section]


def config_text(record: Record) -> str:
    """TOML that loads as the same config."""
    tables = {f"pipelines.{json.dumps(name)}": own["config"] for name, own in record["pipelines"].items()}
    if record["reading"]:
        tables["data"] = record["reading"]
    return "\n\n".join(
        "\n".join(
            [f"[{name}]", *(f"{_key(key)} = {toml_value(value)}" for key, value in table.items() if value is not None)]
        )
        for name, table in tables.items()
    )


def _key(dotted: str) -> str:
    return ".".join(part if re.fullmatch(r"[\w-]+", part, re.ASCII) else toml_value(part) for part in dotted.split("."))


def toml_value(value: Any) -> str:
    if isinstance(value, dict):
        pairs = (f"{toml_value(key)} = {toml_value(item)}" for key, item in value.items() if item is not None)
        return f"{{{', '.join(pairs)}}}"
    return (
        f"[{', '.join(map(toml_value, value))}]" if isinstance(value, list) else json.dumps(value, ensure_ascii=False)
    )
