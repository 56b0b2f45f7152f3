"""Monte Carlo of the full model, and the paper's hedging experiment."""
