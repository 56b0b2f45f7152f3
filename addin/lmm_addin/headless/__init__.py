"""Recalculation without Excel: formualizer evaluates, and only the values in the sheets' XML are rewritten."""
