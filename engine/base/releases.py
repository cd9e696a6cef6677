"""The releases that have defaults and presets of their own, oldest first. The last is this one."""

RELEASES = ("0.2", "0.3")
