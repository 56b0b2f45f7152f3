"""The `lmm` command."""

from lmm_addin.cli.parser import main

__all__ = ["main"]
