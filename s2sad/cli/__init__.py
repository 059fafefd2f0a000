"""The command line."""

from s2sad.cli.commands import main

__all__ = ["main"]
