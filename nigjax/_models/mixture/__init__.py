"""Mixtures of NIG laws: the two models, their rule in maturity, and the check for arbitrage."""
