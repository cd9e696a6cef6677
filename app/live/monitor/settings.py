"""The `[live.monitor]` table."""

from typing import Literal

from pydantic import Field

from tickcast.engine.base.settings import Duration, Settings


class MonitorSettings(Settings):
    """docs/guides/operations.md explains the keys."""

    host: str = Field("127.0.0.1", min_length=1)
    port: int = Field(9464, ge=0, le=65535)  # 0 takes any free port, which the log names
    stuck_after: Duration = "5m"
    stale_after: Duration = "4d"  # a long weekend, for a daily feed
    log_format: Literal["auto", "json", "text"] = "auto"
    log_level: Literal["debug", "info", "warning", "error"] = "info"
