"""Vols away from the money: a Smile block, a matrix for each offset, or the other strikes of a long cube."""

from lmm_addin.reading.smile.conversion import smile_quotes
from lmm_addin.reading.smile.tables import SMILE, Group, is_smile_title, read_groups, smile_title

__all__ = ["SMILE", "Group", "is_smile_title", "read_groups", "smile_quotes", "smile_title"]
