"""Every setting explains itself."""

import importlib
import pkgutil
import sys

import tickcast
from tickcast.engine.models.registry import BUILT_IN_CLOCKS, BUILT_IN_MODELS


def subclasses(base):
    return {found for child in base.__subclasses__() for found in (child, *subclasses(child))}


def is_ours(table):
    """A docstring's example takes its module's name too, but is not found there."""
    return table.__module__.startswith("tickcast.") and hasattr(sys.modules[table.__module__], table.__name__)


def test_every_setting_has_a_description():
    importlib.import_module("tickcast.config")
    for home in (*BUILT_IN_MODELS.values(), *BUILT_IN_CLOCKS.values()):
        pkgutil.resolve_name(f"tickcast.engine.{home}")
    tables = [table for table in subclasses(tickcast.Settings) if is_ours(table)]
    fields = {f"{table.__name__}.{key}": field for table in tables for key, field in table.model_fields.items()}
    assert {"PipelineSpec.horizons", "MonitorSettings.port", "ReadOptions.decimal", "DmaSettings.har"} <= fields.keys()
    assert sorted(name for name, field in fields.items() if not field.description) == []
