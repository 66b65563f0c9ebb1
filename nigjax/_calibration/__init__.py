"""Fitting NIG parameters to quotes: coordinates, losses, the optax loop and the result."""
