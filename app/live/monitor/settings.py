"""The `[live.monitor]` table."""

from typing import Literal

from pydantic import Field

from tickcast.engine.base.settings import Duration, Settings


class MonitorSettings(Settings):
    host: str = Field("127.0.0.1", min_length=1)
    """The address to listen on."""
    port: int = Field(9464, ge=0, le=65535)
    """The port to listen on. 0 takes any free port, which the log names."""
    stuck_after: Duration = "5m"
    """How long a loop may go without turning before `/healthz` fails. Set it above your longest refit."""
    stale_after: Duration = "4d"
    """How long a pipeline may go without a tick. The default covers a long weekend on a daily feed."""
    log_format: Literal["auto", "json", "text"] = "auto"
    """JSON or text. `auto` is text at a terminal, and JSON elsewhere."""
    log_level: Literal["debug", "info", "warning", "error"] = "info"
    """The least severe level that is logged."""
