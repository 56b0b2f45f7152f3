"""Trades from a desk's own table, or from text. What could change a deal is used, asked about, or named."""

from lmm_addin.reading.trades.blotter import Blotter, Line, read_trades
from lmm_addin.reading.trades.clean import CLEAN_COLUMNS, LATER_COLUMNS, clean_row

__all__ = ["CLEAN_COLUMNS", "LATER_COLUMNS", "Blotter", "Line", "clean_row", "read_trades"]
