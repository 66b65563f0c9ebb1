"""Fitting a `MixtureSurface` inside the spreads, free of arbitrage (docs/mathematics.md)."""
