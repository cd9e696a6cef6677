"""The presets: a commented TOML file each."""

from importlib import resources

from tickcast.engine.base.errors import TickcastError, suggestion


def preset_names() -> list[str]:
    names = (file.name for file in resources.files(__name__).iterdir())
    return sorted(name.removesuffix(".toml") for name in names if name.endswith(".toml"))


def preset_text(name: str) -> str:
    if name not in preset_names():
        raise TickcastError(f"There is no preset '{name}'. {suggestion(str(name), preset_names())}")
    return resources.files(__name__).joinpath(f"{name}.toml").read_text(encoding="utf-8")
