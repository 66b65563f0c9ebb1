"""The verbs: prices, Greeks, Black's formula and volatilities, and batches in chunks."""
