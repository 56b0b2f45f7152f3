"""Cells to markets, trades and histories."""
