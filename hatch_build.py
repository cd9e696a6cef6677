"""Makes an editable install that editors and type checkers can follow.

They cannot run an import hook, so the top-level folders are linked into one plain package, `.editable/tickcast`.
"""

from pathlib import Path
from typing import Any

from hatchling.builders.hooks.plugin.interface import BuildHookInterface

LINKS = {".editable/tickcast": "app", **{f"app/{name}": name for name in ("connectors", "engine", "replay", "state")}}


class LinkFolders(BuildHookInterface):
    def initialize(self, version: str, build_data: dict[str, Any]) -> None:
        if version != "editable":
            return
        for name, folder in LINKS.items():
            link = Path(self.root, name)
            link.parent.mkdir(exist_ok=True)
            link.unlink(missing_ok=True)
            link.symlink_to(Path("..", folder), target_is_directory=True)
