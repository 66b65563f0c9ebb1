"""A hedge of few trades, by forward selection in a ridge regression over scenarios.

`scenarios` draws moves of the spot and of implied volatility, and reprices calls and puts in them
by Black's formula. `exposure` keeps what a book holds, in bounded memory: its calls and puts as
netted *lines*, and through `responses` all else, which is repriced on a few shocked
models. Everything is delta-hedged, so a call and a put of one strike are the same line, and the
underlying's trade follows from the delta that is left. `choice` gives a fit's quotes to `search`,
which finds the few to trade and their whole quantities. `table` values the result as a book.
"""
