"""Monte Carlo of the full model, the paper's hedging experiment, and runs over many days."""
