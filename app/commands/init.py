from typing import Annotated

from typer import Argument

from tickcast.presets import preset_names, preset_text


def command(preset: Annotated[str, Argument(metavar="PRESET", help=f"One of: {', '.join(preset_names())}.")]) -> None:
    """Print a preset as a commented TOML config."""
    print(preset_text(preset), end="")
