"""Cells, values, tables and files. Nothing here knows any finance."""
