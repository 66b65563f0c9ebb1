"""American options on a mixture fitted to American quotes: the European price plus a premium.

The premium is the one that the reader of chains took off the quotes, so listed options mark to
them. It is Black and Scholes's, at the volatility that the model gives the strike.

`options` finds it on a lattice for each option, from NumPy's arrays or JAX's. `tables` finds it at
some strikes of each expiry and side, and interpolates. `greeks` makes prices and Greeks of either.

Dividends move with the spot, as the forwards and the smile do. So a move in the spot is the
opposite move in the strike, and one table serves every spot.
"""
