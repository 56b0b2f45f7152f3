"""Bounds, hedges, vega, delta, scenarios and gamma, for any book."""
