"""The `tdse-xp` command."""

from tdse_xp.cli.entry import main

__all__ = ["main"]
