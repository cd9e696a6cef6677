"""Turns `--device` into a device."""

from collections.abc import Sequence

from tickcast.engine.config import PipelineConfig
from tickcast.engine.device import CPU, Device
from tickcast.engine.errors import TickcastError


def choose_device(choice: str, pipelines: Sequence[PipelineConfig]) -> Device:
    """`choice` is `auto`, `cpu` or `cuda`."""
    if choice not in ("auto", "cpu"):
        raise TickcastError(f"There is no device '{choice}'.")
    return CPU
