"""Vols from a matrix, a list or a long cube."""

from lmm_addin.reading.quotes.tables import QUOTE_BLOCKS, is_quote_header, read_quotes
from lmm_addin.reading.quotes.written import Written

__all__ = ["QUOTE_BLOCKS", "Written", "is_quote_header", "read_quotes"]
