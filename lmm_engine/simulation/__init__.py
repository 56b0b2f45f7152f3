"""Paths of the full model, and the curve on each. No payoff lives here."""
