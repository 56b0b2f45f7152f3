"""Curves, instruments, quotes and conventions: frozen data, in decimals and years."""
