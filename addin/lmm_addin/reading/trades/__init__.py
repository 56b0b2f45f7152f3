"""Trades from a desk's own table, or from text. Every column is read, harmless, or named."""

from lmm_addin.reading.trades.blotter import Blotter, read_columns, read_trades, reading_key
from lmm_addin.reading.trades.clean import CLEAN_COLUMNS, LATER_COLUMNS, clean_row
from lmm_addin.reading.trades.rows import Line

__all__ = [
    "CLEAN_COLUMNS",
    "LATER_COLUMNS",
    "Blotter",
    "Line",
    "clean_row",
    "read_columns",
    "read_trades",
    "reading_key",
]
