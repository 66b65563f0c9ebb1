"""The valuation layer: positions and a market state go in, and named measures come out.

`positions` has the contracts, and `state` the markets on which they are valued; `horizon` ages
those. `measures` declares each measure, and `derivatives` finds those of higher order. `valuation`
hands positions to the right one of the `pricers`, and `direct` is the public `nj.measures`.
"""
