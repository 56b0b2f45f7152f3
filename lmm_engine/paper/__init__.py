"""The paper's programs on lognormal assets: baskets, and the hedging experiment."""
