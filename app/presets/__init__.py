"""The presets: a commented TOML file each. Those of each earlier release are kept in a folder of its own."""

from importlib import resources
from importlib.resources.abc import Traversable

from tickcast.engine.base.errors import TickcastError, suggestion
from tickcast.engine.base.releases import RELEASES


def preset_names(release: str = RELEASES[-1]) -> list[str]:
    names = (file.name for file in _folder(release).iterdir())
    return sorted(name.removesuffix(".toml") for name in names if name.endswith(".toml"))


def preset_text(name: str, release: str = RELEASES[-1]) -> str:
    if name not in (names := preset_names(release)):
        when = "" if release == RELEASES[-1] else f" in release {release}"
        raise TickcastError(f"There is no preset '{name}'{when}. {suggestion(str(name), names)}")
    return _folder(release).joinpath(f"{name}.toml").read_text(encoding="utf-8")


def _folder(release: str) -> Traversable:
    presets = resources.files(__name__)
    return presets if release == RELEASES[-1] else presets / f"release_{release}"
