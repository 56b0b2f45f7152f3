"""Bounds, hedges, vega, scenarios and gamma, for any book."""
