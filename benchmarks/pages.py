"""Writes measured sections into the pages of the manual."""

import re
from pathlib import Path


def replace_section(page: Path, section: str) -> None:
    """Puts a section in the place of the one with the same `## ` heading, or else at the end of the page."""
    head, *sections = re.split(r"^(?=## )", page.read_text(encoding="utf-8"), flags=re.MULTILINE)
    by_heading = {one.partition("\n")[0]: one.strip() for one in (*sections, section)}
    page.write_text("\n\n".join([head.strip(), *by_heading.values()]) + "\n", encoding="utf-8")
